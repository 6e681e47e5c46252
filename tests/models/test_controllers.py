"""Volume, expression and pitch bend, from a MIDI file's bytes to the sound."""

import dataclasses

import numpy as np
import pytest
from flax import nnx
from notes.midi_bytes import smf

import n2n_jax
from n2n_jax import InputWarning
from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.layers.blueprint import weights_of
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, SamplingConfig, SynthConfig
from n2n_jax.models.spectrogram_diffusion.expression import bent_at_onsets, count_unplayable_bends, with_gains
from n2n_jax.models.spectrogram_diffusion.network import SynthNetwork
from n2n_jax.notes.io.formats import load_expressive_notes
from n2n_jax.store import folders

RATE = 16000
# At 100 ticks a beat, a delta time of 64 in hex is half a second.
FLUTE = "00 c049"
ORGAN = "00 c010"
BEND_UP = "e0 7f7f"
HELD_C5 = "00 904864 8310 804800"


def settings_at_onsets(*tracks):
    notes = load_expressive_notes(smf(*tracks))
    _, gain, bend = notes.controls_at(notes.onset_seconds[:, None])
    return gain[:, 0].tolist(), bend[:, 0].tolist()


@pytest.mark.parametrize(
    ("events", "gain", "semitones"),
    [
        ("", 1, 0),
        ("00 b00732", 0.25, 0),
        ("00 b00732 00 b00b40", 0.25 * (64 / 127) ** 2, 0),
        ("00 e00000", 1, -2),
        ("00 b06500 00 b06400 00 b00607 00 b02632 00 e00060", 1, 3.75),
        ("00 e00060 00 b06500 00 b06400 00 b0060c", 1, 6),
        ("00 b06300 00 b06200 00 b0060c 00 e00060", 1, 1),
        ("00 b06500 00 b06401 00 b00660", 1, 0.5),
        ("00 f00a 41104212 402110 4c 43 f7 00 e00060", 1, 6),
        ("00 f008 43104c 080023 4c f7 00 e00060", 1, 6),
        ("00 b00732 00 b00b40 00 e00060 00 b07900", 0.25, 0),
        ("00 b00732 00 e00060 00 f005 7e7f0901 f7", 1, 0),
        ("00 b10732 00 e10060", 1, 0),
    ],
    ids=[
        *("untouched", "volume", "times expression", "bend", "range with cents", "range after the bend"),
        *("another parameter", "fine tuning", "GS range", "XG range", "reset controllers", "GM on", "another channel"),
    ],
)
def test_a_channels_settings(events, gain, semitones):
    assert settings_at_onsets(events + HELD_C5) == ([pytest.approx(gain)], [pytest.approx(semitones)])


def test_each_note_keeps_its_own_channel_and_drums_are_not_bent():
    bent_drum = "00 b90719 00 e90060 00 992464 10 892400"
    on_second_port = "00 ff210101 00 b00732 00 e00000 00 903c64 10 803c00"
    assert settings_at_onsets(HELD_C5, bent_drum, on_second_port) == ([1 / 16, 0.25, 1], [0, -2, 0])


def pitch_between(samples, start_seconds, end_seconds):
    piece = samples[round(start_seconds * RATE) : round(end_seconds * RATE)]
    power = np.abs(np.fft.rfft(piece * np.hanning(len(piece)), RATE)) ** 2
    # Of C5's neighbours, the fundamentals lie here and their octaves do not.
    hz = np.arange(420, 850)
    near_peak = hz[np.abs(hz - hz[power[hz].argmax()]) < 25]
    return 69 + 12 * np.log2(np.average(near_peak, weights=power[near_peak]) / 440)


def level_db(samples, start_seconds, end_seconds):
    return 20 * np.log10(samples[round(start_seconds * RATE) : round(end_seconds * RATE)].std())


def test_a_held_note_follows_its_bend():
    # Up a tone, straight, up half a semitone, and with a range of seven semitones all the way up.
    bends = "64 e00040 64 e00050 64 b06500 00 b06400 00 b00607 00" + BEND_UP
    samples = n2n_jax.synthesize(smf(FLUTE + "00" + BEND_UP + "00 904864" + bends + "64 804800")).samples
    pitches = [pitch_between(samples, start + 0.1, start + 0.4) for start in (0, 0.5, 1, 1.5)]
    assert pitches == pytest.approx([74, 72, 72.5, 79], abs=0.2)


def test_expression_turns_one_channel_down_in_the_middle_of_its_note():
    fading = ORGAN + "00 903c64 8148 b00b28 8148 803c00"
    steady = "00 c149 00 915464 8310 815400"
    files = (smf(ORGAN + "00 903c64 8310 803c00"), smf(fading), smf(steady), smf(steady, fading))
    unfaded, faded, flute, both = (n2n_jax.synthesize(file).samples for file in files)
    assert level_db(faded, 0.2, 0.8) == pytest.approx(level_db(unfaded, 0.2, 0.8), abs=1)
    assert level_db(faded, 1.2, 1.8) - level_db(unfaded, 1.2, 1.8) == pytest.approx(40 * np.log10(40 / 127), abs=2)
    assert level_db(both, 1.2, 1.8) == pytest.approx(level_db(flute, 1.2, 1.8), abs=1)


def test_without_a_head_each_channels_harmonics_take_its_gain():
    codec = MelCodec()
    notes = load_expressive_notes(smf("00 b00732 00 904564 8310 804500", "00 914c64 8310 814c00"))
    time = np.arange(2 * RATE) / RATE
    quiet, loud = (0.1 * np.sin(2 * np.pi * hz * time) for hz in (440, 659.3))
    seconds = np.arange(100) / codec.frames_per_second + codec.centre_seconds
    made = codec.unscale(with_gains(codec.encode(quiet + loud), notes, seconds, codec))[50]
    true = codec.unscale(codec.encode(quiet / 4 + loud))[50]
    audible = true > true.max() - 2.5
    np.testing.assert_allclose(made[audible], true[audible], atol=0.25)


def test_tokens_take_the_bend_that_a_note_starts_with():
    notes = load_expressive_notes(smf("00" + BEND_UP + HELD_C5 + "00 e00040 00 904864 64 e00000 64 804800"))
    assert bent_at_onsets(notes).pitch.tolist() == [74, 72]
    assert count_unplayable_bends(notes) == 1


@pytest.mark.slow
def test_a_model_without_a_head_plays_loudness_and_warns_of_a_bend(tmp_path, quick_compiles):
    stack = StackConfig(layers=1, width=16, heads=1, feed_forward_width=16)
    config = SynthConfig(stack, stack, 32, 64, 8, sampling=SamplingConfig(steps=1, guidance=1.0))
    weights = weights_of(SynthNetwork(config, nnx.Rngs(0)))
    # A model with random weights makes loud noise, which must not reach the limiter.
    config = dataclasses.replace(config, output_gain=1e-3)
    folders.write_model(tmp_path / "m", FAMILY, dataclasses.asdict(config), weights, "", overwrite=False)

    plain = n2n_jax.synthesize(smf(HELD_C5), model=tmp_path / "m").samples
    with pytest.warns(InputWarning, match="cannot carry a bend, so 1 note"):
        played = n2n_jax.synthesize(smf("00 904864 64" + BEND_UP + "64 b00732 8148 804800"), model=tmp_path / "m")
    differences = [level_db(played.samples, *span) - level_db(plain, *span) for span in ((0.2, 0.8), (1.2, 1.8))]
    assert differences == pytest.approx([0, -12], abs=1)
