"""Generation: the rhythm model draws a first window from noise, and then plays on from what it has played."""

import math

import numpy as np
from jaxtyping import Bool

from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.models.noise_to_notes.rhythm.config import LONGEST_BAR_STEPS
from n2n_jax.models.noise_to_notes.rhythm.drummer import Drummer
from n2n_jax.models.noise_to_notes.rhythm.inputs import condition_of
from n2n_jax.models.noise_to_notes.rhythm.voicing import voiced_like
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.fills import find_fills
from n2n_jax.notes.rhythm.fingerprints import RUN_BARS, fingerprints
from n2n_jax.notes.rhythm.hands import with_two_hands
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.steps import STEP_QUARTERS, StepRoll, Steps, empty_roll, steps_in_bar
from n2n_jax.notes.rhythm.tempo import BPM_RANGE, with_tempo
from n2n_jax.threads import with_progress

# The median tempo of each genre's beats in Groove's training split.
_USUAL_BPM = {
    **{"afrobeat": 100, "afrocuban": 110, "blues": 72, "country": 96, "dance": 137, "funk": 96},
    **{"gospel": 104, "highlife": 126, "hiphop": 92, "jazz": 125, "latin": 108, "middleeastern": 126},
    **{"neworleans": 93, "pop": 132, "punk": 140, "reggae": 78, "rock": 102, "soul": 104},
}
_TEMPO_SPREAD = 0.08
# What a seed chooses among, where no style is asked for.
_COMMON_STYLES = ("rock", "rock", "rock", "funk", "funk", "hiphop", "soul", "pop", "dance", "afrobeat", "latin", "jazz")
_PHRASE_BARS = 4
_MOST_CONTEXT_BARS = 4
# A window that plays four bars of a training take is drawn again, more freely, with the noise of a far later one.
_MOST_DRAWS = 12
_DRAWS_APART = 2**20


def compose(
    drummer: Drummer,
    seconds: float,
    sampling: Sampling,
    *,
    meter: Meter,
    bpm: float | None,
    style: str | None,
    full_kit: bool,
) -> Notes:
    """A new part, with its grid. The seed chooses the style and the tempo, where those are not given."""
    style, usual_bpm = style_and_tempo(sampling.seed, style)
    # 12/8 is 4/4 in triplets, so its dotted beat keeps the style's tempo.
    bpm = bpm or usual_bpm * (meter.beat_quarters if meter == Meter(12, 8) else 1)
    silence = with_tempo(Notes.concatenate([]), bpm, meter)

    bars = _bars_lasting(silence, grid.Bar(0, meter), seconds)
    roll = _Player(drummer, meter, bpm, style, sampling).play(empty_roll(0), bars)
    hits = _written(roll, Steps.in_meter(meter, len(roll)), silence, full_kit)
    return grid.with_grid_of(hits.between(0, seconds), silence)


def style_and_tempo(seed: int, style: str | None) -> tuple[str, float]:
    rng = np.random.default_rng(seed)
    drawn_style = str(rng.choice(_COMMON_STYLES))
    style = style or drawn_style
    return style, round(_USUAL_BPM[style] * math.exp(rng.normal(0, _TEMPO_SPREAD)))


def play_on(
    drummer: Drummer, part: Notes, seconds: float, sampling: Sampling, *, style: str | None, full_kit: bool
) -> Notes:
    """Only the new hits: `seconds` of them on `part`'s grid, from the end of its last bar.

    A bar whose second half is empty, as after a closing crash, is taken to be unfinished and is played to its end.
    """
    quarter = grid.to_quarters(part, part.onset_seconds)
    own_bars = grid.bars_until(part, quarter[-1] + STEP_QUARTERS / 2)
    meter = own_bars[-1].meter
    last_bars = _last_bars(own_bars, first_quarter=quarter[0])
    steps = Steps.of_bars(last_bars)
    last_step = steps.nearest(quarter[-1:])[0]
    is_finished = 2 * steps.place_in_bar[last_step] >= steps_in_bar(meter)
    known_steps = len(steps) if is_finished else last_step + 1
    start_quarter = last_bars[0].start_quarter + known_steps * STEP_QUARTERS
    start, beat_later = grid.to_seconds(part, [start_quarter, start_quarter + 1])

    bpm = 60 / (beat_later - start)
    _, fastest_bpm = BPM_RANGE
    if round(bpm) > fastest_bpm:
        raise InputError(f"the part ends at {bpm:.0f} BPM, and the limit for playing on is {fastest_bpm:g}; pass bpm")

    bars = _bars_lasting(part, last_bars[0], start + seconds)
    player = _Player(drummer, meter, bpm, style, sampling)
    roll = player.play(steps.encode(part, quarter)[:known_steps], bars)
    all_steps = Steps.of_bars([_later(last_bars[0], index) for index in range(bars)])
    hits = _written(roll[known_steps:], all_steps[known_steps:], part, full_kit)
    return hits.between(0, start + seconds)


