"""Flags that mean the same in every command."""

import argparse
from collections.abc import Callable
from typing import Any


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], Any], summary: str, *examples: str
) -> argparse.ArgumentParser:
    epilog = "example:\n" + "\n".join(f"  {example}" for example in examples)
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".", epilog=epilog)
    parser.set_defaults(run=run)
    parser.add_argument("--quiet", action="store_true", help="print only results, warnings and errors")
    return parser


def add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = True, metavar: str = "OUT") -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=required, help=what)
    add_overwrite(parser)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace results that already exist")


def add_model(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--model", help=f"a shipped model's name, or a model folder (default: {default})")


def add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--steps", type=positive_integer, metavar="N", help="sampling steps (default: the model's own)")
    parser.add_argument("--seed", type=int, metavar="N", help="for the sampler's noise (default: fixed)")


def add_notes_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bpm", type=float, metavar="X", help="the MIDI file's tempo (default: estimated); no note moves"
    )
    parser.add_argument(
        "--plot", action="store_true", help="draw the notes over the spectrogram, in a .png beside the result"
    )


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that were passed. The rest keep the Python call's defaults, which are defined only there."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def positive_integer(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)
