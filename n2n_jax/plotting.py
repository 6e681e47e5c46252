"""Pictures of notes over their spectrogram."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt8
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from n2n_jax.audio.recording import Recording
from n2n_jax.files import atomic_output
from n2n_jax.notes.detections import Detections
from n2n_jax.notes.drums import FULL_KIT, SEVEN_DRUMS, UNMAPPED, DrumVocabulary
from n2n_jax.notes.examples import Examples
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH

# Lanes count from the bottom, so a higher tom must come later.
_EXCHANGED_LANES = {"high tom": "floor tom", "floor tom": "high tom"}
_LANE_NAMES = [_EXCHANGED_LANES.get(name, name) for name in FULL_KIT.names]
FULL_KIT_LANES = DrumVocabulary({name: FULL_KIT.pitches[name] for name in _LANE_NAMES})

_ROW_SECONDS = 15
_MAX_ROWS = 12
_MAX_COLUMNS = 3000
_ROOMY_LANES = 11
_LONGEST_NAME = 24
_COLOURS = np.array(["#ff5c5c", "#ffb84d", "#f5f06a", "#5cf08a", "#4dd8ff", "#9aa8ff", "#ff8af0"])
# The values of the log-mel spectrogram that are drawn black and white.
_BLACK_LEVEL = -1.5
_WHITE_LEVEL = 2.2
_REFERENCE_LEGEND = "; triangles are the reference"


class _Marks(NamedTuple):
    """Points in the lanes of a picture, with one lane for each drum or label."""

    seconds: Float[np.ndarray, "marks"]
    lane: Int[np.ndarray, "marks"]
    # From 0 to 1.
    strength: Float[np.ndarray, "marks"]

    def between(self, start_seconds: float, end_seconds: float) -> "_Marks":
        inside = (self.seconds >= start_seconds) & (self.seconds < end_seconds)
        return _Marks(self.seconds[inside], self.lane[inside], self.strength[inside])


def draw_hits(
    recording: Recording,
    hits: Notes,
    reference: Notes | None = None,
    max_frames: int | None = None,
    vocabulary: DrumVocabulary = SEVEN_DRUMS,
) -> Figure:
    """One lane a drum, with marks that grow with velocity."""
    legend = "dots are hits, larger when louder"
    if reference is None:
        reference = hits[:0]
    else:
        legend += _REFERENCE_LEGEND
    dots = _drum_marks(hits, vocabulary)
    triangles = _drum_marks(reference, vocabulary)
    return _draw_lanes(recording, vocabulary.names, dots, triangles, legend, max_frames)


def draw_detections(recording: Recording, found: Detections, examples: Examples) -> Figure:
    """One lane a label, with marks that grow with confidence."""
    lanes = np.array([found.labels.index(label) for label in found.label], int)
    dots = _Marks(found.onset_seconds, lanes, found.confidence**2)

    example_seconds = []
    example_lanes = []
    for lane, label in enumerate(found.labels):
        for example in examples[label]:
            example_seconds.append(example.start_seconds)
            example_lanes.append(lane)
    triangles = _Marks(np.array(example_seconds), np.array(example_lanes), np.ones(len(example_lanes)))

    legend = "dots are hits, larger when surer; triangles are your examples"
    return _draw_lanes(recording, found.labels, dots, triangles, legend, max_frames=None)


def draw_notes(
    recording: Recording,
    notes: Notes,
    reference: Notes | None = None,
    max_frames: int | None = None,
) -> Figure:
    """A piano roll over the spectrogram, whose bands are redrawn at their pitches."""
    legend = "bars are notes, redder when louder"
    if reference is None:
        reference = notes[:0]
    else:
        legend += _REFERENCE_LEGEND
    pitches = np.arange(LOWEST_PITCH, LOWEST_PITCH + KEYS)
    bands = _nearest_bands(recording, pitches)
    heights = (pitches[0] - 0.5, pitches[-1] + 0.5)
    octave_names = {12 * (octave + 1): f"C{octave}" for octave in range(1, 9)}

    figure = Figure(layout="constrained")
    for axes, start, end in _rows(figure, recording, heights, legend, max_frames, bands):
        shown = notes.sounding(start, end)
        colours = colormaps["turbo"](0.2 + shown.velocity / 170)
        axes.hlines(shown.pitch, shown.onset_seconds, shown.offset_seconds, colours, linewidth=1.5)
        axes.scatter(shown.onset_seconds, shown.pitch, s=12, c=colours, edgecolors="black", linewidths=0.4, zorder=3)
        marked = reference.between(start, end)
        _draw_triangles(axes, marked.onset_seconds, marked.pitch + 1.5, area=12)
        axes.set_yticks(list(octave_names), octave_names.values())
    return figure


def to_pixels(figure: Figure) -> UInt8[np.ndarray, "height width 4"]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_output(path) as scratch:
        figure.savefig(scratch, format="png")


def _drum_marks(hits: Notes, vocabulary: DrumVocabulary) -> _Marks:
    lanes = vocabulary.classify(hits.pitch)
    has_lane = lanes != UNMAPPED
    return _Marks(hits.onset_seconds[has_lane], lanes[has_lane], hits.velocity[has_lane] / 127)


def _nearest_bands(recording: Recording, pitches: Int[np.ndarray, "pitches"]) -> Int[np.ndarray, "pitches"]:
    band_centres_hz = recording.spectrogram.band_edges_hz[1:-1]
    pitches_hz = 440 * 2 ** ((pitches - 69) / 12)
    log_ratios = np.log(band_centres_hz / pitches_hz[:, None])
    return np.abs(log_ratios).argmin(axis=1)


def _draw_lanes(
    recording: Recording,
    names: Sequence[str],
    dots: _Marks,
    triangles: _Marks,
    legend: str,
    max_frames: int | None,
) -> Figure:
    heights = (-0.5, len(names) - 0.5)
    above_dots = min(0.3, len(names) / 20)
    short_names = [name[:_LONGEST_NAME] for name in names]

    figure = Figure(layout="constrained")
    for axes, start, end in _rows(figure, recording, heights, legend, max_frames):
        marked = triangles.between(start, end)
        _draw_triangles(axes, marked.seconds, marked.lane + above_dots, area=25)
        shown = dots.between(start, end)
        areas = 8 + 76 * shown.strength
        colours = _COLOURS[shown.lane % len(_COLOURS)]
        axes.scatter(shown.seconds, shown.lane, s=areas, c=colours, edgecolors="black", linewidths=0.5)
        # A label is the user's text, in which dollar signs are not mathematics.
        axes.set_yticks(range(len(names)), short_names, parse_math=False)
    # More lanes than the basic kit's need more height, or their names would overlap.
    figure.set_figheight(figure.get_figheight() * max(len(names) / _ROOMY_LANES, 1))
    return figure


def _draw_triangles(axes: Axes, seconds: np.ndarray, heights: np.ndarray, area: float) -> None:
    axes.scatter(seconds, heights, s=area, c="white", marker="v", linewidths=0)


def _rows(
    figure: Figure,
    recording: Recording,
    heights: tuple[float, float],
    legend: str,
    max_frames: int | None,
    bands: np.ndarray | slice = slice(None),
) -> Iterator[tuple[Axes, float, float]]:
    """Axes with the spectrogram behind them, and the seconds that each spans. Long recordings wrap onto more rows."""
    frame_rate = recording.spectrogram.frames_per_second
    frames = min(recording.frames, max_frames or recording.frames)
    rows = min(math.ceil(frames / frame_rate / _ROW_SECONDS), _MAX_ROWS)
    row_frames = math.ceil(frames / rows)
    column_frames = math.ceil(row_frames / _MAX_COLUMNS)
    columns = math.ceil(row_frames / column_frames)
    drawn_frames = columns * column_frames

    figure.set_size_inches(13, 0.6 + 2.6 * rows)
    for row, (axes,) in enumerate(figure.subplots(rows, squeeze=False)):
        first_frame = row * row_frames
        log_mel = recording.log_mel(first_frame, drawn_frames)
        # Max pooling, so that no onset is lost between columns.
        image = log_mel.reshape(columns, column_frames, -1).max(axis=1)
        # A frame's time is that of its centre.
        start = (first_frame - 0.5) / frame_rate
        end = (first_frame + drawn_frames - 0.5) / frame_rate
        axes.imshow(
            image.T[bands],
            cmap="gray",
            origin="lower",
            aspect="auto",
            vmin=_BLACK_LEVEL,
            vmax=_WHITE_LEVEL,
            extent=(start, end, *heights),
        )
        yield axes, start, end
        axes.set(xlim=(start, end), ylim=heights)
    axes.set_xlabel(f"Seconds ({legend})")
