"""The thresholds at which a piano model's roll scores best on rendered validation pieces, as gin bindings.

Usage: python benchmarks/piano_thresholds.py DATA [MODEL]
"""

import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from piano import f_measures, held_out_pieces, press_counts

from n2n_jax import Notes
from n2n_jax.models.piano.config import SAMPLE_RATE, PianoConfig
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.store import folders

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
    pieces = held_out_pieces(Path(data), SEED)
    transcriber = RememberingTranscriber.load(folders.find_model(model))
    recordings = [transcriber.load_audio(audio, SAMPLE_RATE) for audio, _ in pieces]

    def transcribe(config: PianoConfig) -> list[Notes]:
        transcriber.config = config
        return [transcriber.transcribe(recording, "roll", pedal=config.hears_pedal) for recording in recordings]

    def mean_note_f(config: PianoConfig) -> float:
        return float(np.mean(f_measures(pieces, transcribe(config))))

    def press_f(config: PianoConfig) -> float:
        return press_counts([notes for _, notes in pieces], transcribe(config)).f1

    config = transcriber.config
    for name in PEDAL_SETTINGS if config.hears_pedal else ():
        config = tune(config, "pedal", name, press_f)
    for name in ROLL_SETTINGS:
        config = tune(config, "roll", name, mean_note_f)


if __name__ == "__main__":
    main(*sys.argv[1:])
