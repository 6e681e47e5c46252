"""The commands that prepare data, train and evaluate."""

import argparse
import ast
import functools
import importlib
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from n2n_jax.cli.arguments import add_command, add_overwrite, given, positive_integer
from n2n_jax.errors import InputError
from n2n_jax.files import any_path

if TYPE_CHECKING:
    from n2n_jax.tasks.builders.recordings import CachedFeatures

_PROBLEMS_SHOWN = 5
_T5X_INSTRUCTIONS = "https://github.com/google-research/t5x#installation"


def expand_gin_shorthand(arguments: Sequence[str]) -> list[str]:
    """`--gin.NAME=VALUE` to `--gin_bindings`. A value that is no Python literal is a string, as paths usually are."""
    expanded = []
    for argument in arguments:
        if argument.startswith("--gin.") and "=" in argument:
            name, value = argument.removeprefix("--gin.").split("=", 1)
            if not _is_gin_value(name, value):
                value = repr(value)
            argument = f"--gin_bindings={name} = {value}"
        expanded.append(argument)
    return expanded


def _is_gin_value(name: str, text: str) -> bool:
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text.startswith(("@", "%", "[", "(", "{"))
    if value is None or isinstance(value, str):
        return True
    # A run may well be called 20261221.
    return not name.endswith(("_DIR", "_PATH"))


def add_t5x_commands(commands: Any) -> None:
    experiment = "--gin_file=n2n_egmd.gin --tfds_data_dir=tfds"
    train = add_command(
        commands,
        "train",
        _train,
        "train a model, or resume its training",
        f"t5x train {experiment} --gin.MERT_WEIGHTS=mert --gin.MODEL_DIR=runs/egmd",
    )
    train.add_argument(
        "--trainer",
        choices=("n2n", "t5x"),
        default="n2n",
        help="n2n-jax's own (the default), or Google's t5x where that is installed",
    )
    evaluate = add_command(
        commands,
        "eval",
        _evaluate,
        "score a checkpoint on a task or mixture",
        f"t5x eval {experiment} --gin.CHECKPOINT_PATH=runs/egmd --gin.EVAL_OUTPUT_DIR=runs/egmd",
    )
    infer = add_command(
        commands,
        "infer",
        _infer,
        "write a checkpoint's predictions for a task",
        f"t5x infer {experiment} --gin.CHECKPOINT_PATH=runs/egmd --gin.INFER_OUTPUT_DIR=predictions",
    )
    infer.add_argument("--shard_id", type=int, help="which of inference.infer.num_shards to write")
    for parser in (train, evaluate, infer):
        _add_gin_flags(parser)
        _add_data_dir(parser)
        parser.add_argument(
            "--seqio_additional_cache_dirs",
            default="",
            metavar="DIRS",
            help="comma-separated seqio caches",
        )
        parser.add_argument(
            "--alsologtostderr",
            "--logtostderr",
            action="store_true",
            help="accepted from t5x's scripts; the log always goes there",
        )
        _add_multihost_flags(parser)


def _add_multihost_flags(parser: argparse.ArgumentParser) -> None:
    hosts = parser.add_argument_group("several hosts (a TPU pod or Slurm needs only the first flag)")
    hosts.add_argument("--multiprocess", "--multiprocess_gpu", action="store_true", help="join the other hosts")
    hosts.add_argument("--coordinator_address", metavar="HOST:PORT", help="where process 0 listens")
    hosts.add_argument("--process_count", type=positive_integer, metavar="N")
    hosts.add_argument("--process_index", type=int, metavar="I")
    hosts.add_argument("--initialization_timeout", type=positive_integer, default=300, metavar="SECONDS")


def add_other_commands(commands: Any) -> None:
    _add_prepare_command(commands)
    _add_compile_command(commands)


def _add_prepare_command(commands: Any) -> None:
    prepare = add_command(
        commands,
        "prepare",
        _prepare,
        "check a download or your own pairs, and build it for TFDS",
        "n2n prepare egmd e-gmd-v1.0.0 --tfds_data_dir=tfds",
    )
    prepare.add_argument("dataset", metavar="DATASET", help="such as egmd, or pairs for your own; see docs/datasets.md")
    prepare.add_argument("source", metavar="DIR", help="the unpacked download, whole or in part")
    _add_data_dir(prepare)
    add_overwrite(prepare)
    prepare.add_argument(
        "--clips",
        type=positive_integer,
        metavar="N",
        help="for a rendered dataset: how many to render",
    )
    prepare.add_argument("--mert", metavar="MERT_DIR", help="store this MERT's features too, as DATASET_mert")
    prepare.add_argument(
        "--mert_layer",
        type=positive_integer,
        metavar="N",
        help="the layer to store (default: the paper's)",
    )
    prepare.add_argument(
        "--beam",
        nargs="?",
        const="",
        metavar="OPTIONS",
        help="build on Beam, e.g. runner=DirectRunner,direct_num_workers=8",
    )


def _add_compile_command(commands: Any) -> None:
    compile_ = add_command(
        commands,
        "compile",
        _compile,
        "compile the training step for a TPU slice, to see whether it fits",
        "n2n compile --gin_file=n2n_egmd.gin --topology v5e:4x4",
    )
    _add_gin_flags(compile_)
    compile_.add_argument("--topology", required=True, help="such as v5e:4x4, v6e:2x4 or v4:2x2x2")


