"""Whole-process time and memory of `n2n transcribe` beside the baseline. Run it on an idle machine.

Usage: python benchmarks/speed.py
Exits with 1 if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile

HERE = Path(__file__).parent
# How many times as fast as the baseline a warm run must be, by seconds of audio.
SPEEDUP_TARGETS = {30: 1.5, 600: 2.0}
HOUR_MEMORY_TARGET_MB = 1000
REPEATS = 3
# A child's peak memory counts its parent's at the fork, so a small process does the measuring.
MEASURE = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1.024e-3))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run(command: list[object]) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    seconds, megabytes = subprocess.check_output([sys.executable, "-c", MEASURE, *map(str, command)]).split()
    return float(seconds), float(megabytes)


def write_loop(path: Path, seconds: int) -> None:
    samples, rate = soundfile.read(HERE.parent / "examples/groove.flac")
    with soundfile.SoundFile(path, "w", rate, 2) as file:
        for _ in range(seconds // 10):
            file.write(samples[: 10 * rate, None] * [1, 0.8])


def main(folder: Path) -> int:
    os.environ["N2N_CACHE_DIR"], audio, missed = str(folder / "cache"), folder / "loop.wav", False
    ours = [Path(sys.executable).with_name("n2n"), "transcribe", audio, "--overwrite"]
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
    return int(missed or megabytes > HOUR_MEMORY_TARGET_MB)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
