import numpy as np
import pytest
import soundfile
from fixtures import RATE, f1, needs_program

import n2n_jax
from n2n_jax import Notes
from n2n_jax.audio.loudness import log_mel_to_power, to_decibels
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.synthetic_data import effects, kits, patterns, performances, sampler
from n2n_jax.synthetic_data.band import Bands, Excerpt
from n2n_jax.synthetic_data.clips import ClipRenderer
from n2n_jax.synthetic_data.random_kits import random_kit
from n2n_jax.synthetic_data.remixing import remix
from n2n_jax.synthetic_data.songs import recorded_songs, render_song
from n2n_jax.synthetic_data.sounds import Sound, Stroke
from n2n_jax.synthetic_data.velocities import with_heard_velocities
from n2n_jax.tasks.builders.records import decode_power, encode_power

MEL = MelSpectrogram()


def tone(hz, seconds=1.0):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE)) / RATE).astype(np.float32)


def pitch_of(samples):
    return np.abs(np.fft.rfft(samples, RATE)).argmax()


def voice(stroke, *layers_hz):
    return sampler.Voice(Sound("toy", "toy", stroke, tuple(map(tone, layers_hz))), velocity_exponent=2)


def play(kit, *hits):
    return sampler.play(kit, Notes.from_hits(*zip(*hits, strict=True)), 2 * RATE, np.random.default_rng(0))


