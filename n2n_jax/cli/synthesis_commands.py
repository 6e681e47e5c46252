"""The commands that turn notes into audio."""

import argparse
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from n2n_jax.cli.arguments import add_command, add_model, add_output, add_sampling, given
from n2n_jax.cli.results import refuse_inputs, shows_progress


def add_commands(commands: Any) -> None:
    synthesize = add_command(
        commands, "synthesize", _synthesize, "turn any MIDI file into audio", "n2n synthesize song.mid -o song.wav"
    )
    synthesize.add_argument("input", metavar="IN", help="a MIDI file, or a table of notes")
    synthesize.add_argument(
        "--vocoder", help="griffin-lim, an .onnx file or an inverter's folder (default: the model's own)"
    )

    render = add_command(
        commands,
        "render-drums",
        _render_drums,
        "play a drum part in the sound of a reference recording",
        "n2n render-drums groove.mid --reference kit.wav -o groove.wav",
        "n2n render-drums take.wav --reference kit.wav -o replayed.wav",
    )
    render.add_argument("input", metavar="IN", help="drum MIDI or labels; or audio, which is transcribed first")
    render.add_argument("--reference", required=True, metavar="KIT", help="a few seconds or more of drums alone")
    render.add_argument("--tap", action="store_true", help="use only the rhythm, and let the model choose the drums")
    render.add_argument("--bpm", type=float, metavar="X", help="play at this tempo (default: the part's own)")

    for parser, model in ((synthesize, "synth"), (render, "beat")):
        add_output(parser, "a .wav or .flac file")
        add_model(parser, model)
        add_sampling(parser)


def _synthesize(options: argparse.Namespace) -> None:
    from n2n_jax.calls.synthesizing import synthesize

    _write(options, functools.partial(synthesize, **given(options, "vocoder")), [options.input])


def _render_drums(options: argparse.Namespace) -> None:
    from n2n_jax.calls.synthesizing import render_drums

    call = functools.partial(render_drums, **given(options, "reference", "tap", "bpm"))
    _write(options, call, [options.input, options.reference])


def _write(options: argparse.Namespace, call: Callable[..., Any], inputs: Sequence[str]) -> None:
    from n2n_jax.audio.writing import check_audio_output

    output = Path(options.output)
    refuse_inputs(output, list(map(Path, inputs)))
    check_audio_output(output, options.overwrite)
    audio = call(options.input, progress=shows_progress(options), **given(options, "model", "steps", "seed"))
    audio.write(output, overwrite=options.overwrite)
    if not options.quiet:
        print(f"{output}: {audio.seconds:.1f} s at {audio.sample_rate} Hz")
