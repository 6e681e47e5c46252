"""The commands that turn audio into notes: `transcribe`, `inpaint`, `generate`, `refine` and `find`; and `convert`."""

import argparse
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from n2n_jax import defaults
from n2n_jax.cli import results
from n2n_jax.cli.arguments import (
    add_audio_track,
    add_command,
    add_drum_map,
    add_from_drum_map,
    add_grid_flags,
    add_input,
    add_model,
    add_notes_flags,
    add_notes_output,
    add_sampling,
    given,
    keywords_for,
)
from n2n_jax.cli.process import starting_up
from n2n_jax.errors import InputError
from n2n_jax.streams import Destination, Source

_SKIPPED_NAMES_SHOWN = 5


def add_commands(commands: Any) -> None:
    _add_transcribe(commands)
    _add_inpaint(commands)
    _add_generate(commands)
    _add_refine(commands)
    _add_find(commands)
    _add_convert(commands)


def _add_drum_model_flags(parser: argparse.ArgumentParser) -> None:
    add_model(parser, defaults.DRUM_MODEL)
    add_sampling(parser)
    add_notes_flags(parser)


def _add_kit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kit",
        choices=defaults.KITS,
        help="full also tells apart open and pedal hi-hat, three toms, side stick, clap, cowbell and tambourine "
        f"(default: {defaults.KIT}, seven drums)",
    )


def _add_detection_flags(parser: argparse.ArgumentParser) -> None:
    """For the commands that find drums in audio."""
    _add_kit(parser)
    parser.add_argument(
        "--sensitivity",
        type=float,
        metavar="X",
        help="from -5 to 5; higher misses fewer hits and writes more false ones (default: 0)",
    )


def _add_transcribe(commands: Any) -> None:
    parser = add_command(
        commands,
        "transcribe",
        _transcribe,
        "turn drums, alone or in a song, or a piano into notes",
        "n2n transcribe take.wav --kit full --plot",
        "n2n transcribe take.wav -o take.pdf",
        "n2n transcribe takes/ -o midi/",
        "n2n transcribe sonata.mp3 --model piano",
    )
    add_input(parser, "inputs", "audio or video files, or folders of them", metavar="IN", nargs="+")
    add_audio_track(parser)
    add_notes_output(parser, "; or a folder (default: <name>.mid beside each input)", required=False)
    parser.add_argument(
        "--decoder",
        metavar="NAME",
        help="for piano: roll or language_model (default: the model's own)",
    )
    parser.add_argument(
        "--pedal",
        action="store_true",
        help="for piano: write the sustain pedal, and end each note when its key comes up",
    )
    _add_detection_flags(parser)
    _add_drum_model_flags(parser)


def _transcribe(flags: argparse.Namespace) -> Iterator[InputError]:
    with starting_up():
        from n2n_jax.threads import one_ahead
        from n2n_jax.transcription.options import Options
        from n2n_jax.transcription.transcriber import Transcriber, audio_loader

        options = Options(**keywords_for(Options, flags))
        load_audio = functools.partial(audio_loader(**given(flags, "model")), audio_track=options.audio_track)
        sources, skipped, folder_errors = _audio_files(flags.inputs)
        outputs, output_errors = _writable_outputs(flags, sources)
        # The first file is decoded while JAX and the model load, and each other while the network runs.
        recordings = one_ahead(load_audio, list(outputs))
        transcriber = Transcriber(**given(flags, "model"))
        transcriber.prepare(options)

    if transcriber.is_piano:
        _refuse_sheets(flags, list(outputs.values()))
    yield from folder_errors
    yield from output_errors
    transcribed = 0
    for recording, output in zip(recordings, outputs.values(), strict=True):
        try:
            _write_notes(flags, transcriber.transcribe, recording.result(), output=output, inputs=sources)
            transcribed += 1
        except InputError as error:
            yield error
    has_folder = any(isinstance(name, str) and Path(name).is_dir() for name in flags.inputs)
    if has_folder and sources and not flags.quiet:
        print(_batch_summary(transcribed, len(sources) - transcribed, skipped))


