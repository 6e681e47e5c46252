"""The paper-size gin files as runs on a pod."""

import math
from typing import NamedTuple

import pytest

from n2n_jax.training import configuration
from n2n_jax.training.inputs import find_mixture_or_task
from n2n_jax.training.train import train


class Workload(NamedTuple):
    chips: int
    # In the mean validation take.
    windows: int = 0
    # What one window's prediction costs, in forward passes.
    passes: int = 0


CHIPS_A_HOST = 4
# E-GMD's takes last 37 s, and windows advance by 4.2 s. MAESTRO's last 510 s, and windows advance by 8 s.
DRUMS = Workload(chips=16, windows=9, passes=20)
PIANO_ROLL = Workload(chips=4, windows=64, passes=1)
PIANO_TOKENS = Workload(chips=8, windows=64, passes=30)
WORKLOADS = {
    "n2n_egmd": DRUMS,
    "n2n_egmd_spectrogram_mert": DRUMS,
    "n2n_egmd_mert": DRUMS,
    "n2n_egmd_spectrogram": DRUMS,
    "n2n_egmd_spectrogram_mse": DRUMS,
    "n2n_egmd_spectrogram_ph": DRUMS,
    "few_shot_slakh": Workload(chips=1),
    "piano_crnn_roll": PIANO_ROLL._replace(passes=3),
    "piano_hppnet_roll": PIANO_ROLL,
    "piano_maestro": PIANO_TOKENS,
    "piano_maestro_crnn": PIANO_TOKENS,
    "piano_maestro piano_flattened": PIANO_TOKENS,
    "piano_maestro piano_tiny_decoder": PIANO_TOKENS._replace(chips=64),
    "piano_maestro piano_small_decoder": PIANO_TOKENS,
    "piano_maestro piano_large_decoder": PIANO_TOKENS,
    "synth_multitrack": Workload(chips=64),
    "synth_multitrack synth_small": Workload(chips=64),
    "synth_multitrack synth_autoregressive": Workload(chips=64),
    "synth_inverter": Workload(chips=16),
    "beat_egmd": Workload(chips=16, windows=1, passes=30),
}


def parse(files, *bindings):
    configuration.parse("runs/pretrain.gin", [f"{name}.gin" for name in files.split()], bindings, [])


def evaluation_share(files):
    """By the rule in docs/training.md, which counts in training steps."""
    parse(files, "MODEL_DIR = 'unused'")
    run, workload = configuration.configured(train), WORKLOADS[files]
    dataset = run["train_dataset_cfg"]
    tasks = len(getattr(find_mixture_or_task(dataset.mixture_or_task_name), "tasks", [None]))
    steps = tasks * run["eval_steps"] / 2
    if run["infer_eval_dataset_cfg"]:
        assert workload.windows, "a workload is needed for a file that scores whole takes"
        takes_a_host = math.ceil(run["infer_eval_examples"] / math.ceil(workload.chips / CHIPS_A_HOST))
        examples_a_chip = max(dataset.batch_size / workload.chips, 1)
        steps += tasks * takes_a_host * workload.windows * workload.passes / examples_a_chip
    return steps / (steps + run["eval_period"])


@pytest.mark.parametrize("files", WORKLOADS)
def test_evaluation_is_estimated_at_under_a_tenth_of_the_run(files):
    assert evaluation_share(files) < 0.1
