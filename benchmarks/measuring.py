"""Time, memory and tables, as every benchmark takes and prints them."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import soundfile

N2N = Path(sys.executable).with_name("n2n")
EXAMPLES = Path(__file__).parent.parent / "examples"
# A child's peak memory counts its parent's at the fork, so a small process does the measuring.
_MEASURE = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1.024e-3))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run(command: list[object]) -> tuple[float, float]:
    """A whole process's seconds, and peak megabytes."""
    seconds, megabytes = subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, command)]).split()
    return float(seconds), float(megabytes)


def timed(function: Callable, *arguments: object, **keywords: object) -> tuple[object, float]:
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def write_loop(path: Path, seconds: int) -> None:
    """The example's drums, over and over, in stereo."""
    samples, rate = soundfile.read(EXAMPLES / "groove.flac")
    with soundfile.SoundFile(path, "w", rate, 2) as file:
        for _ in range(seconds // 10):
            file.write(samples[: 10 * rate, None] * [1, 0.8])


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_row(*cells: object, decimals: int = 3) -> None:
    texts: Iterable[str] = (f"{cell:.{decimals}f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