def test_velocity_picks_the_layer_and_the_level():
    kit = {38: voice(Stroke.SNARE, 300, 500, 700)}
    soft, loud = play(kit, (0.5, 38, 32)), play(kit, (0.5, 38, 127))
    assert (pitch_of(soft), pitch_of(loud)) == (300, 700)
    assert soft.std() / loud.std() == pytest.approx((32 / 127) ** 2, rel=0.02)
    assert not loud[: RATE // 2].any()


def test_closing_the_hi_hat_chokes_it_and_a_snare_does_not():
    kit = {46: voice(Stroke.OPEN_HAT, 5000), 44: voice(Stroke.PEDAL_HAT, 300), 38: voice(Stroke.SNARE, 300)}
    after = slice(round(0.53 * RATE), RATE)
    assert pitch_of(play(kit, (0, 46, 127), (0.5, 44, 10))[after]) == 300
    assert pitch_of(play(kit, (0, 46, 127), (0.5, 38, 10))[after]) == 5000


def test_labels_follow_loudness_on_general_midis_curve():
    kit = {38: voice(Stroke.SNARE, 300), 36: voice(Stroke.KICK, 60)}
    kit[36].gain = 0.25 * effects.to_gain(4)
    hits = Notes.from_hits(np.arange(8), [38] * 6 + [38, 36], [120] * 6 + [60, 120])
    assert with_heard_velocities(hits, kit).velocity.tolist() == [100] * 6 + [50, 50]


def test_retuning_and_equalising():
    assert pitch_of(effects.retune_and_equalise(tone(440), 12, np.zeros(10))) == pytest.approx(880, rel=0.02)
    assert effects.retune_and_equalise(tone(440), 0, np.full(10, -20.0)).std() == pytest.approx(0.0707, rel=0.01)


@pytest.mark.parametrize("effect", [effects.reverberate, effects.compress, effects.saturate, effects.code_lossily])
def test_effects_change_the_sound_and_not_its_timing(effect):
    burst = np.pad(np.random.default_rng(0).normal(size=4000) * np.linspace(1, 0, 4000), RATE // 2).astype(np.float32)
    changed = effect(burst, np.random.default_rng(1))
    assert np.fft.irfft(np.fft.rfft(changed) * np.fft.rfft(burst).conj()).argmax() == 0
    assert 0.3 < np.corrcoef(burst, changed)[0, 1] < 0.9999


def test_stored_power_is_within_a_fifth_of_a_decibel():
    power = (10 ** np.random.default_rng(0).uniform(-9, 0, (50, 128))).astype(np.float32)
    np.testing.assert_allclose(
        to_decibels(decode_power(encode_power(power))), to_decibels(power / power.max()), atol=0.201
    )
    assert not decode_power(encode_power(0 * power)).any()


def test_remixes_reach_15_db_under_the_band_and_some_have_no_drums():
    drums, band = np.zeros((2, 100, 128), np.float32)
    drums[:50, 40:60] = 1
    band[50:, 40:60] = 1
    mixes = [remix(drums, band, Notes.from_hits([0], 38, 100), MEL, np.random.default_rng(seed)) for seed in range(400)]
    balance_db = np.array([20 * (mix[:50, 50].mean() - mix[50:, 50].mean()) for mix, hits, _ in mixes if len(hits)])
    assert balance_db.min() < -15
    assert 0.07 < 1 - len(balance_db) / 400 < 0.2
    assert all(mix[:50, 50].max() < mix[50:, 50].min() - 0.5 for mix, hits, _ in mixes if not len(hits))


def test_a_remix_labels_each_drum_as_loud_as_its_equaliser_leaves_it():
    hz = MEL.band_edges_hz[1:-1]
    drums = np.zeros((100, 128), np.float32)
    drums[:50, (hz > 45) & (hz < 120)] = 1
    drums[50:, (hz > 4000) & (hz < 13000)] = 0.01
    hits = Notes.from_hits([0, 0.5], [36, 42], 50)
    heard_db, labelled_db = [], []
    for seed in range(60):
        log_mel, labels, _ = remix(drums, None, hits, MEL, np.random.default_rng(seed))
        if len(labels):
            kick_power, hat_power = log_mel_to_power(log_mel)[[25, 75]].sum(axis=1)
            heard_db.append(10 * np.log10(hat_power / kick_power))
            labelled_db.append(40 * np.log10(labels.velocity[1] / labels.velocity[0]))
    # Some mixes also lose their treble or bass to a poor microphone, which the labels rightly ignore.
    mismatch_db = np.subtract(heard_db, labelled_db)
    assert np.std(labelled_db) > 3
    assert np.median(np.abs(mismatch_db - np.median(mismatch_db))) < 1.5


def toy_sounds():
    def drum(stroke, hz):
        return Sound("toy", "toy", stroke, (tone(hz) * np.linspace(1, 0, RATE, dtype=np.float32) ** 4,))

    noise = np.random.default_rng(0).normal(size=RATE // 4).astype(np.float32)
    snare = Sound("toy", "toy", Stroke.SNARE, (noise,))
    return [drum(Stroke.KICK, 55), snare, drum(Stroke.TOM, 100), drum(Stroke.TOM, 150)]


def test_a_kits_toms_rise_from_the_floor_and_sound_at_the_note_that_labels_them():
    errors_semitones = []
    for seed in range(20):
        kit = random_kit(toy_sounds(), [41, 43, 45, 47, 48, 50], np.random.default_rng(seed))
        notes_hz = [voice.fundamental_hz for voice in kit.values()]
        assert notes_hz[0] == notes_hz[1] < notes_hz[2] == notes_hz[3] < notes_hz[4] == notes_hz[5]
        kit[50].ring = None
        errors_semitones.append(12 * np.log2(pitch_of(play(kit, (0, 50, 100))) / notes_hz[5]))
    assert np.quantile(np.abs(errors_semitones), 0.9) < 0.6


def test_toms_set_the_snares_wires_buzzing_in_most_acoustic_kits():
    def buzz_db(seed):
        kit = random_kit(toy_sounds(), [47], np.random.default_rng(seed))
        ring = play(kit, (0, 47, 127))[: RATE // 4] * np.hanning(RATE // 4)
        spectrum = np.abs(np.fft.rfft(ring, RATE)) ** 2
        return 10 * np.log10(spectrum[3000:].sum() / spectrum.sum())

    assert 0.35 < np.mean([buzz_db(seed) > -38 for seed in range(40)]) < 0.8


def test_fast_feet_reach_a_double_kick_of_fifteen_strokes_a_second():
    parts = [patterns.fast_feet(4, 0.4, np.random.default_rng(seed)) for seed in range(30)]
    kicks_a_second = [np.isin(part.between(0, 4).pitch, [35, 36]).sum() / 4 for part in parts]
    assert 14 < max(kicks_a_second) <= 20


def test_fast_feet_come_with_and_without_a_cymbal():
    parts = [patterns.fast_feet(4, 0.4, np.random.default_rng(seed)) for seed in range(60)]
    lacks_cymbal = [np.isin(part.pitch, [35, 36, 38]).all() for part in parts]
    assert 0.25 < np.mean(lacks_cymbal) < 0.65


def test_a_part_is_bent_onto_the_bands_own_beats():
    beats = np.array([-1.1, -0.6, -0.1, 0.4, 0.9, 1.5, 2.0])
    excerpt = Excerpt(np.zeros((1, 128)), Notes.from_hits([], []), beats)
    steady = Notes.from_hits([0, 0.5, 1, 1.25, 1.5], 36, 100)
    np.testing.assert_allclose(excerpt.on_the_beats(steady).onset_seconds, [-0.1, 0.4, 0.9, 1.2, 1.5])


def test_a_recording_without_drums_gets_beats_where_its_chords_are_struck(tmp_path):
    chord = sum(tone(hz, 0.5) for hz in (220, 277, 330, 2200)) * np.linspace(0.2, 0, RATE // 2) ** 2
    soundfile.write(tmp_path / "chords.wav", np.tile(chord, 20), RATE)
    song = recorded_songs(tmp_path / "chords.wav", MEL, np.random.default_rng(0))[0]
    level_db = to_decibels(song.band_power.sum(axis=1))
    beat_frames = np.round(song.beat_seconds[1:-1] * 100).astype(int)
    assert np.median(level_db[beat_frames + 2] - level_db[beat_frames - 5]) > 10


@pytest.mark.parametrize(
    ("name", "stroke"),
    [
        ("Pearl Side Stick", "SIDE_STICK"),
        ("Ride (Custom, Zagrebin)", "RIDE"),
        ("Cowbell", "COWBELL"),
        ("Conga Open", "PERCUSSION"),
        ("Hat 1 Pd", "PEDAL_HAT"),
        ("Paiste Bell", "BELL"),
        ("Snare Roll", None),
    ],
)
def test_strokes_are_told_from_sample_names(name, stroke):
    assert kits.stroke_named(name) is (stroke and Stroke[stroke])


@pytest.mark.slow
def test_clips_of_unseen_kits_are_repeatable_and_labelled_as_they_sound(data):
    needs_program("fluidsynth")
    sounds = [sound for sound in kits.load_sounds(data / "one_shots") if sound.kit in kits.VALIDATION_KITS]
    assert {sound.kit for sound in sounds} == kits.VALIDATION_KITS
    song = render_song(data / "midi/songs/cc0_midis/arena-rock.mid", MEL, np.random.default_rng(0))
    renderer = ClipRenderer(sounds, performances.load_grooves(data / "groove", "validation"), Bands([song]))
    clips = [renderer.render(768, np.random.default_rng(seed)) for seed in range(12)]
    np.testing.assert_array_equal(renderer.render(768, np.random.default_rng(3)).drums, clips[3].drums)
    assert {clip.band_power is None for clip in clips} == {True, False}
    assert np.median([f1(clip.hits, n2n_jax.transcribe(clip.drums, RATE), 0.02) for clip in clips]) > 0.75
