"""The thresholds at which a piano model's roll scores best on validation pieces, as gin bindings.

Pianists' performances and sequenced pieces count equally, since the first have much shorter notes.

Usage: python benchmarks/piano_thresholds.py DATA [MODEL]
"""

import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from piano import Piece, f_measures, held_out_pieces, press_counts, read_pieces

from n2n_jax import Notes
from n2n_jax.audio.recording import Recording
from n2n_jax.models.piano.config import SAMPLE_RATE, PianoConfig
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.store import folders
from n2n_jax.synthetic_data import rooms

# Other pieces than those that `piano.py` reports.
SEED = 1
THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7)
ROLL_SETTINGS = ("onset_threshold", "held_threshold", "offset_threshold")
PEDAL_SETTINGS = ("down_threshold", "lift_threshold")


class RememberingTranscriber(PianoTranscriber):
    """The encoder hears each window once, however many thresholds are tried on its roll."""

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self._tuning_cents = functools.cache(super()._tuning_cents)
        self._remembered_inputs = functools.cache(super()._inputs)
        self._rolls = {}

    def prepare(self, decoder):
        return decoder

    def _inputs(self, recording, starts, tuning_cents=0):
        return self._remembered_inputs(recording, tuple(starts), tuning_cents)

    def _decoder(self, name, inputs):
        if id(inputs) not in self._rolls:
            self._rolls[id(inputs)] = super()._decoder(name, inputs)(inputs)
        return lambda inputs: self._rolls[id(inputs)]


def sequenced_pieces(data: Path) -> list[Piece]:
    """MAPS's validation pieces, which are on software pianos, each in a room."""
    rng = np.random.default_rng(SEED)
    return [(rooms.record(audio, SAMPLE_RATE, rng), notes) for audio, notes in read_pieces(data, "validation")]


def with_threshold(config: PianoConfig, part: str, name: str, value: float) -> PianoConfig:
    changed = dataclasses.replace(getattr(config, part), **{name: value})
    return dataclasses.replace(config, **{part: changed})


def tune(config: PianoConfig, part: str, name: str, score: Callable[[PianoConfig], float]) -> PianoConfig:
    scores = {value: score(with_threshold(config, part, name, value)) for value in THRESHOLDS}
    best = max(scores, key=scores.get)
    tried = ", ".join(f"{value:g}: {f:.3f}" for value, f in scores.items())
    print(f"{type(getattr(config, part)).__name__}.{name} = {best}  # {tried}", flush=True)
    return with_threshold(config, part, name, best)


def main(data: str, model: str = "piano") -> None:
    performed = held_out_pieces(Path(data), SEED)
    sequenced = sequenced_pieces(Path(data))
    transcriber = RememberingTranscriber.load(folders.find_model(model))
    performed_audio = [transcriber.load_audio(audio, SAMPLE_RATE) for audio, _ in performed]
    sequenced_audio = [transcriber.load_audio(audio, SAMPLE_RATE) for audio, _ in sequenced]

    def transcribe(recordings: list[Recording], config: PianoConfig) -> list[Notes]:
        transcriber.config = config
        return [transcriber.transcribe(recording, "roll", pedal=config.hears_pedal) for recording in recordings]

    def mean_note_f(config: PianoConfig) -> float:
        performed_f = f_measures(performed, transcribe(performed_audio, config))
        # MAPS's labels have the keys' releases and no offsets.
        onset_f, _, _, *release_f = f_measures(sequenced, transcribe(sequenced_audio, config))
        return float(np.mean(performed_f) + np.mean([onset_f, *release_f])) / 2

    def press_f(config: PianoConfig) -> float:
        return press_counts([notes for _, notes in performed], transcribe(performed_audio, config)).f1

    config = transcriber.config
    for name in PEDAL_SETTINGS if config.hears_pedal else ():
        config = tune(config, "pedal", name, press_f)
    for name in ROLL_SETTINGS:
        config = tune(config, "roll", name, mean_note_f)


if __name__ == "__main__":
    main(*sys.argv[1:])
