"""The piano renderer, on a piano of pure tones whose level and pitch can be read back."""

import numpy as np
import pytest
import soundfile

from n2n_jax import InputError, Notes
from n2n_jax.notes.pedal import with_pedal
from n2n_jax.synthetic_data import action_noises, piano_action, rooms, singing
from n2n_jax.synthetic_data.distractions import Distractions
from n2n_jax.synthetic_data.piano_clips import PianoClipRenderer
from n2n_jax.synthetic_data.pianos import read_piano

RATE = 16000
SEEDS = range(8)


@pytest.fixture(scope="module")
def piano(tmp_path_factory):
    """Its samples are 30 cents sharp, and its index says so."""
    folder = tmp_path_factory.mktemp("tones")
    rows = ["file,pitch,layer,gain_db,cents"]
    seconds = np.arange(4 * RATE) / RATE
    for pitch in range(21, 109, 3):
        hz = 440 * 2 ** ((pitch + 0.3 - 69) / 12)
        soundfile.write(folder / f"{pitch}.wav", 0.5 * np.sin(2 * np.pi * hz * seconds), RATE)
        rows.append(f"{pitch}.wav,{pitch},1,0,30")
    (folder / "index.csv").write_text("\n".join(rows))
    return read_piano(folder)


def level_db(samples, start, end):
    return 20 * np.log10(samples[round(start * RATE) : round(end * RATE)].std() + 1e-9)


def strongest_pitch(samples):
    spectrum = np.abs(np.fft.rfft(samples * np.hanning(len(samples)), 8 * RATE))
    return 69 + 12 * np.log2(spectrum.argmax() / 8 / 440)


def played(piano, seed, pitch=64, velocity=80, presses=()):
    keys = Notes.from_pitched([0.5], [0.8], [pitch], velocity)
    return piano_action.play(with_pedal(keys, np.reshape(presses, (-1, 2))), piano, 2.5, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_note_starts_on_time_and_in_tune(piano, seed):
    samples = played(piano, seed)
    assert np.argmax(np.abs(samples) > 0.5 * np.abs(samples).max()) / RATE == pytest.approx(0.5, abs=0.004)
    assert strongest_pitch(samples[RATE // 2 : RATE]) == pytest.approx(64, abs=0.2)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_damper_stops_a_note_unless_the_pedal_is_down_or_the_key_has_none(piano, seed):
    def fall_db(**note):
        samples = played(piano, seed, **note)
        return level_db(samples, 0.6, 0.8) - level_db(samples, 1.2, 1.4)

    assert fall_db() > 18
    assert fall_db(presses=(0.6, 2)) < 13
    assert fall_db(pitch=100) < 13


def test_half_the_velocity_is_about_15_db_softer(piano):
    loud, soft = ([level_db(played(piano, seed, velocity=v), 0.5, 0.6) for seed in SEEDS] for v in (100, 50))
    assert np.mean(loud) - np.mean(soft) == pytest.approx(52 * np.log10(2), abs=2)


def test_a_rendered_clip_sounds_its_own_labels(piano):
    onsets = np.arange(40.0)
    tune = with_pedal(Notes.from_pitched(onsets, onsets + 0.4, 50 + onsets * 7 % 24, 70))
    renderer = PianoClipRenderer([piano], {"tune": tune}, {}, [], {}, Distractions([], [], []))
    clip = renderer.perform(np.random.default_rng(0))
    notes = clip.notes.between(0, 23)
    heard = [strongest_pitch(clip.samples[round(onset * RATE) :][: RATE // 4]) for onset in notes.onset_seconds]
    assert len(notes) > 10
    assert np.round(heard).tolist() == notes.pitch.tolist()


def test_a_sparse_clip_keeps_a_few_of_a_busy_tunes_notes_and_sounds_no_others(piano):
    onsets = np.arange(400) / 10
    tune = with_pedal(Notes.from_pitched(onsets, onsets + 0.05, 60, 70))
    renderer = PianoClipRenderer([piano], {"tune": tune}, {}, [], {}, Distractions([], [], []), sparse_share=1)
    clip = renderer.perform(np.random.default_rng(0))
    assert 3 <= len(clip.notes) <= 30
    loud_seconds = np.flatnonzero(np.abs(clip.samples) > 0.3 * clip.samples.max())[::50] / RATE
    assert np.abs(loud_seconds[:, None] - clip.notes.onset_seconds).min(axis=1).max() < 0.2


def test_a_room_keeps_the_level_and_is_late_by_no_more_than_the_way_to_the_microphone():
    click = np.zeros(2 * RATE, np.float32)
    click[RATE // 2] = 1
    heard = [rooms.record(click, RATE, np.random.default_rng(seed)) for seed in range(40)]
    assert [samples.std() for samples in heard] == pytest.approx([click.std()] * 40, rel=1e-3)
    late_seconds = [np.argmax(np.abs(samples) > 0.1 * np.abs(samples).max()) / RATE - 0.5 for samples in heard]
    assert min(late_seconds) == 0
    assert 0.01 < max(late_seconds) < 0.022
    tail_db = [level_db(samples, 0.6, 0.7) - level_db(samples, 0.5, 0.6) for samples in heard]
    assert min(tail_db) < -60 < -10 < max(tail_db)


@pytest.mark.parametrize("seed", range(4))
def test_a_key_knocks_low_as_it_goes_down_and_is_quiet_while_it_is_held(seed):
    notes = with_pedal(Notes.from_pitched([1.0], [2.5], [60], 30))
    knocks = action_noises.loud_knocks(notes, 3 * 16000, np.random.default_rng(seed))
    is_sounding = np.abs(knocks) > 1e-5
    assert 0.9 < is_sounding.argmax() / 16000 < 1.04
    assert not is_sounding[round(1.4 * 16000) : round(2.5 * 16000)].any()
    assert np.abs(np.fft.rfft(knocks)).argmax() / 3 < 700


def test_the_singer_mostly_sings_the_pianos_pitches():
    import librosa

    drone = Notes.from_pitched([0], [60], [57])
    voice = singing.sing(drone, 20, np.random.default_rng(0))
    pitches = librosa.hz_to_midi(librosa.yin(voice, fmin=80, fmax=1000, sr=RATE, frame_length=1024))
    assert np.bincount(np.round(pitches).astype(int) % 12).argmax() == 57 % 12


def test_an_index_without_its_columns_is_refused(tmp_path):
    (tmp_path / "index.csv").write_text("file,pitch\na.wav,60\n")
    with pytest.raises(InputError, match="gain_db"):
        read_piano(tmp_path)


def test_an_index_may_have_been_through_a_spreadsheet(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.resize([0.1, -0.1], RATE), 22050, subtype="FLOAT")
    (tmp_path / "index.csv").write_text("My piano;;;;\nFile;Pitch;Layer;Gain_dB;Cents\n;;;;\na.wav;60;1;-3,5;2,5\n")
    key = read_piano(tmp_path).keys[60]
    assert (key.level_db, key.cents) == pytest.approx((-23.5, 2.5), abs=0.01)


def test_an_index_with_an_undefined_number_is_refused_by_its_row(tmp_path):
    (tmp_path / "index.csv").write_text("file,pitch,layer,gain_db,cents\na.wav,60,1,0,nan\n")
    with pytest.raises(InputError, match=r"a\.wav"):
        read_piano(tmp_path)
