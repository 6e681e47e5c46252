"""The commands that turn audio into notes, and the one that scores them."""

import argparse
import collections
import functools
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from n2n_jax.cli.arguments import add_command, add_output, given, positive_integer
from n2n_jax.errors import InputError

_NOTES_OUTPUT = "a .mid, .csv or .json file"
_MODEL_FLAGS = ("model", "steps", "seed", "bpm")


def add_commands(commands: Any) -> None:
    transcribe = add_command(
        commands,
        "transcribe",
        _transcribe,
        "turn drum audio, or a whole song, into drum notes",
        "n2n transcribe take.wav --plot",
        "n2n transcribe takes/ -o midi/",
    )
    transcribe.add_argument("inputs", metavar="IN", nargs="+", help="audio or video files, or folders of them")
    add_output(transcribe, f"{_NOTES_OUTPUT}, or a folder (default: <name>.mid beside each input)", required=False)
    transcribe.add_argument(
        "--format", choices=["mid", "csv", "json"], help="for results that -o does not name (default: mid)"
    )

    inpaint = add_command(
        commands,
        "inpaint",
        _inpaint,
        "transcribe, and invent the notes of one span instead of hearing them",
        "n2n inpaint take.wav --from 12 --to 13 -o take.mid",
    )
    inpaint.add_argument("input", metavar="IN", help="an audio file")
    inpaint.add_argument("--from", dest="start", type=float, required=True, metavar="SECONDS")
    inpaint.add_argument("--to", dest="end", type=float, required=True, metavar="SECONDS")

    generate = add_command(
        commands,
        "generate",
        _generate,
        "invent a drum part, with no audio",
        "n2n generate --seconds 8 --seed 3 -o idea.mid",
    )
    generate.add_argument("--seconds", type=float, required=True, metavar="S")

    refine = add_command(
        commands,
        "refine",
        _refine,
        "correct a draft against the audio",
        "n2n refine take.wav --notes draft.mid -o take.mid",
    )
    refine.add_argument("input", metavar="IN", help="an audio file")
    refine.add_argument("--notes", required=True, metavar="DRAFT", help="MIDI, or a table of times and drum names")

    for parser in (inpaint, generate, refine):
        add_output(parser, _NOTES_OUTPUT)
    for parser in (transcribe, inpaint, generate, refine):
        parser.add_argument("--model", help="a shipped model's name, or a model folder (default: drums)")
        parser.add_argument(
            "--steps", type=positive_integer, metavar="N", help="sampling steps (default: the model's own)"
        )
        parser.add_argument("--seed", type=int, metavar="N", help="for the sampler's noise (default: fixed)")
        parser.add_argument(
            "--bpm", type=float, metavar="X", help="the MIDI file's tempo (default: estimated); no hit moves"
        )
        parser.add_argument(
            "--plot", action="store_true", help="draw the hits over the spectrogram, in a .png beside the result"
        )

    score = add_command(
        commands, "score", _score, "score estimated drum notes against reference notes", "n2n score labels/ midi/"
    )
    score.add_argument("reference", metavar="REFERENCE", help="MIDI, labels or IDMT's XML; or a folder of them")
    score.add_argument("estimate", metavar="ESTIMATE", help="a file, or a folder of files with the same names")
    score.add_argument("--classes", metavar="NAME", help="5, 7, 3 or 3-folded (default: 5, and 3 for IDMT's XML)")
    score.add_argument("--tolerance", dest="tolerance_seconds", type=float, metavar="SECONDS", help="(default: 0.05)")
    score.add_argument("--json", action="store_true", help="print the scores as JSON")


def _transcribe(options: argparse.Namespace) -> Iterator[InputError]:
    from n2n_jax import drum_calls
    from n2n_jax.audio.reading import audio_files

    drum_calls.check_settings(**given(options, *_MODEL_FLAGS))
    inputs: list[Path] = []
    for name in options.inputs:
        try:
            inputs += audio_files(Path(name)) if Path(name).is_dir() else [Path(name)]
        except InputError as error:
            yield error
    inputs = list({path.resolve(): path for path in inputs}.values())
    for source, output in zip(inputs, _outputs(inputs, options), strict=True):
        try:
            _write(options, functools.partial(drum_calls.transcribe, source), output, inputs)
        except InputError as error:
            yield error