def _batch_summary(transcribed: int, failed: int, skipped: Sequence[Path]) -> str:
    summary = f"{transcribed} transcribed, {failed} failed, {len(skipped)} skipped"
    if not skipped:
        return summary
    names = [path.name for path in skipped[:_SKIPPED_NAMES_SHOWN]]
    more = ", ..." if len(skipped) > len(names) else ""
    return f"{summary} as not audio: {', '.join(names)}{more}"


def _writable_outputs(
    flags: argparse.Namespace, sources: Sequence[Path | BinaryIO]
) -> tuple[dict[Path | BinaryIO, Destination], list[InputError]]:
    """Each source's output; and an error in place of each that may not be written, so that it is never decoded."""
    outputs = {}
    errors = []
    for source, output in zip(sources, results.batch_outputs(flags, sources), strict=True):
        try:
            results.check_notes_output(flags, output, sources)
            outputs[source] = output
        except InputError as error:
            errors.append(error)
    return outputs, errors


def _refuse_sheets(flags: argparse.Namespace, outputs: Sequence[Destination]) -> None:
    from n2n_jax.notes.io.formats import check_output

    if any(check_output(output, flags.overwrite, flags.format) in defaults.SHEET_FORMATS for output in outputs):
        from n2n_jax.notes.notation.chart import PITCHED_SHEET_REFUSAL

        raise InputError(PITCHED_SHEET_REFUSAL)


def _audio_files(names: Sequence[str | BinaryIO]) -> tuple[list[Path | BinaryIO], list[Path], list[InputError]]:
    """The files named and the audio in the folders named, each once.

    Then the folders' other files, and an error for each folder that has no audio.
    """
    from n2n_jax.audio.reading import audio_folder

    sources: dict[object, Path | BinaryIO] = {}
    skipped = []
    errors = []
    for name in names:
        if not isinstance(name, str):
            sources[name] = name
        elif not Path(name).is_dir():
            sources[Path(name).resolve()] = Path(name)
        else:
            try:
                contents = audio_folder(Path(name))
            except InputError as error:
                errors.append(error)
                continue
            sources |= {path.resolve(): path for path in contents.audio}
            skipped += contents.other_files
    return list(sources.values()), skipped, errors


def _add_inpaint(commands: Any) -> None:
    parser = add_command(
        commands,
        "inpaint",
        _inpaint,
        "replace the drums of one span with hits that fit what surrounds it",
        "n2n inpaint take.wav --from 12 --to 13 -o take.mid",
        "n2n inpaint part.mid --from 6 --to 8 --creative --seed 2 -o varied.mid",
    )
    add_input(parser, "input", "audio or video, which is transcribed; or a file of notes", metavar="IN")
    add_audio_track(parser)
    add_from_drum_map(parser)
    parser.add_argument("--from", dest="start_seconds", type=float, required=True, metavar="SECONDS")
    parser.add_argument("--to", dest="end_seconds", type=float, required=True, metavar="SECONDS")
    parser.add_argument("--creative", action="store_true", help="draw a fresh idea in place of the likeliest hits")
    add_notes_output(parser)
    _add_detection_flags(parser)
    parser.add_argument(
        "--rhythm-model",
        metavar="MODEL",
        help=f"the model that fills the span (default: {defaults.RHYTHM_MODEL}, or some drum models' own sampler)",
    )
    _add_drum_model_flags(parser)


