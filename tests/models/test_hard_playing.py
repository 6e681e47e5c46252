"""The shipped drum model on playing that is hard to hear: fast, in unison, or on toms alone."""

import numpy as np
import pytest
from fixtures import RATE

import n2n_jax
from n2n_jax import Notes
from n2n_jax.audio.reading import read_mono
from n2n_jax.metrics.drum_scores import score_drums

KICK, SNARE, HAT = "36_kick", "38_snare", "42_closed_hat"
FLOOR_TOM, RACK_TOM = "41_tom", "48_tom"
GAINS = {HAT: 0.35}


def loudest_stroke(data, kit, drum):
    path = max((data / "one_shots" / kit / drum).iterdir(), key=lambda path: int(path.stem))
    stroke = read_mono(path, RATE)
    return stroke / np.abs(stroke).max()


def play(data, kit, parts):
    """`parts` has each drum's onsets, by the name of its folder."""
    rng = np.random.default_rng(0)
    audio = np.zeros(round((max(map(max, parts.values())) + 1) * RATE), np.float32)
    hits = []
    for drum, onsets in parts.items():
        stroke = GAINS.get(drum, 1) * loudest_stroke(data, kit, drum)
        for onset in onsets:
            rest = audio[round(onset * RATE) :]
            rest[: len(stroke)] += rng.uniform(0.75, 1) * stroke[: len(rest)]
        hits.append(Notes.from_hits(onsets, int(drum[:2]), 100))
    return audio / np.abs(audio).max(), Notes.concatenate(hits)


def every(seconds, count):
    return 0.4 + seconds * np.arange(count)


SIXTEENTHS = every(0.07, 80)
EIGHTHS = every(0.27, 28)
PLAYING = {
    "double kick": ("virtuosity_mid", {KICK: SIXTEENTHS, SNARE: SIXTEENTHS[4::8], HAT: SIXTEENTHS[::4]}),
    "blast beat": ("muldjord", {KICK: SIXTEENTHS[::2], SNARE: SIXTEENTHS[1::2]}),
    "blast beat, close": ("gogodze_close", {KICK: SIXTEENTHS[::2], SNARE: SIXTEENTHS[1::2]}),
    "blast beat, held-out kit": ("pearl_master", {KICK: SIXTEENTHS[::2], SNARE: SIXTEENTHS[1::2]}),
    "kick under the snare": ("muldjord", {KICK: EIGHTHS, SNARE: EIGHTHS[1::2]}),
    "toms alone": ("virtuosity_mid", {FLOOR_TOM: EIGHTHS[::2], RACK_TOM: EIGHTHS[1::2]}),
}


@pytest.mark.parametrize("name", PLAYING)
def test_nine_in_ten_hits_of_each_drum_are_found_and_few_others(data, name):
    audio, played = play(data, *PLAYING[name])
    scores = score_drums([played], [n2n_jax.transcribe(audio, RATE)])
    assert scores.onset.precision >= 0.9
    for drum, counts in scores.per_drum.items():
        assert counts.recall >= 0.9 or not counts.reference, drum
