"""Pictures of notes over their spectrogram."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import UInt8
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from n2n_jax.audio.recording import Recording
from n2n_jax.files import atomic_output
from n2n_jax.notes.detections import Detections
from n2n_jax.notes.drums import SEVEN_DRUMS, UNMAPPED
from n2n_jax.notes.examples import Examples
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH

_ROW_SECONDS = 15
_MAX_ROWS = 12
_MAX_COLUMNS = 3000
_LONGEST_NAME = 24
_COLOURS = np.array(["#ff5c5c", "#ffb84d", "#f5f06a", "#5cf08a", "#4dd8ff", "#9aa8ff", "#ff8af0"])


def draw_hits(
    recording: Recording, hits: Notes, reference: Notes | None = None, max_frames: int | None = None
) -> Figure:
    """One lane a drum, with marks that grow with velocity."""

    def in_lanes(notes: Notes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        notes = notes[SEVEN_DRUMS.classify(notes.pitch) != UNMAPPED]
        return notes.onset_seconds, SEVEN_DRUMS.classify(notes.pitch), notes.velocity / 127

    legend = "dots are hits, larger when louder" + ("" if reference is None else "; triangles are the reference")
    marked = in_lanes(hits[:0] if reference is None else reference)[:2]
    return _draw_lanes(recording, SEVEN_DRUMS.names, in_lanes(hits), marked, legend, max_frames)


def draw_detections(recording: Recording, found: Detections, examples: Examples) -> Figure:
    lanes = np.array([found.labels.index(label) for label in found.label], int)
    marked = [(mark.start_seconds, lane) for lane, label in enumerate(found.labels) for mark in examples[label]]
    legend = "dots are hits, larger when surer; triangles are your examples"
    dots = (found.onset_seconds, lanes, found.confidence**2)
    return _draw_lanes(recording, found.labels, dots, tuple(np.array(marked).T), legend, None)


def draw_notes(
    recording: Recording, notes: Notes, reference: Notes | None = None, max_frames: int | None = None
) -> Figure:
    """A piano roll over the spectrogram, whose bands are redrawn at their pitches."""
    figure, pitches = Figure(layout="constrained"), np.arange(LOWEST_PITCH, LOWEST_PITCH + KEYS)
    hz = recording.spectrogram.band_edges_hz[1:-1]
    bands = np.abs(np.log(hz / (440 * 2 ** ((pitches[:, None] - 69) / 12)))).argmin(axis=1)
    legend = "bars are notes, redder when louder" + ("" if reference is None else "; triangles are the reference")
    for axes, start, end in _rows(figure, recording, (pitches[0] - 0.5, pitches[-1] + 0.5), legend, max_frames, bands):
        shown, marked = notes.sounding(start, end), (reference or notes[:0]).between(start, end)
        colours = colormaps["turbo"](0.2 + shown.velocity / 170)
        axes.hlines(shown.pitch, shown.onset_seconds, shown.offset_seconds, colours, linewidth=1.5)
        axes.scatter(shown.onset_seconds, shown.pitch, 12, colours, edgecolors="black", linewidths=0.4, zorder=3)
        axes.scatter(marked.onset_seconds, marked.pitch + 1.5, 12, "white", marker="v", linewidths=0)
        axes.set_yticks(range(24, 109, 12), [f"C{octave}" for octave in range(1, 9)])
    return figure


def to_pixels(figure: Figure) -> UInt8[np.ndarray, "height width 4"]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_output(path) as scratch:
        figure.savefig(scratch, format="png")


def _draw_lanes(
    recording: Recording,
    names: Sequence[str],
    dots: tuple[np.ndarray, ...],
    triangles: tuple[np.ndarray, ...],
    legend: str,
    max_frames: int | None,
) -> Figure:
    """`dots` are times, lanes and sizes from 0 to 1; `triangles` are times and lanes."""
    figure = Figure(layout="constrained")
    for axes, start, end in _rows(figure, recording, (-0.5, len(names) - 0.5), legend, max_frames):
        seconds, lanes = (column[(triangles[0] >= start) & (triangles[0] < end)] for column in triangles)
        axes.scatter(seconds, lanes + min(0.3, len(names) / 20), 25, "white", marker="v", linewidths=0)
        seconds, lanes, sizes = (column[(dots[0] >= start) & (dots[0] < end)] for column in dots)
        axes.scatter(
            seconds, lanes, 8 + 76 * sizes, _COLOURS[lanes % len(_COLOURS)], edgecolors="black", linewidths=0.5
        )
        # A label is the user's text, in which dollar signs are not mathematics.
        axes.set_yticks(range(len(names)), [name[:_LONGEST_NAME] for name in names], parse_math=False)
    return figure


def _rows(
    figure: Figure,
    recording: Recording,
    heights: tuple[float, float],
    legend: str,
    max_frames: int | None,
    bands: np.ndarray | slice = slice(None),
) -> Iterator[tuple[Axes, float, float]]:
    """Axes with the spectrogram behind them, and the seconds that each spans. Long recordings wrap onto more rows."""
    frames, rate = min(recording.frames, max_frames or recording.frames), recording.spectrogram.frames_per_second
    rows = min(math.ceil(frames / rate / _ROW_SECONDS), _MAX_ROWS)
    row_frames = math.ceil(frames / rows)
    pooled = math.ceil(row_frames / _MAX_COLUMNS)
    figure.set_size_inches(13, 0.6 + 2.6 * rows)
    for row, axes in enumerate(figure.subplots(rows, squeeze=False)[:, 0]):
        columns = math.ceil(row_frames / pooled)
        image = recording.log_mel(row * row_frames, columns * pooled).reshape(columns, pooled, -1).max(axis=1)
        start, end = (row * row_frames - 0.5) / rate, (row * row_frames + columns * pooled - 0.5) / rate
        axes.imshow(
            image.T[bands], "gray", origin="lower", aspect="auto", vmin=-1.5, vmax=2.2, extent=(start, end, *heights)
        )
        yield axes, start, end
        axes.set(xlim=(start, end), ylim=heights)
    axes.set_xlabel(f"Seconds ({legend})")
