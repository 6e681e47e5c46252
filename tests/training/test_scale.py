"""Paper-size compiles. `make check-scale` runs these, in an environment of its own."""

import fcntl
import os
import re
import subprocess
import sys

import pytest
from fixtures import BIN

pytestmark = pytest.mark.scale
needs_libtpu = pytest.mark.skipif(
    not os.environ.get("N2N_TEST_LIBTPU"), reason="N2N_TEST_LIBTPU is empty, so there is no TPU compiler"
)

# `n2n`, with CPU devices in place of the slice. The step is sharded alike, but memory is the CPU compiler's.
N2N_ON_CPU_DEVICES = """
import sys
import jax
from n2n_jax.cli.main import n2n_script
from n2n_jax.training import ahead_of_time

jax.config.update("jax_num_cpu_devices", 16)
ahead_of_time._absent_devices = lambda tpu: jax.devices("cpu")[: tpu.chips]
n2n_script()
"""

# For `n2n_egmd.gin`: the weights, their average and Adan's four arrays, and MERT, at four bytes each.
LEAST_MEMORY_GIB = (6 * 50e6 + 130e6) * 4 / 2**30
# MERT's blocks alone: two operations for each of 126M weights and 64 x 374 frames.
LEAST_OPERATIONS = 6e12

# By gin files: the slice that docs/results.md names, and the trained parameters in millions.
OTHERS = {
    "beat_egmd": ("v5e:4x4", 1100),
    "synth_multitrack": ("v4:4x4x4", 412),
    "piano_maestro_crnn": ("v5p:2x2x2", 3 * 158 + 20),
    "piano_maestro": ("v4:2x2x2", 3 * 157),
    "piano_maestro piano_flattened": ("v4:2x2x2", 157),
    "piano_maestro piano_tiny_decoder": ("v4:4x4x4", 3 * 29),
    "piano_maestro piano_small_decoder": ("v5p:2x2x2", 3 * 87),
    "piano_maestro piano_large_decoder": ("v5p:2x2x2", 3 * 311),
    "piano_crnn_roll": ("v4:2x2x1", 20),
    "piano_hppnet_roll": ("v4:2x2x1", 1.2),
}


def compile_for(topology, *flags, program=(BIN / "n2n",)):
    # With no network, libtpu cannot go looking for a cloud metadata server.
    command = ["unshare", "--map-root-user", "--net", *program, "compile", "--topology", topology, *flags]
    return subprocess.run(command, capture_output=True, text=True)


def compile_for_cpu_devices(topology, *flags):
    return compile_for(topology, *flags, program=("env", "JAX_PLATFORMS=cpu", sys.executable, "-c", N2N_ON_CPU_DEVICES))


def lower_for(platform, files, *bindings):
    # Before JAX is imported, so that it does not start libtpu.
    os.environ["JAX_PLATFORMS"] = "cpu"
    from n2n_jax.training import ahead_of_time, configuration
    from n2n_jax.training.train import train
    from n2n_jax.training.trainer import Trainer

    configuration.parse("runs/pretrain.gin", files, bindings, [])
    given = configuration.configured(train, ahead_of_time.STEP_ARGUMENTS)
    trainer = Trainer(
        given["model"], given["partitioner"], given["partitioner"].mesh(), given["step_cfg"], given["total_steps"]
    )
    traced = ahead_of_time.trace_step(trainer, given["train_dataset_cfg"])
    return trainer, traced.lower(lowering_platforms=(platform,)).as_text()


def figure(report, name):
    return float(re.search(rf"{name}: ([\d.e+]+)", report)[1])


@needs_libtpu
def test_the_papers_model_fits_a_v5e_4x4():
    result = compile_for("v5e:4x4", "--gin_file=n2n_egmd.gin")
    assert (result.returncode, result.stderr) == (0, "")
    assert "16 chips" in result.stdout
    assert "fits: yes" in result.stdout
    assert figure(result.stdout, "parameters") == pytest.approx(50, rel=0.1)
    assert LEAST_MEMORY_GIB < figure(result.stdout, "memory per chip") < 16
    assert LEAST_OPERATIONS < figure(result.stdout, "operations per step") < 4e13


def test_the_papers_model_compiles_for_16_cpu_devices():
    result = compile_for_cpu_devices("v5e:4x4", "--gin_file=n2n_egmd.gin")
    assert (result.returncode, result.stderr) == (0, "")
    assert "16 chips as {'data': 16, 'model': 1}" in result.stdout
    assert figure(result.stdout, "parameters") == pytest.approx(50, rel=0.1)
    assert LEAST_MEMORY_GIB < figure(result.stdout, "memory per chip") < 16
    assert LEAST_OPERATIONS < figure(result.stdout, "operations per step") < 4e13


@needs_libtpu
@pytest.mark.lengthy
@pytest.mark.parametrize("files", OTHERS)
def test_the_other_papers_models_fit(files):
    result = compile_for(OTHERS[files][0], *(f"--gin_file={name}.gin" for name in files.split()))
    assert (result.returncode, result.stderr) == (0, "")
    assert "fits: yes" in result.stdout


@pytest.mark.parametrize("files", OTHERS)
def test_the_other_papers_models_have_their_sizes_and_lower_for_tpu(files):
    trainer, module = lower_for("tpu", [f"{name}.gin" for name in files.split()])
    assert trainer.parameter_counts()[0] / 1e6 == pytest.approx(OTHERS[files][1], rel=0.02)
    assert "stablehlo.dot_general" in module


@pytest.mark.parametrize("compile_step", [pytest.param(compile_for, marks=needs_libtpu), compile_for_cpu_devices])
def test_too_large_a_batch_is_reported_as_not_fitting(compile_step):
    result = compile_step("v5e:2x2", "--gin_file=n2n_egmd.gin", "--gin_file=local_tiny.gin", "--gin.BATCH_SIZE=40000")
    assert result.returncode == 1
    assert "fits: no" in result.stdout
    assert figure(result.stdout, "memory per chip") > 16


@needs_libtpu
def test_a_second_compile_at_once_is_told_to_wait():
    with open("/tmp/libtpu_lockfile", "a") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        result = compile_for("v5e:2x2", "--gin_file=n2n_egmd.gin", "--gin_file=local_tiny.gin")
    assert result.returncode == 1
    assert "one process at a time" in result.stderr


def test_the_papers_model_lowers_for_cuda():
    _, module = lower_for("cuda", ["n2n_egmd.gin"], "config.NoiseToNotesConfig.dtype = 'bfloat16'")
    assert "tensor<64x8x500x876xbf16>" in module, "cross-attention over 500 + 374 + 2 tokens"
