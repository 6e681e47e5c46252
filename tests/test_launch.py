import json
import os
import shlex
import subprocess
import sys

import pytest
from fixtures import ROOT

T5X = ["train", "--gin_file=n2n_egmd.gin", "--gin.MODEL_DIR='gs://bucket/my run'", '--gin.X=$(touch no) `a`;"b"']
LAUNCHERS = {
    "tpu_pod": ["--name", "pod", "--zone=z"],
    "slurm": ["--nodes", "2", "--partition", "a100"],
    "gpu_host": ["--gpus", "0,1"],
}


def launch(name, *arguments, **options):
    return subprocess.run([ROOT / f"launch/{name}.sh", *arguments], capture_output=True, text=True, **options)


@pytest.fixture
def stand_ins(tmp_path):
    """Programs that run what they are handed in a shell, as the real ones do, and a t5x that records its arguments."""
    scripts = {
        "t5x": f"#!{sys.executable}\nimport json, sys\njson.dump(sys.argv[1:], open({str(tmp_path / 'seen')!r}, 'w'))",
        "sbatch": '#!/bin/bash\nsh -c "${@: -1}"',
        "srun": '#!/bin/bash\n"${@:4}"',
        "gcloud": '#!/bin/bash\nif [[ ${@: -1} == nohup* ]]; then sh -c "${@: -1} wait"; fi',
    }
    folder = tmp_path / "n2n-jax/.venv/bin"
    folder.mkdir(parents=True)
    for name, script in scripts.items():
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    return {"cwd": tmp_path, "env": os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}}


@pytest.mark.parametrize(
    ("name", "added"), [("tpu_pod", ["--multiprocess"]), ("slurm", ["--multiprocess_gpu"]), ("gpu_host", [])]
)
def test_arguments_reach_t5x_as_they_were_typed(tmp_path, stand_ins, name, added):
    launch(name, *LAUNCHERS[name], "--", *T5X, check=True, **stand_ins)
    assert json.loads((tmp_path / "seen").read_text()) == T5X + added
    assert not (tmp_path / "no").exists()


@pytest.mark.parametrize(
    ("name", "word"), [("tpu_pod", "--worker=all"), ("slurm", "a100"), ("gpu_host", "CUDA_VISIBLE_DEVICES=0,1")]
)
def test_a_dry_run_prints_the_commands_and_runs_none(tmp_path, stand_ins, name, word):
    assert word in shlex.split(launch(name, *LAUNCHERS[name], "--dry-run", "--", *T5X, check=True, **stand_ins).stdout)
    assert os.listdir(tmp_path) == ["n2n-jax"]


def test_mistakes_are_named():
    assert "--name and --zone are required" in launch("tpu_pod", "--dry-run", "--", "train").stderr
    assert "unknown option --node" in launch("slurm", "--dry-run", "--node", "2", "--", "train").stderr
    assert "launch/slurm.sh [--nodes 1]" in launch("slurm", "--help").stdout
