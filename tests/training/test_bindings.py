"""A binding takes effect, or is refused."""

import gin
import pytest

from n2n_jax import InputError
from n2n_jax.training import configuration
from n2n_jax.training.evaluation import evaluate
from n2n_jax.training.inference import infer
from n2n_jax.training.train import train

COMMANDS = {
    "train": ("runs/pretrain.gin", train, ["MODEL_DIR = 'a'"]),
    "eval": ("runs/eval.gin", evaluate, ["CHECKPOINT_PATH = 'a'", "EVAL_OUTPUT_DIR = 'b'"]),
    "infer": ("runs/infer.gin", infer, ["CHECKPOINT_PATH = 'a'", "INFER_OUTPUT_DIR = 'b'"]),
}
HEADER = "from __gin__ import dynamic_registration\nfrom n2n_jax.training import inputs\n"
HEADER += "from n2n_jax.training import optimizers\nfrom n2n_jax.training import train\n"


def arguments(command, *bindings, files=("n2n_egmd.gin",)):
    run_file, function, required = COMMANDS[command]
    configuration.parse(run_file, files, [*required, *bindings], [])
    return configuration.configured(function)


@pytest.fixture
def own_file(tmp_path):
    def write(text, header=HEADER):
        (tmp_path / "mine.gin").write_text(f"{header}include 'n2n_egmd.gin'\n{text}\n")
        return [str(tmp_path / "mine.gin")]

    return write


@pytest.mark.parametrize("command", ["eval", "infer"])
@pytest.mark.parametrize("spelling", ["inputs", "utils", "{}/inputs", "{}/utils"])
def test_every_spelling_chooses_the_split_and_the_task(command, spelling):
    config = f"{spelling.format(command)}.DatasetConfig"
    given = arguments(command, f"{config}.split = 'validation'", f"{config}.mixture_or_task_name = 'mdb'")
    assert (given["dataset_cfg"].split, given["dataset_cfg"].mixture_or_task_name) == ("validation", "mdb")


def test_a_file_may_use_t5xs_dataset_config(own_file):
    header = "from __gin__ import dynamic_registration\nfrom t5x import utils\n"
    files = own_file("utils.DatasetConfig:\n  split = 'validation'", header)
    assert arguments("eval", files=files)["dataset_cfg"].split == "validation"
    assert arguments("train", files=files)["train_dataset_cfg"].split == "train"


@pytest.mark.parametrize(
    ("command", "bindings", "reason"),
    [
        ("train", ["inputs.DatasetConfig.split = 'test'"], "set infer_eval/inputs.DatasetConfig.split or train/"),
        ("train", ["trian/inputs.DatasetConfig.split = 'test'"], "refers to @trian/inputs.DatasetConfig"),
        ("train", ["OPTIMIZER = None", "optimizers.adan.weight_decay = 0.1"], "refers to @optimizers.adan"),
        ("train", ["train.train.total_steps = 5", "TRAIN_STEPS = 9"], "command line sets train.train.total_steps"),
        ("train", ["OPTIMIZER = None", "LEARNING_RATE = 1.0"], "only for optimizers.adan.learning_rate"),
        ("train", ["BATCHSIZE = 8"], "Did you mean 'BATCH_SIZE'?"),
        ("eval", ["train.train.infer_eval_examples = 8"], "refers to @train.train"),
        ("eval", ["inputs.DatasetConfig.split = 'train'", "SPLIT = 'validation'"], "SPLIT has no effect"),
        ("infer", ["eval/inputs.DatasetConfig.split = 'train'"], "refers to @eval/inputs.DatasetConfig"),
    ],
)
def test_an_idle_binding_on_the_command_line_is_refused(command, bindings, reason):
    with pytest.raises(InputError) as error:
        arguments(command, *bindings)
    assert reason in str(error.value)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("BATCHSIZE = 8", "mine.gin: no gin file uses the macro BATCHSIZE. Did you mean 'BATCH_SIZE'?"),
        ("optimizers.muon.weight_decay = 0.1", "mine.gin: optimizers.muon.weight_decay has no effect"),
        ("validation/inputs.DatasetConfig.batch_size = 8", "refers to @validation/inputs.DatasetConfig"),
    ],
)
@pytest.mark.parametrize("command", ["train", "eval"])
def test_an_idle_binding_in_a_users_file_is_refused(own_file, command, line, reason):
    with pytest.raises(InputError) as error:
        arguments(command, files=own_file(line))
    assert reason in str(error.value)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_may_serve_other_commands_and_be_overridden(own_file, command):
    lines = "EVAL_PERIOD = 5\nSPLIT = 'train'\ntrain.train.stats_period = 2\noptimizers.adan.weight_decay = 0.1"
    given = arguments(command, "OPTIMIZER = None", "BATCH_SIZE = 2", "USE_HARDWARE_RNG = True", files=own_file(lines))
    assert given["model"].optimizer is None


def test_a_function_that_python_calls_may_be_configured(own_file):
    @gin.configurable(module="my_tasks")
    def crop(seconds=1):
        return seconds

    arguments("train", "my_tasks.crop.seconds = %SECONDS", files=own_file("SECONDS = 3"))
    assert crop() == 3


def test_a_saved_config_keeps_its_idle_bindings(tmp_path):
    arguments("train", files=["n2n_egmd.gin", "local_tiny.gin"])
    (tmp_path / "config.gin").write_text(gin.config_str())
    given = arguments("eval", files=[str(tmp_path / "config.gin")])
    assert (given["dataset_cfg"].split, given.get("num_examples")) == ("test", None)


@pytest.mark.parametrize("run_file", ["t5x/configs/runs/pretrain.gin", "t5x/configs/runs/finetune.gin"])
def test_a_run_file_after_an_experiment_undoes_none_of_it(run_file):
    given = arguments("train", "INITIAL_CHECKPOINT_PATH = 'c'", files=["n2n_egmd.gin", run_file])
    assert (given["train_dataset_cfg"].batch_size, given["eval_period"]) == (64, 10000)
    assert arguments("train", files=["n2n_finetune.gin", run_file])["initial_checkpoint_path"] == "drums"


def test_finetuning_still_needs_a_checkpoint_after_a_file_that_names_none(own_file):
    with pytest.raises(InputError, match="INITIAL_CHECKPOINT_PATH must be set"):
        arguments("train", files=[*own_file("INITIAL_CHECKPOINT_PATH = None"), "runs/finetune.gin"])


def test_t5xs_macros_take_effect(own_file):
    given = arguments("train", "USE_HARDWARE_RNG = True", "EVALUATOR_NUM_EXAMPLES = 7", files=["synth_compact.gin"])
    assert (given["step_cfg"].use_hardware_rng, given["infer_eval_examples"]) == (True, 7)
    assert arguments("eval", "EVALUATOR_NUM_EXAMPLES = 7")["num_examples"] == 7
    assert "num_examples" not in arguments("eval", files=own_file("EVALUATOR_NUM_EXAMPLES = 7"))


@pytest.mark.parametrize("file", ["synth_multitrack.gin", "synth_inverter.gin"])
def test_synthesis_is_scored_on_validation_where_a_dataset_has_no_test_split(file):
    assert arguments("eval", files=[file])["fallback_split"] == "validation"


def test_t5xs_logging_flag_is_accepted(n2n):
    (message,) = n2n("eval", "--gin_file=n2n_egmd.gin", "--alsologtostderr")[2]
    assert "CHECKPOINT_PATH and EVAL_OUTPUT_DIR must be set" in message