def _outputs(inputs: Sequence[Path], options: argparse.Namespace) -> list[Path]:
    """`a.wav` gives `a.mid`; but beside `a.mp3` it gives `a.wav.mid`, and a name that still clashes gets a number."""
    from n2n_jax.notes.formats import NOTE_SUFFIXES

    output, is_one_file = (
        options.output and Path(options.output),
        len(options.inputs) == 1 and not Path(options.inputs[0]).is_dir(),
    )
    if output and not output.is_dir() and not options.output.endswith(("/", "\\")):
        if is_one_file and (output.suffix or output.exists()):
            return [output]
        if output.exists() or output.suffix.lower() in NOTE_SUFFIXES:
            raise InputError(f"{output}: with several inputs, the output must be a folder")
    # Compared in one case, as macOS and Windows do.
    stems = collections.Counter(str((output or path.parent) / path.stem).casefold() for path in inputs)
    seen: collections.Counter[str] = collections.Counter()
    outputs = []
    for path in inputs:
        base = (output or path.parent) / path.stem
        name = str(base if stems[str(base).casefold()] == 1 else base.with_name(path.name))
        seen[name.casefold()] += 1
        number = f".{seen[name.casefold()]}" if seen[name.casefold()] > 1 else ""
        outputs.append(Path(f"{name}{number}.{options.format or 'mid'}"))
    return outputs


def _inpaint(options: argparse.Namespace) -> None:
    from n2n_jax.drum_calls import inpaint

    call = functools.partial(inpaint, options.input, start_seconds=options.start, end_seconds=options.end)
    _write(options, call, Path(options.output), [Path(options.input)])


def _generate(options: argparse.Namespace) -> None:
    from n2n_jax.drum_calls import generate

    _write(options, functools.partial(generate, options.seconds), Path(options.output), [])


def _refine(options: argparse.Namespace) -> None:
    from n2n_jax.drum_calls import refine

    call = functools.partial(refine, options.input, notes=options.notes)
    _write(options, call, Path(options.output), [Path(options.input), Path(options.notes)])


def _write(options: argparse.Namespace, call: Callable[..., Any], output: Path, inputs: Sequence[Path]) -> None:
    """Checks where the results go before any work is done."""
    from n2n_jax.files import check_replaceable
    from n2n_jax.notes.formats import check_output

    plot = output.with_suffix(".png") if options.plot else None
    for path in filter(None, (output, plot)):
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path}: is an input, which is never replaced")
    check_output(output, options.overwrite)
    if plot:
        check_replaceable(plot, options.overwrite)
    progress = sys.stderr.isatty() and not options.quiet
    notes = call(plot=plot, progress=progress, **given(options, *_MODEL_FLAGS))
    notes.write(output, overwrite=options.overwrite)
    if not options.quiet:
        print(f"{output}: {len(notes)} notes" + ("" if notes.bpm is None else f", {notes.bpm:.1f} BPM"))


def _score(options: argparse.Namespace) -> None:
    from n2n_jax.scoring import score

    scores = score(options.reference, options.estimate, **given(options, "classes", "tolerance_seconds"))
    if options.json:
        print(json.dumps(scores.as_dict(), indent=2))
        return
    rows = scores.per_drum | {"all": scores.onset} | ({"with velocity": scores.velocity} if scores.velocity else {})
    print(f"{'':14}{'F':>6}{'precision':>11}{'recall':>8}{'reference':>11}{'estimated':>11}")
    for name, counts in rows.items():
        print(
            f"{name:14}{counts.f1:6.3f}{counts.precision:11.3f}{counts.recall:8.3f}{counts.reference:11}{counts.estimated:11}"
        )
    if len(scores.per_file) > 1:
        print(f"Mean F over {len(scores.per_file)} files: {scores.as_dict()['f1_mean_over_files']:.3f}")
