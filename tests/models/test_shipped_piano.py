"""The shipped piano model on real recordings."""

import mido
import numpy as np
import pytest
import soundfile

import n2n_jax
from n2n_jax.audio.reading import read_mono
from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.models.piano.config import DECODERS, SAMPLE_RATE
from n2n_jax.synthetic_data import rooms
from n2n_jax.tasks.datasets.drum_layouts import mdb
from n2n_jax.tasks.datasets.pitched_layouts import maps

SUSTAIN_CONTROLLER = 64


def real_piece(data, name):
    take = next(take for take in maps(data / "maps") if take.split == "test" and name in take.id)
    return take.read_audio(SAMPLE_RATE), take.read_notes()


def transcribe(samples, **options):
    return n2n_jax.transcribe(samples, SAMPLE_RATE, model="piano", **options)


def singing(data, sample_count):
    return np.resize(read_mono(data / "accompaniment/vocadito/vocadito_1.ogg", SAMPLE_RATE), sample_count)


@pytest.mark.parametrize("decoder", DECODERS)
def test_the_default_output_has_the_onsets_and_offsets_of_a_real_piano(data, decoder):
    take = next(take for take in maps(data / "maps") if take.split == "test")
    scores = score_notes([take.read_notes()], [n2n_jax.transcribe(*take.audio, model="piano", decoder=decoder)])
    assert scores.onset.f1 > 0.8
    assert scores.offset.f1 > 0.3


@pytest.mark.parametrize("decoder", DECODERS)
def test_it_hears_the_onsets_and_releases_of_a_real_piano(data, decoder):
    samples, true = real_piece(data, "mz_545_3")
    scores = score_notes([true], [transcribe(samples, decoder=decoder, pedal=True)])
    assert scores.onset.f1 > 0.95
    assert (scores.by_release or scores).offset.f1 > 0.75


def test_pedalled_midi_has_presses_and_sounds_as_long_as_the_default(data, n2n, tmp_path):
    # The étude is pedalled about once a bar, and has some thirty bars here.
    samples, _ = real_piece(data, "chpn-e01")
    soundfile.write(tmp_path / "a.wav", samples, SAMPLE_RATE)
    for name, flags in (("plain.mid", []), ("pedalled.mid", ["--pedal"])):
        assert n2n("transcribe", tmp_path / "a.wav", "--model", "piano", "-o", tmp_path / name, *flags)[0] == 0

    def presses(name):
        changes = [message for message in mido.MidiFile(tmp_path / name) if message.is_cc(SUSTAIN_CONTROLLER)]
        return sum(change.value >= 64 for change in changes)

    assert presses("plain.mid") == 0
    assert presses("pedalled.mid") > 20
    plain, played_back = (n2n_jax.read_notes(tmp_path / name) for name in ("plain.mid", "pedalled.mid"))
    np.testing.assert_allclose(np.sort(played_back.offset_seconds), np.sort(plain.offset_seconds), atol=0.005)


def test_a_voice_as_loud_as_the_piano_costs_few_notes(data):
    samples, true = real_piece(data, "mz_545_3")
    voice = singing(data, len(samples))
    mixed = samples + voice * samples.std() / voice.std()
    assert score_notes([true], [transcribe(mixed)]).onset.f1 > 0.88


def test_the_language_model_ends_notes_and_weighs_them_better_than_the_roll(data):
    samples, true = real_piece(data, "chpn-e01")
    by_roll, by_default = (
        score_notes([true], [transcribe(samples, decoder=decoder, pedal=True)]).by_release for decoder in ("roll", None)
    )
    assert by_default.velocity.f1 > by_roll.velocity.f1 + 0.01


def test_hiss_and_hum_give_no_notes():
    rngs = np.random.default_rng(0).spawn(6)
    samples = np.concatenate([1e-3 * rooms.background(10 * SAMPLE_RATE, SAMPLE_RATE, rng) for rng in rngs])
    assert len(transcribe(samples)) <= 1


def test_singing_and_drums_give_few_notes(data):
    sample_count = 20 * SAMPLE_RATE
    drums = next(iter(mdb(data / "mdb"))).read_audio(SAMPLE_RATE)[:sample_count]
    assert len(transcribe(singing(data, sample_count))) <= 4
    assert len(transcribe(drums)) <= 4
