import dataclasses
import json
from unittest import mock

import numpy as np
import pytest
import seqio
import toy_downloads
from fixtures import RATE, toy_take

from n2n_jax.audio.peaks import PeakPicking
from n2n_jax.audio.recording import Recording
from n2n_jax.metrics import few_shot_scores
from n2n_jax.metrics.counts import Counts
from n2n_jax.metrics.few_shot_scores import Trial
from n2n_jax.models.few_shot.config import FewShotConfig
from n2n_jax.models.few_shot.finder import EmbeddedTrack
from n2n_jax.notes.examples import Mark
from n2n_jax.tasks import mixtures  # noqa: F401 (registers the tasks)
from n2n_jax.tasks.datasets import slakh_layouts
from n2n_jax.tasks.datasets.slakh_kits import KITS
from n2n_jax.tasks.few_shot_metrics import draw_trials
from n2n_jax.tasks.preprocessors import episodes


def trial(track, label, true_seconds, found_seconds, height=0.9):
    probability = np.zeros(1000)
    probability[np.round(np.array(found_seconds) * 100).astype(int)] = height
    return Trial(track, label, probability, 100, np.array(true_seconds, float), np.array([0]))


def test_the_three_f_measures_by_hand():
    trials = [
        trial("a", "kick", [1, 2, 3], [1, 2, 3.03]),
        trial("a", "snare", [4, 5], [4, 5.01]),
        trial("b", "kick", [1, 2], [1]),
    ]
    scores = few_shot_scores.f_measures(trials, PeakPicking(), vocabulary_size=4)
    expected = {
        "micro_f1_included": 10 / 13,
        "macro_f1_included": ((2 / 3 + 1) / 2 + 2 / 3) / 2,
        "macro_star_f1_included": ((2 / 3 + 3) / 4 + (2 / 3 + 3) / 4) / 2,
        "micro_f1_excluded": 4 / 7,
        "macro_f1_excluded": (0.75 + 0) / 2,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_peak_picking_is_tuned_on_another_fold():
    faint = trial("a", "kick", [1, 2, 3], [1, 2, 3], 0.2)
    noisy = trial("b", "kick", [1, 2, 3], [1, 2, 3])
    noisy.probability[[400, 500, 600]] = 0.5
    assert faint.counts(PeakPicking(), False).f1 == 0
    assert (
        few_shot_scores.cross_validated([[faint], [dataclasses.replace(faint, track="c")]], 1, 100)["micro_f1_included"]
        == 1
    )
    # Each fold gets the other's threshold: the faint one finds nothing, and the noisy one three false alarms.
    assert few_shot_scores.cross_validated([[faint], [noisy]], 1, 100)["micro_f1_included"] == pytest.approx(1 / 3)


def test_counts_by_polyphony():
    classes = [np.array([1.0, 2, 3, 4]), np.array([3.005, 4, 6]), np.array([4.0])]
    counts = few_shot_scores.counts_by_polyphony(trial("a", "kick", classes[0], [1, 2, 3, 6]), classes, PeakPicking())
    assert counts == {1: Counts(1, 1, 2), 2: Counts(1, 1, 1), 3: Counts(0, 1, 0)}


def test_evaluation_takes_examples_at_their_labels_and_snaps_them_only_when_asked():
    audio, hits = toy_take(0, 4)
    config = FewShotConfig(channels=(1,), projection_width=2)
    track = EmbeddedTrack(Recording.read(audio, config.spectrogram, RATE), config)
    track.append(np.zeros((track.recording.frames, 2), np.float32))
    onset_frames = np.round(100 * hits.onset_seconds)
    late_labels = {"all": (onset_frames + 4) / 100}

    def frames_after_onsets(**options):
        with mock.patch.object(track, "probabilities", wraps=track.probabilities) as probabilities:
            trials = list(draw_trials(track, "take", late_labels, **options))
        (support_sets,) = probabilities.call_args.args
        return np.sort(support_sets) - np.sort([onset_frames[trial.examples] for trial in trials])

    assert (frames_after_onsets() == 4).all()
    assert np.abs(frames_after_onsets(snaps=True)).max() <= 2


@pytest.mark.parametrize(("sound_is_at", "expected"), [("marks", [52, 98, 151]), ("onsets", [50, 100, 150])])
def test_marks_beside_their_onsets_stay_only_if_they_are_more_alike_there(sound_is_at, expected):
    frames = {"marks": np.array([52, 98, 151]), "onsets": np.array([50, 100, 150])}
    config = FewShotConfig(channels=(1,), projection_width=1)
    track = EmbeddedTrack(Recording.read(toy_take(0, 2)[0], config.spectrogram, RATE), config)
    frames_from_sound = np.abs(np.arange(track.recording.frames)[:, None] - frames[sound_is_at]).min(axis=1)
    track.append(np.maximum(10 - frames_from_sound, 0)[:, None].astype(np.float32))

    with mock.patch("n2n_jax.models.few_shot.finder.snap_to_onset", side_effect=frames["onsets"]):
        shots = track.snap([Mark(seconds, seconds) for seconds in frames["marks"] / 100])
    assert shots.tolist() == expected


def test_an_episodes_ways_are_classes_and_its_queries_are_not_its_support():
    log_mel = np.repeat(np.arange(1000.0)[:, None], 128, axis=1)
    classes = [np.arange(100 * way + 20, 100 * way + 20 + hits) for way, hits in enumerate((30, 30, 4, 1))]
    lengths = {"inputs": 25, "ways": 5, "shots": 5, "queries": 16}
    episode = episodes.draw_episode(log_mel, classes, lengths, np.random.default_rng(0))
    assert episode["is_present"].tolist() == [True, True, True, False, False]
    for support, queries in zip(episode["support"][:3, :, 12, 0], episode["queries"][:3, :, 12, 0], strict=True):
        assert len(set(np.append(support, queries) // 100)) == 1
        assert not set(support) & set(queries)


def test_slakh_is_split_by_kit_and_can_hold_classes_out(n2n, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    download = toy_downloads.slakh(tmp_path / "slakh")
    assert [take.split for take in slakh_layouts.slakh_drums(download)] == ["train", "validation", "test"]
    assert np.unique([kit.split for kit in KITS.values()], return_counts=True)[1].tolist() == [2, 5, 1]
    assert n2n("prepare", "slakh_hits", download)[0] == 0
    lengths = {"inputs": 25, "ways": 10, "shots": 5, "queries": 16}
    for task, ways in (("slakh_episodes", 2), ("slakh_episodes_held_out", 1)):
        episode = next(seqio.get_mixture_or_task(task).get_dataset(lengths, "train", seed=0).as_numpy_iterator())
        assert episode["is_present"].sum() == ways
    assert episode["support"][0, :, 13, -20:].mean() > episode["support"][0, :, 8, -20:].mean() + 0.5, "the hi-hat"


def test_the_papers_evaluation_on_real_mixes(n2n, data, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    assert n2n("prepare", "mdb_mixes", data / "mdb")[0] == 0
    flags = ["MIXTURE_OR_TASK_NAME=few_shot_mdb_mixes", "CHECKPOINT_PATH=few_shot", f"EVAL_OUTPUT_DIR={tmp_path}"]
    assert n2n("eval", "--gin_file=few_shot_compact.gin", *(f"--gin.{flag}" for flag in flags))[0] == 0
    scores = json.loads((tmp_path / "inference_eval/few_shot_mdb_mixes-metrics.jsonl").read_text())
    for vocabulary in ("five", "eighteen", "open"):
        assert scores[f"{vocabulary}/micro_f1_included"] > scores[f"{vocabulary}/micro_f1_excluded"] > 0.45
    assert scores["tuned/open/micro_f1_excluded"] > 0.4
    assert 0 < scores["polyphony/examples_1_hits_1"] <= 1
