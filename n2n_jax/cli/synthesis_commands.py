"""The commands that turn notes into audio: `synthesize` and `render-drums`."""

import argparse
from typing import Any

from n2n_jax import defaults
from n2n_jax.cli.arguments import (
    add_audio_output,
    add_audio_track,
    add_command,
    add_from_drum_map,
    add_input,
    add_model,
    add_sampling,
)
from n2n_jax.cli.results import destination, write_audio


def add_commands(commands: Any) -> None:
    _add_synthesize(commands)
    _add_render_drums(commands)


def _add_synthesize(commands: Any) -> None:
    parser = add_command(
        commands,
        "synthesize",
        _synthesize,
        "turn any MIDI file into audio",
        "n2n synthesize song.mid -o song.wav",
    )
    add_input(parser, "input", "a MIDI file, or a table of notes", metavar="IN")
    add_from_drum_map(parser)
    add_input(parser, "--reference", "a recording whose colour the piece goes on in", metavar="SOUND")
    add_audio_track(parser)
    parser.add_argument(
        "--vocoder",
        help="griffin-lim, an .onnx file or an inverter's folder (default: the model's own)",
    )
    add_audio_output(parser)
    add_model(parser, defaults.SYNTH_MODEL)
    add_sampling(parser)


def _synthesize(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.synthesizing import synthesize

    inputs = [source for source in (flags.input, flags.reference) if source is not None]
    write_audio(flags, synthesize, flags.input, output=destination(flags), inputs=inputs)


def _add_render_drums(commands: Any) -> None:
    parser = add_command(
        commands,
        "render-drums",
        _render_drums,
        "play a drum part in the sound of a reference recording",
        "n2n render-drums groove.mid --reference kit.wav -o groove.wav",
        "n2n render-drums take.wav --reference kit.wav -o replayed.wav",
    )
    add_input(parser, "input", "drum MIDI or labels; or audio, which is transcribed first", metavar="IN")
    add_from_drum_map(parser)
    add_input(parser, "--reference", "a few seconds or more of drums alone", required=True, metavar="KIT")
    add_audio_track(parser)
    parser.add_argument("--tap", action="store_true", help="use only the rhythm, and let the model choose the drums")
    parser.add_argument("--bpm", type=float, metavar="X", help="play at this tempo (default: the part's own)")
    add_audio_output(parser)
    add_model(parser, defaults.BEAT_MODEL)
    add_sampling(parser)


def _render_drums(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.synthesizing import render_drums

    inputs = [flags.input, flags.reference]
    write_audio(flags, render_drums, flags.input, output=destination(flags), inputs=inputs)
