"""`n2n find`."""

import argparse
import functools
from pathlib import Path
from typing import Any

from n2n_jax.cli.arguments import add_command, add_model, add_notes_flags, add_output, given
from n2n_jax.cli.results import write_notes


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "find",
        _find,
        "find every hit of the sounds that you have marked a few times",
        "n2n find song.wav --examples labels.txt -o hits.csv --plot",
    )
    parser.add_argument("input", metavar="IN", help="an audio file")
    parser.add_argument(
        "--examples", required=True, metavar="LABELS", help="rows of time,label; about five for each sound"
    )
    add_output(parser, "a .csv, .json or .mid file")
    parser.add_argument(
        "--threshold", type=float, metavar="X", help="from 0.01 to 1; lower finds more (default: the model's own)"
    )
    add_model(parser, "few_shot")
    add_notes_flags(parser)


def _find(options: argparse.Namespace) -> None:
    from n2n_jax.calls.finding import find

    call = functools.partial(find, options.input, **given(options, "examples", "threshold", "model", "bpm"))
    found = write_notes(options, call, Path(options.output), [Path(options.input), Path(options.examples)])
    if not options.quiet:
        counts = (f"{sum(found.label == label)} {label} (pitch {pitch})" for label, pitch in found.pitches.items())
        print(f"{options.output}: {', '.join(counts)}")
