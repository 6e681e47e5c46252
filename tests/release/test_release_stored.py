"""What a user stored with release 0.1.0 (commit 613eb3d) opens whole, and gives what the release gave."""

import dataclasses
import json
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import release_outputs
import safetensors.numpy

import n2n_jax

pytestmark = pytest.mark.usefixtures("quick_compiles", "in_the_archive")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(release_outputs.ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def expected(unpacked):
    return json.loads((unpacked / "expected.json").read_text())


@pytest.fixture
def in_the_archive(unpacked, monkeypatch):
    monkeypatch.chdir(unpacked)
    monkeypatch.setenv("TFDS_DATA_DIR", str(unpacked / "tfds"))
    # `render_drums` transcribes its reference with the shipped model named `drums`, which is trained anew at times.
    monkeypatch.setattr("n2n_jax.models.folders.SHIPPED_MODELS", unpacked / "models")


def cases(calls):
    """The shipped architectures are among the quick tests. Each of the others costs a compile of its own."""
    is_slow = re.compile("paper|crnn|language_model").search
    return [pytest.param(name, marks=[pytest.mark.slow] if is_slow(name) else []) for name in calls]


def assert_rows_agree(rows, released_rows, tolerances):
    """A random model has notes right at its thresholds, so another processor may change one in twenty."""
    released_rows = np.array(released_rows)
    is_close = (np.abs(rows[:, None] - released_rows[None]) <= tolerances).all(axis=2)
    assert is_close.any(axis=0).mean() >= 0.95, "the release found rows that are now missing"
    assert is_close.any(axis=1).mean() >= 0.95, "there are rows that the release did not find"


def assert_keeps_settings(config, released_config):
    for name, value in released_config.items():
        if isinstance(value, dict):
            assert_keeps_settings(config[name], value)
        else:
            assert config[name] == value, name


@pytest.mark.parametrize("name", release_outputs.NOTE_FILES)
def test_a_file_of_notes_is_read_as_it_was(name, expected):
    notes = n2n_jax.read_notes(f"notes/{name}")
    np.testing.assert_allclose(release_outputs.note_rows(notes), expected["outputs"][f"notes/{name}"], atol=1e-5)
    assert set(notes.is_drum) == {not name.startswith("piano")}


@pytest.mark.parametrize("name", cases(release_outputs.TRANSCRIPTIONS))
def test_a_transcriber_gives_the_same_notes(name, expected):
    rows = release_outputs.note_rows(release_outputs.TRANSCRIPTIONS[name]())
    # Where a piano roll has no offset peak, the release ended a note half a frame early.
    half_frame_seconds = {"piano_compact": 0.01, "piano_paper": 0.01, "piano_crnn": 0.005}.get(name, 0)
    tolerances = [0.0015, 0.0015 + half_frame_seconds, 0, 1, 0]
    assert_rows_agree(rows, expected["outputs"][name], tolerances)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drums_compact", "drums_paper"])
def test_a_drum_model_still_invents_with_its_own_sampler(name):
    """The archive has no rhythm model to fall back on."""
    first, second = (n2n_jax.generate(2, bpm=120, seed=seed, steps=2, model=f"models/{name}") for seed in (3, 4))
    assert first != second
    inpainted = n2n_jax.inpaint("take.flac", start_seconds=0.5, end_seconds=1, steps=2, model=f"models/{name}")
    assert len(inpainted.between(0.5, 1))


@pytest.mark.parametrize("name", cases(release_outputs.SEARCHES))
def test_a_few_shot_model_finds_the_same_hits(name, expected):
    rows = release_outputs.detection_rows(release_outputs.SEARCHES[name]())
    assert_rows_agree(rows, expected["outputs"][name], tolerances=[0.0015, 0.0015])


@pytest.mark.parametrize("name", cases(release_outputs.RENDITIONS))
def test_a_synthesizer_makes_the_same_sound(name, expected, monkeypatch):
    # The release gave every drum model a lead-in, which only one with a hit head can use.
    monkeypatch.setattr("n2n_jax.models.break_the_beat.renderer.DrumRenderer.lead_in_frames", 2)
    # It also left a pre-echo before each hit.
    monkeypatch.setattr("n2n_jax.audio.mel_codec.without_pre_echo", lambda samples, *_: samples)
    levels_db = release_outputs.band_levels_db(release_outputs.RENDITIONS[name]())
    np.testing.assert_allclose(levels_db, expected["outputs"][name], atol=0.1)


def test_a_saved_gin_file_builds_the_same_model(expected):
    from n2n_jax.training import configuration
    from n2n_jax.training.train import train

    for experiment, released_config in expected["configs"].items():
        configuration.parse("runs/pretrain.gin", [f"gin/{experiment}"], [], [])
        model = configuration.configured(train, ["model"])["model"]
        assert_keeps_settings(json.loads(json.dumps(dataclasses.asdict(model.config))), released_config)


@pytest.mark.parametrize(("name", "lengths"), release_outputs.TASK_LENGTHS.items(), ids=release_outputs.TASK_LENGTHS)
def test_prepared_records_open_whole_and_can_be_trained_on(name, lengths, expected):
    import seqio

    import n2n_jax.tasks.mixtures  # noqa: F401

    task = seqio.get_mixture_or_task(name)
    digests = release_outputs.record_digests(task)
    for split, released_records in expected["records"][name].items():
        for record, released in zip(digests[split], released_records, strict=True):
            assert released.items() <= record.items()
    example = next(task.get_dataset(lengths, "train", shuffle=False, seed=0).as_numpy_iterator())
    numbers = [value for value in map(np.asarray, example.values()) if value.dtype.kind == "f"]
    assert any(value.size for value in numbers)
    assert all(np.isfinite(value).all() for value in numbers)


def exported_weights(n2n, checkpoint, output):
    code, _, errors = n2n("export", checkpoint, "-o", output)
    assert code == 0, errors
    return safetensors.numpy.load_file(output / "weights.safetensors")


def test_a_checkpoint_exports_as_it_did(n2n, tmp_path):
    weights = exported_weights(n2n, "runs/drums", tmp_path / "model")
    np.testing.assert_equal(weights, safetensors.numpy.load_file("models/drums/weights.safetensors"))
    released = json.loads(Path("models/drums/config.json").read_text())
    assert_keeps_settings(json.loads((tmp_path / "model/config.json").read_text())["config"], released["config"])


def test_a_checkpoint_scores_as_it_did(n2n, expected, tmp_path):
    flags = ["--gin.CHECKPOINT_PATH=runs/drums", "--gin.SPLIT=validation", f"--gin.EVAL_OUTPUT_DIR={tmp_path}"]
    code, _, errors = n2n("eval", "--gin_file=runs/drums/config.gin", *flags)
    assert code == 0, errors
    scores = json.loads((tmp_path / "inference_eval/pairs-metrics.jsonl").read_text())
    assert {name: scores[name] for name in expected["scores"]} == pytest.approx(expected["scores"])


@pytest.mark.parametrize(
    ("experiment", "path", "bindings"),
    [
        ("piano_hppnet_roll.gin", "models/piano_paper", []),
        ("piano_maestro.gin", None, ["ENCODER_WEIGHTS = 'models/piano_paper'"]),
    ],
)
def test_an_hppnet_keeps_its_order_of_pooling_under_todays_gin_files(experiment, path, bindings):
    from n2n_jax.training import configuration
    from n2n_jax.training.checkpoints import load_weights
    from n2n_jax.training.stored_models import model_for_weights
    from n2n_jax.training.train import train

    configuration.parse("runs/pretrain.gin", [experiment, "local_tiny.gin"], bindings, [])
    described = configuration.configured(train, ["model"])["model"]
    with pytest.warns(n2n_jax.InputWarning, match="pools_before_norm=False"):
        model = model_for_weights(described, path)
    assert (described.config.hppnet.pools_before_norm, model.config.hppnet.pools_before_norm) == (True, False)
    weights = load_weights(path, model)[0] if path else model.pretrained_weights()
    assert weights.keys() == safetensors.numpy.load_file("models/piano_paper/weights.safetensors").keys()


def resume(n2n, name, folder, *flags):
    """With the run's own config.gin. Returns the log."""
    run = shutil.copytree(f"runs/{name}", folder)
    code, _, errors = n2n("train", f"--gin_file={run / 'config.gin'}", f"--gin.MODEL_DIR={run}", *flags)
    assert code == 0, errors
    return errors


def test_the_papers_optimiser_state_is_restored(n2n, tmp_path):
    assert "Resuming from step 1." in resume(n2n, "paper", tmp_path / "run")


@pytest.mark.slow
def test_a_run_resumes_and_trains_on_the_releases_rendered_clips(n2n, tmp_path):
    flags = ["--gin.TRAIN_STEPS=602", "--gin.MIXTURE_OR_TASK_NAME=rendered_drums"]
    assert "Resuming from step 600." in resume(n2n, "drums", tmp_path / "run", *flags)
    before = safetensors.numpy.load_file("models/drums/weights.safetensors")
    after = exported_weights(n2n, tmp_path / "run/checkpoint_602", tmp_path / "model")
    largest_change = max(np.abs(after[name] - before[name]).max() for name in before)
    assert 0 < largest_change < 0.05
