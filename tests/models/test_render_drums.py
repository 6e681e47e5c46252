import itertools

import jax
import numpy as np
import pytest
import scipy.signal
import soundfile
import soxr
from fixtures import EXAMPLE_AUDIO, EXAMPLE_NOTES, RATE, example_samples, f1
from hypothesis import given, settings
from hypothesis import strategies as st

import n2n_jax
from n2n_jax import InputWarning, Notes
from n2n_jax.models.break_the_beat import timeline
from n2n_jax.models.break_the_beat.config import BeatConfig
from n2n_jax.models.break_the_beat.loops import Loop, binarize, loop_inputs
from n2n_jax.models.break_the_beat.model import draw_curriculum
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.training.optimizers import inverse_decay


def render(notes, **options):
    return n2n_jax.render_drums(notes, **{"reference": EXAMPLE_AUDIO, **options}).samples


@pytest.mark.parametrize(("resolution", "steps"), [(16, [0, 4, 4]), (32, [0, 8, 9]), (64, [0, 16, 17])])
def test_the_binarizer(resolution, steps):
    config = BeatConfig(resolution=resolution)
    grid = binarize(Loop.steady(Notes.from_hits([0.01, 0.5, 0.54], [36, 38, 42], 90), 120, 4, config), config)
    assert grid.shape == (2 * resolution, 10)
    assert [np.flatnonzero(column).tolist() for column in grid.T[:9] if column.any()] == [[step] for step in steps]
    assert np.flatnonzero(grid[:, 9]).tolist() == sorted(set(steps))
    assert set(grid.ravel()) == {0, 1}


def test_the_aligner_gives_each_latent_frame_the_step_nearest_in_time():
    inputs = loop_inputs(Loop.steady(Notes.concatenate([]), 100, 10, BeatConfig()), BeatConfig())
    assert inputs["has_frame"].sum() == int(4.8 * 44100 / 2048)
    assert inputs["step_of_frame"][[0, 10, 102]].tolist() == [
        round((i + 0.5) * 2048 / 44100 / 0.0375) for i in (0, 10, 102)
    ]


def test_the_curriculum_and_the_learning_rate():
    shares = [np.mean(draw_curriculum(jax.random.key(0), 20000, progress, 0.1), axis=1) for progress in (0.0, 1.0)]
    np.testing.assert_allclose(shares, [[0, 0.5, 0.1], [0.5, 1, 0.1]], atol=0.01)
    np.testing.assert_allclose([inverse_decay(1e-4)(step) for step in (0, 3_000_000)], [1e-6, 5e-5], rtol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats(0.02, 8), min_size=1, max_size=30), st.floats(0.1, 60), st.sampled_from([44, 96, 216]))
def test_loops_cover_any_tempo_map_and_overlap(beat_lengths, seconds, latent_frames):
    config, beats = (
        BeatConfig(latent_frames=latent_frames),
        timeline.playable_beats(np.cumsum([0, *beat_lengths]), seconds),
    )
    loops = timeline.overlapping_loops(Notes.concatenate([]), beats, seconds, 2, config)
    spans = [(start, start + loop.frames) for start, loop in loops]
    assert all(first[0] < second[0] < first[1] for first, second in itertools.pairwise(spans))
    assert (spans[0][0], spans[-1][1] * config.latent_seconds >= seconds - 1e-9) == (-2, True)


def test_the_part_is_heard_in_the_result(n2n, tmp_path):
    assert n2n("render-drums", EXAMPLE_NOTES, "--reference", EXAMPLE_AUDIO, "-o", tmp_path / "a.wav")[0] == 0
    np.testing.assert_allclose(soundfile.read(tmp_path / "a.wav")[0], render(EXAMPLE_NOTES), atol=1e-4)
    assert f1(n2n_jax.read_notes(EXAMPLE_NOTES), n2n_jax.transcribe(tmp_path / "a.wav"), 0.03) > 0.85


