"""`n2n score`."""

import argparse
import json
from typing import Any

from n2n_jax.cli.arguments import add_command, given


def add_commands(commands: Any) -> None:
    score = add_command(
        commands,
        "score",
        _score,
        "score notes or audio against a reference",
        "n2n score labels/ midi/",
        "n2n score song.mid song.wav",
        "n2n score real/ made/ --embedder vggish",
    )
    score.add_argument("reference", metavar="REFERENCE", help="MIDI, labels, IDMT's XML or audio; or a folder of them")
    score.add_argument("estimate", metavar="ESTIMATE", help="a file, or a folder of files with the same names")
    score.add_argument(
        "--classes", metavar="NAME", help="5, 7, 18, 3, 3-folded or pitched (default: what suits the notes)"
    )
    score.add_argument("--tolerance", dest="tolerance_seconds", type=float, metavar="SECONDS", help="(default: 0.05)")
    score.add_argument("--embedder", metavar="MODEL", help="for audio: an imported VGGish or CLAP (default: few_shot)")
    score.add_argument("--json", action="store_true", help="print the scores as JSON")


def _score(options: argparse.Namespace) -> None:
    from n2n_jax.calls.scoring import score

    scores: Any = score(
        options.reference, options.estimate, **given(options, "classes", "tolerance_seconds", "embedder")
    )
    if options.json:
        print(json.dumps(scores.as_dict(), indent=2))
    elif hasattr(scores, "rows"):
        print(f"{'':16}{'F':>6}{'precision':>11}{'recall':>8}{'reference':>11}{'estimated':>11}")
        for name, counts in scores.rows().items():
            ratios = f"{counts.f1:6.3f}{counts.precision:11.3f}{counts.recall:8.3f}"
            print(f"{name:16}{ratios}{counts.reference:11}{counts.estimated:11}")
        if len(scores.per_file) > 1:
            print(f"Mean F over {len(scores.per_file)} files: {scores.as_dict()['f1_mean_over_files']:.3f}")
    else:
        print("\n".join(f"{name:28}{round(value, 3):>10g}" for name, value in scores.as_dict().items()))
