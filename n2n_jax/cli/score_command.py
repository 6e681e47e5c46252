"""`n2n score`."""

import argparse
import json
from typing import Any

from n2n_jax import defaults
from n2n_jax.cli.arguments import add_audio_track, add_command, add_from_drum_map, add_input, keywords_for


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "score",
        _score,
        "score notes or audio against a reference",
        "n2n score labels/ midi/",
        "n2n score song.mid song.wav",
        "n2n score real/ made/ --embedder vggish",
    )
    add_input(parser, "reference", "MIDI, labels, IDMT's XML or audio; or a folder of them", metavar="REFERENCE")
    add_input(parser, "estimate", "a file, or a folder of files with the same names", metavar="ESTIMATE")
    parser.add_argument(
        "--classes",
        metavar="NAME",
        help="5, 7, full, 18, 3, 3-folded or pitched (default: what suits the notes)",
    )
    parser.add_argument(
        "--tolerance",
        dest="tolerance_seconds",
        type=float,
        metavar="SECONDS",
        help=f"how far apart two onsets may be and still match (default: {defaults.TOLERANCE_SECONDS})",
    )
    add_from_drum_map(parser)
    parser.add_argument("--reference-drum-map", metavar="MAP", help="the same, for the reference alone")
    parser.add_argument("--estimate-drum-map", metavar="MAP", help="the same, for the estimate alone")
    parser.add_argument(
        "--embedder",
        metavar="MODEL",
        help=f"for audio: an imported VGGish or CLAP (default: {defaults.EMBEDDER})",
    )
    add_audio_track(parser)
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")


def _score(flags: argparse.Namespace) -> None:
    from n2n_jax.calls.scoring import score

    scores = score(flags.reference, flags.estimate, **keywords_for(score, flags))
    protocol = getattr(scores, "protocol", None)
    if flags.json:
        stated = {"protocol": protocol.as_dict()} if protocol else {}
        print(json.dumps({**scores.as_dict(), **stated}, indent=2))
    elif hasattr(scores, "rows"):
        _print_note_scores(scores)
    else:
        for name, value in scores.as_dict().items():
            print(f"{name:28}{round(value, 3):>10g}")


def _print_note_scores(scores: Any) -> None:
    print(f"{'':16}{'F':>6}{'precision':>11}{'recall':>8}{'reference':>11}{'estimated':>11}")
    for name, counts in scores.rows().items():
        ratios = f"{counts.f1:6.3f}{counts.precision:11.3f}{counts.recall:8.3f}"
        totals = f"{counts.reference:11}{counts.estimated:11}"
        print(f"{name:16}{ratios}{totals}")
    file_count = len(scores.per_file)
    if file_count > 1:
        mean_f1 = scores.as_dict()["f1_mean_over_files"]
        print(f"Mean F over {file_count} files: {mean_f1:.3f}")
    print(f"\n{scores.protocol}")
