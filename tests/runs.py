"""Starting `t5x train` on the toy model, and reading what it leaves."""

import os
import subprocess

import numpy as np
from fixtures import BIN, ROOT
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

from n2n_jax.training.checkpoints import as_directory, read_inference_weights

TOY_GIN = f"--gin_file={ROOT / 'tests/toy.gin'}"


def start(*arguments, devices=1, program=(BIN / "t5x",), **options):
    # These models are tiny, so compiling them well is wasted time.
    flags = f"--xla_force_host_platform_device_count={devices} --xla_backend_optimization_level=0"
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    environment["JAX_COMPILATION_CACHE_DIR"] = os.environ["N2N_CACHE_DIR"] + "-training"
    command = [*program, *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finish(process, code=0):
    try:
        log = process.communicate(timeout=600)[1]
    finally:
        process.kill()
    assert process.returncode == code, log
    return log


def summaries(folder):
    """Values by tag, then by step."""
    events = EventAccumulator(str(folder), size_guidance={"tensors": 0}, purge_orphaned_data=False).Reload()
    return {
        tag: {event.step: make_ndarray(event.tensor_proto) for event in events.Tensors(tag)}
        for tag in events.Tags()["tensors"]
    }


def losses(run):
    return [float(value) for _, value in sorted(summaries(run / "train")["loss"].items())]


def assert_same_weights(first, second, **tolerance):
    first, second = (read_inference_weights(as_directory(path)) for path in (first, second))
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], err_msg=name, **tolerance)
