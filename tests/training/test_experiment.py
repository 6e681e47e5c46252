"""A researcher's whole path, on real recordings."""

import json
import shutil

import pytest
from runs import finish, losses, start

import n2n_jax
from n2n_jax.notes.io.formats import to_records

TINY = ["--gin_file=n2n_egmd.gin", "--gin_file=local_tiny.gin"]


def scores_of(folder, task):
    return json.loads((folder / f"inference_eval/{task}-metrics.jsonl").read_text().splitlines()[-1])


@pytest.mark.slow
def test_prepare_train_evaluate_export_transcribe(n2n, data, tmp_path):
    # These are test takes. They are split anew only for this throwaway model.
    download = shutil.copytree(data / "e-gmd", tmp_path / "e-gmd", copy_function=shutil.copyfile)
    table = download / "e-gmd-v1.0.0.csv"
    table.write_text(table.read_text().replace(",test,", ",train,", 2).replace(",test,", ",validation,", 1))
    tfds, run = f"--tfds_data_dir={tmp_path / 'tfds'}", tmp_path / "run"
    assert "train: 2 take(s)" in n2n("prepare", "egmd", download, tfds)[1]

    finish(start("train", *TINY, tfds, f"--gin.MODEL_DIR={run}", cwd=tmp_path))
    assert len(losses(run)) == 4
    assert (
        n2n("eval", *TINY, tfds, f"--gin.CHECKPOINT_PATH={run / 'checkpoint_20'}", f"--gin.EVAL_OUTPUT_DIR={tmp_path}")[
            0
        ]
        == 0
    )
    assert {"f1", "f1/kick", "velocity_f1", "paper/f1/bell", "paper/f1_mean_over_files"} <= scores_of(
        tmp_path, "egmd"
    ).keys()
    assert n2n("export", run, "-o", tmp_path / "model")[0] == 0
    shutil.rmtree(run)

    (take,) = download.glob("**/10_soul*.wav")
    assert n2n("transcribe", take, "--model", tmp_path / "model", "-o", tmp_path / "take.csv")[0] == 0
    transcribed = n2n_jax.score(take.with_suffix(".midi"), tmp_path / "take.csv").onset
    evaluated = scores_of(tmp_path, "egmd")
    assert (transcribed.f1, transcribed.estimated) == (evaluated["f1"], evaluated["estimated_notes"])


@pytest.fixture(scope="module")
def development_sets(data, tmp_path_factory):
    from n2n_jax.tasks.builders.prepare import prepare

    folder = tmp_path_factory.mktemp("development")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TFDS_DATA_DIR", str(folder))
        for name in ("egmd", "mdb", "idmt", "enst"):
            prepare(name, data / name.replace("egmd", "e-gmd"))
    return ["--gin_file=n2n_drums.gin", f"--tfds_data_dir={folder}", "--gin.CHECKPOINT_PATH=drums"]


def test_the_shipped_model_keeps_its_scores(n2n, development_sets, tmp_path):
    flags = ["--gin.MIXTURE_OR_TASK_NAME=drum_evaluation", f"--gin.EVAL_OUTPUT_DIR={tmp_path}"]
    assert n2n("eval", *development_sets, *flags)[0] == 0
    for task, floor in {"mdb": 0.93, "idmt": 0.97, "enst": 0.84, "egmd": 0.94}.items():
        assert scores_of(tmp_path, task)["f1"] >= floor, task
    assert scores_of(tmp_path, "egmd")["velocity_f1"] >= 0.77


def test_the_evaluator_gives_the_python_calls_notes(n2n, development_sets, data, tmp_path):
    flags = [
        "--gin.MIXTURE_OR_TASK_NAME=mdb",
        f"--gin.INFER_OUTPUT_DIR={tmp_path}",
        "--gin.inference.infer.num_shards=3",
    ]
    assert n2n("infer", *development_sets, *flags, "--shard_id=1")[0] == 0
    rows = [json.loads(line) for line in (tmp_path / "mdb-predict.jsonl-00001-of-00003").read_text().splitlines()]
    assert len(rows) == 2
    for row in rows:
        audio = data / f"mdb/MDB Drums/audio/drum_only/{row['inputs']['id']}_Drum.wav"
        assert row["prediction"] == to_records(n2n_jax.transcribe(audio))