def test_the_sound_follows_the_reference():
    def brightness_db(audio):
        hz, power = scipy.signal.welch(audio, RATE)
        return 10 * np.log10(power[hz > 5000].sum() / power.sum())

    dull = scipy.signal.lfilter([0.15], [1, -0.85], example_samples())
    made = [render(EXAMPLE_NOTES, reference=audio, sample_rate=RATE) for audio in (example_samples(), dull)]
    assert brightness_db(made[0]) - brightness_db(made[1]) == pytest.approx(
        brightness_db(example_samples()) - brightness_db(dull), rel=0.4
    )


def test_a_drum_that_the_reference_lacks_keeps_to_its_bandwidth():
    narrow = soxr.resample(soxr.resample(example_samples(), RATE, RATE // 2), RATE // 2, RATE)
    cymbals = with_tempo(Notes.from_hits([0, 1, 2, 3], [49, 51, 49, 51], 110), 120)

    def top_band_db(reference):
        hz, power = scipy.signal.welch(render(cymbals, reference=reference, sample_rate=RATE), RATE)
        return 10 * np.log10(power[hz > 13000].sum() / power.sum())

    assert top_band_db(narrow) < top_band_db(example_samples()) - 25


def test_audio_in_place_of_midi_and_another_tempo():
    true, heard = n2n_jax.read_notes(EXAMPLE_NOTES), n2n_jax.transcribe(render(EXAMPLE_AUDIO), RATE)
    assert f1(true, heard) > 0.8
    faster = n2n_jax.transcribe(render(EXAMPLE_NOTES, bpm=1.25 * true.bpm), RATE)
    assert f1(true.replace(onset_seconds=true.onset_seconds / 1.25), faster) > 0.8


def test_a_changing_tempo_in_seven_keeps_every_hit_at_its_time():
    beats = np.cumsum([0, *np.geomspace(1.3, 0.3, 28)])
    hits = Notes.from_hits(beats, np.resize([36, 38, 36, 38, 36, 38, 38], 29), 105).replace(beat_seconds=beats)
    heard = n2n_jax.transcribe(render(hits), RATE)
    assert f1(hits, heard[np.isin(heard.pitch, (36, 38))], 0.025) > 0.95


def test_a_tail_rings_across_a_join_without_a_click():
    audio = render(with_tempo(Notes.from_hits([0, 3.8], [36, 49], 120), 120))
    levels = 20 * np.log10(audio[round(3.85 * RATE) :][: 30 * 1024].reshape(30, -1).std(axis=1))
    assert np.abs(np.diff(levels)).max() < 4
    assert levels[0] - 25 < levels[-1] < levels[0]


def test_taps_are_given_drums():
    taps = with_tempo(Notes.from_pitched(np.arange(32) / 4, np.arange(32) / 4 + 0.1, 100, 100), 120)
    heard = n2n_jax.transcribe(render(taps, tap=True), RATE)
    assert {36, 38} <= set(heard.pitch)
    assert np.mean(np.abs(heard.onset_seconds[:, None] - taps.onset_seconds).min(axis=0) < 0.03) > 0.9


def test_unusable_inputs_are_named(n2n, tmp_path):
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE), RATE)
    Notes.from_pitched([0, 1], [1, 2], [96, 100], 90).write(tmp_path / "flute.mid")
    for notes, reference, cause in (
        (EXAMPLE_NOTES, tmp_path / "silent.wav", "silent.wav: is silent"),
        (tmp_path / "flute.mid", EXAMPLE_AUDIO, "flute.mid: has no drum notes"),
        (tmp_path / "silent.wav", EXAMPLE_AUDIO, "silent.wav: has no drum notes"),
    ):
        code, _, (message,) = n2n("render-drums", notes, "--reference", reference, "-o", tmp_path / "a.wav")
        assert (code, cause in message, (tmp_path / "a.wav").exists()) == (1, True, False)
    with pytest.warns(InputWarning, match=r"left out 1 note\(s\) of percussion .* \(pitch 64\)"):
        n2n_jax.render_drums(Notes.from_hits([0, 1], [36, 64]), reference=EXAMPLE_AUDIO)
