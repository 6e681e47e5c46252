"""The entry points. Nothing heavy is imported until a command runs, so that help is instant."""

import argparse
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from n2n_jax.cli import (
    find_command,
    model_commands,
    score_command,
    synthesis_commands,
    training_commands,
    transcription_commands,
)
from n2n_jax.errors import InputError, InputWarning

_INTERRUPTED = 130
_EXTRA_OF_MODULE = {
    **dict.fromkeys(
        ("tensorflow", "tensorflow_datasets", "seqio", "gin", "etils", "optax", "orbax", "yaml", "upath", "librosa"),
        "train",
    ),
    **dict.fromkeys(("torch", "huggingface_hub"), "import"),
    "apache_beam": "beam",
    "onnxruntime": "onnx",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any):
        # Without abbreviations, a flag added later can never break a script.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any, **also_unused: Any) -> None:
        import importlib.metadata

        print(f"n2n-jax {importlib.metadata.version('n2n-jax')}")
        parser.exit()


def n2n(arguments: Sequence[str] | None = None) -> int:
    adders = [
        module.add_commands for module in (transcription_commands, find_command, synthesis_commands, score_command)
    ]
    adders += [training_commands.add_t5x_commands, training_commands.add_other_commands, model_commands.add_commands]
    return _run("n2n", "Audio to notes and notes to audio.", adders, arguments)


def t5x(arguments: Sequence[str] | None = None) -> int:
    description = "t5x's commands, flags and gin macros, on n2n-jax's own trainer."
    return _run("t5x", description, [training_commands.add_t5x_commands], arguments)


def _run(
    program: str, description: str, adders: Sequence[Callable[[Any], None]], arguments: Sequence[str] | None
) -> int:
    parser = _Parser(prog=program, description=description)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in adders:
        add(commands)
    options = parser.parse_args(
        training_commands.expand_gin_shorthand(sys.argv[1:] if arguments is None else arguments)
    )

    def complain(message: object) -> None:
        print(f"{program}: {' '.join(str(message).splitlines())}", file=sys.stderr)

    # Labels and file names may hold letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    _silence_frameworks(getattr(options, "quiet", False))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *unused, **also_unused: complain(f"warning: {message}")
            failures = 0
            # A command yields the errors that it can carry on after, such as one bad file in a folder.
            for error in options.run(options) or ():
                complain(error)
                failures += 1
            return int(failures > 0)
    except InputError as error:
        complain(error)
    except ModuleNotFoundError as error:
        if (extra := _EXTRA_OF_MODULE.get((error.name or "").split(".")[0])) is None:
            raise
        complain(f"this needs the `{extra}` extra; in the n2n-jax folder, run: pip install '.[{extra}]'")
    except OSError as error:
        complain(f"{error.filename}: {error.strerror.lower()}" if error.filename and error.strerror else error)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 1


def _silence_frameworks(quiet: bool) -> None:
    # Our own threads use the cores; BLAS's would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    for name in ("absl", "jax._src.xla_bridge", "tensorflow", "matplotlib", "apache_beam"):
        logging.getLogger(name).addFilter(lambda record: record.levelno >= logging.ERROR)
    logger = logging.getLogger("n2n_jax")
    logger.handlers, logger.propagate = [logging.StreamHandler()], False
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