def _add_gin_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gin_file",
        action="append",
        required=True,
        metavar="FILE",
        help="yours or a bundled one; later files win",
    )
    parser.add_argument(
        "--gin_bindings",
        action="append",
        default=[],
        metavar="BINDING",
        help="or write --gin.NAME=VALUE",
    )
    parser.add_argument("--gin_search_paths", default="", metavar="DIRS", help="comma-separated folders of gin files")


def _add_data_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tfds_data_dir",
        metavar="DIR",
        help="prepared datasets (default: $TFDS_DATA_DIR or ~/tensorflow_datasets)",
    )


def _use_data_dir(options: argparse.Namespace) -> None:
    if options.tfds_data_dir:
        os.environ["TFDS_DATA_DIR"] = options.tfds_data_dir


def _comma_separated(text: str) -> list[str]:
    return [item for item in text.split(",") if item]


def _parse_gin(options: argparse.Namespace, run_file: str) -> None:
    from n2n_jax.training import configuration

    # As under `python -m t5x.train`, a module of tasks may sit in the working folder.
    sys.path.append(os.getcwd())
    search_paths = _comma_separated(options.gin_search_paths)
    configuration.parse(run_file, options.gin_file, options.gin_bindings, search_paths)


def _set_up_process(options: argparse.Namespace, run_file: str, saves_at_sigterm: bool = False) -> None:
    """Comes before the trainer is imported, since the hosts must be joined before JAX first touches a device."""
    import seqio

    from n2n_jax.training import runtime

    _use_data_dir(options)
    runtime.hide_accelerators_from_tensorflow()
    runtime.join_other_hosts(
        options.multiprocess,
        options.coordinator_address,
        options.process_count,
        options.process_index,
        options.initialization_timeout,
        catches_sigterm=saves_at_sigterm,
    )
    seqio.add_global_cache_dirs(_comma_separated(options.seqio_additional_cache_dirs))
    _parse_gin(options, run_file)


def _train(options: argparse.Namespace) -> None:
    if options.trainer == "t5x":
        return _train_under_t5x(options)
    _set_up_process(options, "runs/pretrain.gin", saves_at_sigterm=True)
    from n2n_jax.training.configuration import configured
    from n2n_jax.training.train import train

    train(**configured(train))


def _train_under_t5x(options: argparse.Namespace) -> None:
    try:
        importlib.import_module("t5x.train")
    except ImportError as error:
        raise InputError(f"--trainer t5x needs Google's t5x ({error}); see {_T5X_INSTRUCTIONS}") from error
    _set_up_process(options, "runs/pretrain.gin")
    from n2n_jax.training.configuration import configured
    from n2n_jax.training.t5x_adapter.train import train as train_under_t5x
    from n2n_jax.training.train import train

    train_under_t5x(**configured(train))


def _evaluate(options: argparse.Namespace) -> None:
    _set_up_process(options, "runs/eval.gin")
    from n2n_jax.training.configuration import configured
    from n2n_jax.training.evaluation import evaluate

    evaluate(**configured(evaluate))


def _infer(options: argparse.Namespace) -> None:
    _set_up_process(options, "runs/infer.gin")
    from n2n_jax.training.configuration import configured
    from n2n_jax.training.inference import infer

    arguments = configured(infer) | given(options, "shard_id")
    infer(**arguments)


def _compile(options: argparse.Namespace) -> None:
    from n2n_jax.training.tpu_slices import TpuSlice

    tpu = TpuSlice.parse(options.topology)
    os.environ.update(tpu.environment())
    _parse_gin(options, "runs/pretrain.gin")
    from n2n_jax.training import ahead_of_time
    from n2n_jax.training.configuration import configured
    from n2n_jax.training.train import train

    arguments = configured(train, ahead_of_time.STEP_ARGUMENTS)
    report = ahead_of_time.compile_for_tpu(tpu, **arguments)
    print(report.text())
    if not report.fits:
        raise InputError(f"the training step does not fit on {tpu.topology}")


def _prepare(options: argparse.Namespace) -> None:
    import tensorflow_datasets as tfds

    from n2n_jax.tasks.builders.prepare import prepare

    _use_data_dir(options)
    if options.quiet or not sys.stderr.isatty():
        tfds.disable_progress_bar()
    beam_options = None
    if options.beam is not None:
        beam_options = [f"--{option}" for option in _comma_separated(options.beam)]
    report = prepare(
        options.dataset,
        any_path(options.source),
        overwrite=options.overwrite,
        clips=options.clips,
        mert=_cached_mert(options.mert, options.mert_layer) if options.mert else None,
        beam_options=beam_options,
    )
    print(report.text(_PROBLEMS_SHOWN))


def _cached_mert(mert_folder: str, layer: int | None) -> "CachedFeatures":
    """MERT's features for windows of the paper's length."""
    from n2n_jax.models.noise_to_notes.config import NoiseToNotesConfig
    from n2n_jax.pretrained.mert import MertConfig
    from n2n_jax.store.mert_folder import mert_features
    from n2n_jax.tasks.builders.recordings import CachedFeatures

    paper = NoiseToNotesConfig()
    window_seconds = paper.sampling.window_frames / paper.spectrogram.frames_per_second
    compute = functools.partial(mert_features, mert_folder, layer or MertConfig().layers)
    return CachedFeatures(window_seconds, compute)
