"""Pictures of hits over their spectrogram."""

import math
from pathlib import Path

import numpy as np
from jaxtyping import UInt8
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from n2n_jax.audio.recording import Recording
from n2n_jax.files import atomic_output
from n2n_jax.notes.drums import SEVEN_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Notes

_ROW_FRAMES = 1500
_MAX_ROWS = 12
_MAX_COLUMNS = 3000
_COLOURS = np.array(["#ff5c5c", "#ffb84d", "#f5f06a", "#5cf08a", "#4dd8ff", "#9aa8ff", "#ff8af0"])


def draw_hits(
    recording: Recording, hits: Notes, reference: Notes | None = None, max_frames: int | None = None
) -> Figure:
    """One lane a drum, with marks that grow with velocity. Long recordings wrap onto more rows."""
    frames, rate = min(recording.frames, max_frames or recording.frames), recording.spectrogram.frames_per_second
    rows = min(math.ceil(frames / _ROW_FRAMES), _MAX_ROWS)
    row_frames = math.ceil(frames / rows)
    pooled = math.ceil(row_frames / _MAX_COLUMNS)
    figure = Figure(figsize=(13, 0.6 + 2.6 * rows), layout="constrained")
    for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        columns = math.ceil(row_frames / pooled)
        image = recording.log_mel(row * row_frames, columns * pooled).reshape(columns, pooled, -1).max(axis=1)
        start, end = (row * row_frames - 0.5) / rate, (row * row_frames + columns * pooled - 0.5) / rate
        extent = (start, end, -0.5, len(SEVEN_DRUMS) - 0.5)
        axes.imshow(image.T, origin="lower", aspect="auto", cmap="gray", vmin=-1.5, vmax=2.2, extent=extent)
        for notes, is_reference in ((reference, True), (hits, False)):
            if notes is not None:
                shown = notes[SEVEN_DRUMS.classify(notes.pitch) != UNMAPPED].between(start, end)
                lanes = SEVEN_DRUMS.classify(shown.pitch)
                if is_reference:
                    axes.scatter(shown.onset_seconds, lanes + 0.3, 25, "white", marker="v", linewidths=0)
                else:
                    axes.scatter(
                        shown.onset_seconds,
                        lanes,
                        8 + shown.velocity * 0.6,
                        _COLOURS[lanes],
                        edgecolors="black",
                        linewidths=0.5,
                    )
        axes.set(xlim=extent[:2], ylim=extent[2:], yticks=range(len(SEVEN_DRUMS)), yticklabels=SEVEN_DRUMS.names)
    legend = "dots are hits, larger when louder" + ("" if reference is None else "; triangles are the reference")
    axes.set_xlabel(f"Seconds ({legend})")
    return figure


def to_pixels(figure: Figure) -> UInt8[np.ndarray, "height width 4"]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_output(path) as scratch:
        figure.savefig(scratch, format="png")