def _last_bars(bars: list[grid.Bar], first_quarter: float) -> list[grid.Bar]:
    """Those in the last metre, less any silent ones and a pickup, back to where a phrase begins."""
    start = len(bars) - 1
    while start and bars[start - 1].meter == bars[-1].meter and bars[start - 1].start_quarter > first_quarter - 1:
        start -= 1
    whole_phrases = max((len(bars) - start) // _PHRASE_BARS - 1, 0)
    return bars[start + whole_phrases * _PHRASE_BARS :]


def _later(bar: grid.Bar, bars: int) -> grid.Bar:
    return grid.Bar(bar.start_quarter + bars * bar.meter.bar_quarters, bar.meter)


def _bars_lasting(on_grid: Notes, first_bar: grid.Bar, end_seconds: float) -> int:
    quarters = grid.to_quarters(on_grid, end_seconds) - first_bar.start_quarter
    return max(math.ceil(quarters / first_bar.meter.bar_quarters - 1e-6), 1)


def _written(roll: StepRoll, steps: Steps, part: Notes, full_kit: bool) -> Notes:
    counted = steps.decode(roll)
    onsets = np.maximum(grid.to_seconds(part, counted.onset_seconds), 0).round(3)
    hits = Notes.from_hits(onsets, counted.pitch, counted.velocity)
    return with_two_hands(voiced_like(hits, part, full_kit))


class _Player:
    """Plays bars in one metre, tempo and style."""

    def __init__(self, drummer: Drummer, meter: Meter, bpm: float, style: str | None, sampling: Sampling):
        self._bar_steps = steps_in_bar(meter)
        if self._bar_steps > LONGEST_BAR_STEPS:
            raise InputError(f"a bar of {meter} is too long to generate; the limit is eight quarter notes")
        self._drummer = drummer
        self._bpm = bpm
        self._style = style
        self._sampling = sampling
        self._steps = Steps.in_meter(meter, drummer.config.window_steps)
        # Even numbers of bars keep a two-bar pattern in step.
        self._window_bars = len(self._steps) // self._bar_steps // 2 * 2
        self._context_bars = min(_MOST_CONTEXT_BARS, self._window_bars - 2) or 1

    def play(self, opening: StepRoll, bars: int) -> StepRoll:
        """`opening`, which starts on a bar line, and then more until there are `bars` in all."""
        opening_bars = math.ceil(len(opening) / self._bar_steps)
        roll = empty_roll((max(bars, opening_bars) + self._window_bars) * self._bar_steps)
        roll[: len(opening)] = opening
        by_bar = roll.reshape(-1, self._bar_steps, *roll.shape[1:])
        is_known = (np.arange(len(roll)) < len(opening)).reshape(-1, self._bar_steps)
        is_fill = self._phrase_ends(len(by_bar))
        if opening_bars:
            is_fill[:opening_bars] = find_fills(roll[: opening_bars * self._bar_steps], opening_bars)

        windows = self._windows(len(opening) // self._bar_steps, bars)
        for index, window in enumerate(with_progress(windows, len(windows), self._sampling.progress)):
            first_new = next(bar for bar in window if not is_known[bar].all())
            with_new_bars = slice(max(first_new - RUN_BARS + 1, 0), window[-1] + 1)
            given = by_bar[window]
            for attempt in range(_MOST_DRAWS):
                draw_index = index + attempt * _DRAWS_APART
                by_bar[window] = self._draw(given, is_known[window], is_fill[window], draw_index, creative=attempt > 0)
                if not np.isin(fingerprints(by_bar[with_new_bars]), self._drummer.training_runs).any():
                    break
            is_known[window] = True
        return roll[: bars * self._bar_steps]

    def _phrase_ends(self, bars: int) -> Bool[np.ndarray, "bars"]:
        """The bars at which the network is asked for a fill: every eighth, and about half of the other fourths."""
        phrase, bar_in_phrase = np.divmod(np.arange(bars), _PHRASE_BARS)
        draws = np.random.default_rng(self._sampling.seed_at(0)).random(bars)
        return (bar_in_phrase == _PHRASE_BARS - 1) & ((phrase % 2 == 1) | (draws < 0.5))

    def _windows(self, played: int, bars: int) -> list[list[int]]:
        """Each window's bars. Its context is the part's first bars, lest the groove drift, and then the latest."""
        windows = []
        while played < bars:
            latest_count = math.ceil(self._context_bars / 2)
            theme_count = self._context_bars - latest_count
            first_latest = played - latest_count
            if first_latest <= theme_count:
                context = list(range(played))
            else:
                # The theme's bars are odd or even as those that they stand in for.
                first_theme = (first_latest - theme_count) % 2
                context = [*range(first_theme, first_theme + theme_count), *range(first_latest, played)]
            new_count = self._window_bars - len(context)
            windows.append([*context, *range(played, played + new_count)])
            played += new_count
        return windows

    def _draw(
        self,
        bars: np.ndarray,
        is_known: Bool[np.ndarray, "bars steps"],
        is_fill: Bool[np.ndarray, "bars"],
        index: int,
        creative: bool,
    ) -> np.ndarray:
        """The window's last steps, past these bars, are drawn and thrown away."""
        used = is_known.size
        spare = len(self._steps) - used
        roll = np.concatenate([bars.reshape(used, *bars.shape[2:]), empty_roll(spare)])
        step_is_known = np.pad(is_known.ravel(), (0, spare))
        step_is_fill = np.pad(np.repeat(is_fill, self._bar_steps), (0, spare))
        condition = condition_of(self._steps, roll, step_is_known, self._bpm, self._style, step_is_fill)
        drawn = self._drummer.draw(condition, self._sampling, index, creative)
        return drawn[:used].reshape(bars.shape)
