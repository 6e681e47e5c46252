"""Flags that mean the same in every command, and how flags reach the Python calls."""

import argparse
import itertools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from n2n_jax import defaults
from n2n_jax.errors import InputError

# Standard input or output. A file of that name is `./-`.
STANDARD_STREAM = "-"
_DRUM_MAPS = "roland, addictive-drums-2, or a CSV file of drum,note"


def add_command(
    commands: Any,
    name: str,
    run: Callable[[argparse.Namespace], Any],
    summary: str,
    *examples: str,
) -> argparse.ArgumentParser:
    """`run` may yield the errors that it can carry on after, such as one bad file in a folder."""
    description = summary[0].upper() + summary[1:] + "."
    epilog = "\n  ".join(["example:", *examples])
    parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
    parser.set_defaults(run=run)
    parser.add_argument("--quiet", action="store_true", help="print only results, warnings and errors")
    return parser


def add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = True, metavar: str = "OUT") -> None:
    parser.add_argument("-o", "--output", metavar=metavar, required=required, help=what)
    add_overwrite(parser)


def add_input(parser: argparse.ArgumentParser, name: str, what: str, **keywords: Any) -> None:
    """An argument or a flag that names a file to read."""
    parser.add_argument(name, type=_input_file, help=f"{what}; - is standard input", **keywords)


def add_notes_output(parser: argparse.ArgumentParser, also: str = "", *, required: bool = True) -> None:
    add_output(
        parser, f"a .mid, .csv, .json, .musicxml or .pdf file, or - for standard output{also}", required=required
    )
    _add_format(parser, defaults.NOTE_FORMATS)


def add_audio_output(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "a .wav or .flac file, or - for standard output")
    _add_format(parser, defaults.AUDIO_FORMATS)


def _add_format(parser: argparse.ArgumentParser, formats: Sequence[str]) -> None:
    parser.add_argument("--format", choices=formats, help=f"where -o has no suffix to say it (default: {formats[0]})")


def add_audio_track(parser: argparse.ArgumentParser) -> None:
    """For every command that reads audio."""
    parser.add_argument(
        "--audio-track",
        type=int,
        metavar="N",
        help="which of a video's audio tracks to read, counted from 1 (default: the one that it flags)",
    )


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace results that already exist")


def add_model(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--model", help=f"a shipped model's name, or a model folder (default: {default})")


def add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--steps",
        type=positive_integer,
        metavar="N",
        help="sampling steps (default: the model's own)",
    )
    parser.add_argument(
        "--seed",
        type=int,
        metavar="N",
        help="for the sampler's noise (default: fixed)",
    )


def add_grid_flags(parser: argparse.ArgumentParser, *, finds_bars: bool = True) -> None:
    """For every command that writes notes."""
    default = "estimated); no note moves" if finds_bars else "one that suits the style)"
    parser.add_argument(
        "--bpm",
        type=float,
        metavar="X",
        help=f"a steady tempo, in quarter notes a minute (default: {default}",
    )
    if finds_bars:
        parser.add_argument("--meter", metavar="N/D", help="the time signature, such as 7/8 (default: estimated)")
        parser.add_argument(
            "--first-downbeat",
            type=float,
            metavar="SECONDS",
            help="when the first bar starts (default: estimated)",
        )
    parser.add_argument(
        "--quantize",
        nargs="?",
        const=True,
        metavar="NOTE",
        help="move notes to the grid: straight or in triplets, beat by beat; or all to 4, 8, 16, 32, 4t, 8t or 16t",
    )


def expand_bare_quantize(arguments: Sequence[str]) -> list[str]:
    """In `--quantize take.wav`, the file is an input and not the flag's value."""
    pairs = itertools.zip_longest(arguments, arguments[1:], fillvalue="")
    is_bare = [word == "--quantize" and (Path(after).suffix or Path(after).is_dir()) for word, after in pairs]
    return ["--quantize=auto" if bare else word for word, bare in zip(arguments, is_bare, strict=True)]


def add_notes_flags(parser: argparse.ArgumentParser, *, finds_bars: bool = True) -> None:
    """For every command that makes notes with a model."""
    add_grid_flags(parser, finds_bars=finds_bars)
    add_drum_map(parser)
    parser.add_argument(
        "--plot",
        # The keyword `plot` is a path, which `results.write_notes` works out.
        dest="wants_plot",
        action="store_true",
        help="draw the notes over the spectrogram, in a .png beside the result",
    )


def add_drum_map(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--drum-map",
        type=_drum_map,
        metavar="MAP",
        help=f"number the drums for a sampler or module: {_DRUM_MAPS} (default: General MIDI)",
    )


def add_from_drum_map(parser: argparse.ArgumentParser) -> None:
    """For every command that reads notes."""
    parser.add_argument(
        "--from-drum-map",
        type=_drum_map,
        metavar="MAP",
        help=f"how the notes that are read number their drums: {_DRUM_MAPS} (default: General MIDI)",
    )


def keywords_for(call: Callable[..., Any], flags: argparse.Namespace) -> dict[str, Any]:
    """The flags that were passed and that `call` has as keyword-only parameters. So a flag needs only its name."""
    import inspect

    parameters = inspect.signature(call).parameters.values()
    keywords = [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]
    return given(flags, *(name for name in keywords if name in flags))


def given(flags: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that were passed. The rest keep the Python call's defaults."""
    values = {name: getattr(flags, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def check_standard_input(flags: argparse.Namespace) -> None:
    """It can be read only once, and a terminal would wait for ever."""
    if sys.stdin is None or not hasattr(sys.stdin, "buffer"):
        return
    values = [*vars(flags).values(), *getattr(flags, "inputs", ())]
    uses = sum(value is sys.stdin.buffer for value in values)
    if uses > 1:
        raise InputError("only one of the inputs can be standard input (-)")
    if uses and sys.stdin.isatty():
        raise InputError("standard input is a terminal; pipe a file into it, or name the file")


def _input_file(text: str) -> str | BinaryIO:
    if text != STANDARD_STREAM:
        return text
    if sys.stdin is None:
        raise argparse.ArgumentTypeError("standard input is closed")
    return sys.stdin.buffer


def _drum_map(text: str) -> Any:
    """A map may be read more than once, which a pipe does not allow."""
    from n2n_jax.streams import rereadable

    return rereadable(text, most_megabytes=1)


def positive_integer(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)
