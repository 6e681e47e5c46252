"""Whole-process time and memory of `n2n transcribe` beside the baseline. Run it on an idle machine.

Usage: python benchmarks/speed.py
Exits with 2 if a target is missed.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from measuring import N2N, run, write_loop

HERE = Path(__file__).parent
# How many times as fast as the baseline a warm run must be, by seconds of audio.
SPEEDUP_TARGETS = {30: 1.5, 600: 2.0}
HOUR_MEMORY_TARGET_MB = 1000
REPEATS = 3


def main(folder: Path) -> int:
    os.environ["N2N_CACHE_DIR"], audio, missed = str(folder / "cache"), folder / "loop.wav", False
    ours = [N2N, "transcribe", audio, "--overwrite"]
    baseline = [sys.executable, HERE / "crnn_baseline.py", audio]
    write_loop(audio, 30)
    print("| Audio | n2n | Baseline | Times as fast |\n|---|---|---|---|")
    print("| 30 s, first run | {:.2f} s, {:.0f} MB | | |".format(*run(ours)), flush=True)
    run(baseline)
    for seconds, target in SPEEDUP_TARGETS.items():
        write_loop(audio, seconds)
        # In turn, so that a change in the machine's load falls on both.
        mine, theirs = map(
            statistics.median_low, zip(*((run(ours), run(baseline)) for _ in range(REPEATS)), strict=True)
        )
        missed |= theirs[0] / mine[0] < target
        print(
            "| {} s | {:.2f} s, {:.0f} MB | {:.2f} s, {:.0f} MB | {:.1f} |".format(
                seconds, *mine, *theirs, theirs[0] / mine[0]
            ),
            flush=True,
        )
    write_loop(audio, 3600)
    seconds_taken, megabytes = run(ours)
    print(f"| 1 hour | {seconds_taken:.1f} s, {megabytes:.0f} MB | | |")
    return 2 * (missed or megabytes > HOUR_MEMORY_TARGET_MB)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