def _inpaint(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.inpainting import inpaint

    _write_notes(flags, inpaint, flags.input, output=results.destination(flags), inputs=[flags.input])


def _add_generate(commands: Any) -> None:
    parser = add_command(
        commands,
        "generate",
        _generate,
        "generate a drum part, or play on from one, with no audio",
        "n2n generate --seconds 30 --style funk --kit full --seed 3 -o idea.mid",
        "n2n generate --seconds 16 --continue part.mid -o longer.mid",
    )
    parser.add_argument("--seconds", type=float, required=True, metavar="S", help="how much to generate")
    parser.add_argument(
        "--style",
        metavar="GENRE",
        help=f"{', '.join(defaults.STYLES)} (default: the seed chooses, or the continued part's own)",
    )
    parser.add_argument("--meter", metavar="N/D", help="the time signature, such as 7/8 (default: 4/4, or the part's)")
    add_input(parser, "--continue", "a file of notes to play on from", dest="continue_from", metavar="PART")
    add_from_drum_map(parser)
    add_notes_output(parser)
    _add_kit(parser)
    add_model(parser, defaults.RHYTHM_MODEL)
    add_sampling(parser)
    add_notes_flags(parser, finds_bars=False)


def _generate(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.generating import generate

    inputs = [] if flags.continue_from is None else [flags.continue_from]
    _write_notes(flags, generate, flags.seconds, output=results.destination(flags), inputs=inputs)


def _add_refine(commands: Any) -> None:
    parser = add_command(
        commands,
        "refine",
        _refine,
        "correct a draft against the audio",
        "n2n refine take.wav --notes draft.mid -o take.mid",
    )
    add_input(parser, "input", "an audio or video file", metavar="IN")
    add_audio_track(parser)
    add_input(parser, "--notes", "MIDI, or a table of times and drum names", required=True, metavar="DRAFT")
    add_from_drum_map(parser)
    add_notes_output(parser)
    _add_detection_flags(parser)
    _add_drum_model_flags(parser)


def _refine(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.drums import refine

    inputs = [flags.input, flags.notes]
    _write_notes(flags, refine, flags.input, output=results.destination(flags), inputs=inputs)


def _add_find(commands: Any) -> None:
    parser = add_command(
        commands,
        "find",
        _find,
        "find every hit of the sounds that you have marked a few times",
        "n2n find song.wav --examples labels.txt -o hits.csv --plot",
    )
    add_input(parser, "input", "an audio or video file", metavar="IN")
    add_audio_track(parser)
    add_input(parser, "--examples", "rows of time,label; about five for each sound", required=True, metavar="LABELS")
    add_from_drum_map(parser)
    add_notes_output(parser)
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="X",
        help="from 0.01 to 1; lower finds more (default: the model's own)",
    )
    add_model(parser, defaults.FEW_SHOT_MODEL)
    add_notes_flags(parser)


def _find(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.finding import find

    output = results.destination(flags)
    inputs = [flags.input, flags.examples]
    detections = results.write_notes(flags, find, flags.input, output=output, inputs=inputs)
    counts = []
    for label, pitch in detections.pitches.items():
        count = sum(detections.label == label)
        counts.append(f"{count} {label} (pitch {pitch})")
    results.report(flags, output, ", ".join(counts))


def _add_convert(commands: Any) -> None:
    parser = add_command(
        commands,
        "convert",
        _convert,
        "write a file of notes in another format, as sheet music, or quantised",
        "n2n convert take.mid -o take.pdf",
        "n2n convert labels.csv --meter 7/8 --quantize -o take.mid",
    )
    add_input(parser, "input", "MIDI, JSON, or a table of notes", metavar="IN")
    add_notes_output(parser)
    add_grid_flags(parser)
    add_from_drum_map(parser)
    add_drum_map(parser)


def _convert(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.converting import convert

    output = results.destination(flags)
    results.check_notes_output(flags, output, [flags.input])
    notes = convert(flags.input, output, **keywords_for(convert, flags))
    results.report(flags, output, _summary(notes))


def _write_notes(
    flags: argparse.Namespace,
    call: Callable[..., Any],
    *arguments: Any,
    output: Destination,
    inputs: Sequence[Source],
) -> None:
    notes = results.write_notes(flags, call, *arguments, output=output, inputs=inputs)
    results.report(flags, output, _summary(notes))


def _summary(notes: Any) -> str:
    grid = "" if notes.bpm is None else f", {notes.bpm:.1f} BPM in {notes.meter}"
    return f"{len(notes)} notes{grid}"
