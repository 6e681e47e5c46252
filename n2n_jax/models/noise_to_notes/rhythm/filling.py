"""Inpainting: the hits around a span are laid on their grid, and the rhythm model plays the steps between."""

import math

import numpy as np
from jaxtyping import Bool, Float

from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.models.noise_to_notes.rhythm.drummer import Drummer
from n2n_jax.models.noise_to_notes.rhythm.inputs import Condition, condition_of
from n2n_jax.models.noise_to_notes.rhythm.voicing import voiced_like
from n2n_jax.notes.drums import FULL_KIT, UNMAPPED
from n2n_jax.notes.notes import Notes, Span
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.steps import ONSET, STEP_QUARTERS, StepRoll, Steps, likeliest_roll
from n2n_jax.notes.stitching import NO_MATCH, SEAM_SECONDS, nearest_hit

# How much of a window is filled at a time. The rest is context.
_PIECE_SHARE = 0.25
# Where a piece lies in its window, as the share of the context that comes before it. The likeliest hits are read
# from the mean of all three, which between them see nearly twice as far as one.
_CONTEXT_SHARES = (0.5, 0.9, 0.1)


def fill_span(
    drummer: Drummer,
    hits: Notes,
    span: Span,
    sampling: Sampling,
    *,
    full_kit: bool,
    creative: bool = False,
    end_seconds: float | None = None,
) -> Notes:
    """`hits`, with the kit's hits in `span` replaced. They carry their grid, and so does the result.

    Args:
        end_seconds: Where the recording ends; by default with the last hit's bar. What follows is unknown, not silent.
    """
    start, end = span
    in_span = (hits.onset_seconds >= start) & (hits.onset_seconds < end)
    known = hits[~in_span | (FULL_KIT.classify(hits.pitch) == UNMAPPED)]
    end_seconds = end_of_bars(hits) if end_seconds is None else end_seconds

    last_quarter = float(grid.to_quarters(hits, max(end_seconds, end)))
    window_quarters = drummer.config.window_steps * STEP_QUARTERS
    steps = Steps.of_bars(grid.bars_until(hits, last_quarter + window_quarters))
    roll = steps.encode(known, grid.to_quarters(hits, known.onset_seconds))
    step_start = grid.to_seconds(hits, steps.quarter - STEP_QUARTERS / 2)
    step_end = grid.to_seconds(hits, steps.quarter + STEP_QUARTERS / 2)
    has_hit = (roll[..., ONSET] > 0).any(axis=1)
    # The margin keeps a span that ends on a step's edge from reaching into the next.
    is_wanted = (step_end > start + 1e-6) & (step_start < end - 1e-6) & ~has_hit
    is_recorded = has_hit | ((step_start >= 0) & (step_end <= end_seconds))
    bpm = 60 * STEP_QUARTERS / (step_end - step_start)

    filler = _Filler(drummer, steps, bpm, roll, is_recorded & ~is_wanted)
    filler.fill(is_wanted, sampling, creative)
    counted = steps[is_wanted].decode(roll[is_wanted])
    new = _inside(Notes.from_hits(grid.to_seconds(hits, counted.onset_seconds), counted.pitch, counted.velocity), span)
    new = voiced_like(new, hits, full_kit)
    new = new[nearest_hit(new, known, SEAM_SECONDS) == NO_MATCH]
    return grid.with_grid_of(Notes.concatenate([known, new]), hits)


def end_of_bars(hits: Notes) -> float:
    """When the last hit's bar ends. A hit just before a bar line belongs to the next bar."""
    last_quarter = float(grid.to_quarters(hits, hits.onset_seconds.max(initial=0)))
    last_bar = grid.bars_until(hits, last_quarter + STEP_QUARTERS / 2)[-1]
    return float(grid.to_seconds(hits, last_bar.end_quarter))


def _inside(hits: Notes, span: Span) -> Notes:
    """A hit on the span's edge may be played a little outside it, and is then moved in."""
    start, end = span
    near = hits.between(start - SEAM_SECONDS, end + SEAM_SECONDS)
    first_millisecond = math.ceil(1000 * max(start, 0)) / 1000
    last_millisecond = math.ceil(1000 * end - 1) / 1000
    onsets = np.clip(near.onset_seconds.round(3), first_millisecond, last_millisecond)
    return Notes.from_hits(onsets, near.pitch, near.velocity)


class _Filler:
    """Writes into `roll`, piece by piece. Each piece is known to the next."""

    def __init__(
        self,
        drummer: Drummer,
        steps: Steps,
        bpm: Float[np.ndarray, "steps"],
        roll: StepRoll,
        is_known: Bool[np.ndarray, "steps"],
    ):
        self._drummer = drummer
        self._steps = steps
        self._bpm = bpm
        self._roll = roll
        self._is_known = is_known
        self._window_steps = drummer.config.window_steps

    def fill(self, is_wanted: Bool[np.ndarray, "steps"], sampling: Sampling, creative: bool) -> None:
        wanted = np.flatnonzero(is_wanted)
        if not len(wanted):
            return
        pieces = np.array_split(wanted, math.ceil(len(wanted) / (_PIECE_SHARE * self._window_steps)))
        is_hit = self._roll[..., ONSET] > 0
        # The filling grows out of what was played, so where all of that comes later it works backwards.
        if is_hit[wanted[-1] :].any() and not is_hit[: wanted[0]].any():
            pieces.reverse()
        for index, piece in enumerate(pieces):
            windows = [self._window_around(piece, share) for share in _CONTEXT_SHARES]
            # With no hit to go by, the likeliest thing is silence.
            has_context = bool((self._roll[windows[0], :, ONSET] > 0).any())
            if creative or not has_context:
                drawn = self._drummer.draw(self._condition(windows[0]), sampling, index, creative and has_context)
                self._roll[piece] = drawn[piece - windows[0].start]
            else:
                mean = self._mean(piece, windows)
                self._roll[piece] = likeliest_roll(mean, self._drummer.config.sampling.threshold)
            self._is_known[piece] = True

    def _mean(self, piece: np.ndarray, windows: list[slice]) -> StepRoll:
        """In a short part the windows slide to one place, where the network is run only once."""
        distinct = {window.start: window for window in windows}
        means = {start: self._drummer.mean(self._condition(window)) for start, window in distinct.items()}
        return np.mean([means[window.start][piece - window.start] for window in windows], axis=0)

    def _window_around(self, piece: np.ndarray, context_share: float) -> slice:
        """It slides towards the known steps, where it would otherwise hang over their end."""
        context_steps = self._window_steps - (piece[-1] + 1 - piece[0])
        start = piece[0] - round(context_share * context_steps)
        known = np.flatnonzero(self._is_known)
        first = known.min(initial=piece[0])
        last = known.max(initial=piece[-1])
        start = max(min(start, last + 1 - self._window_steps), first)
        return slice(start, start + self._window_steps)

    def _condition(self, window: slice) -> Condition:
        bpm = float(np.median(self._bpm[window]))
        return condition_of(self._steps[window], self._roll[window], self._is_known[window], bpm)
