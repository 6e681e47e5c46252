"""Every inference command on a usual input and on ten times as much, as whole processes with a warm cache.

Usage: python benchmarks/scaling.py DATA
Exits with 2 if the longer input takes over ten times as long, or 1.5 times the memory.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from measuring import EXAMPLES, N2N, print_header, print_row, run, write_loop

from n2n_jax import Notes, read_notes

USUAL_SECONDS = 120


def commands(data: Path, folder: Path, seconds: int) -> dict[str, list[object]]:
    def looped(notes: Notes, period: int, name: str) -> Path:
        repeats = [notes.between(0, period).shifted(start) for start in range(0, seconds, period)]
        Notes.concatenate(repeats).write(folder / name)
        return folder / name

    folder.mkdir()
    drums, piano, examples = folder / "drums.wav", folder / "piano.wav", folder / "examples.csv"
    write_loop(drums, seconds)
    samples, rate = soundfile.read(min(path for path in data.glob("maps/real/*") if path.suffix != ".tsv"))
    soundfile.write(piano, np.resize(samples, seconds * rate), rate)
    hits = read_notes(EXAMPLES / "groove.mid")
    hits[hits.pitch == 36][:5].write(examples)
    groove = looped(hits, 10, "groove.mid")
    song = looped(read_notes(min(data.glob("midi/songs/**/*.mid"))), 10, "song.mid")
    notes, audio = (["-o", folder / f"result{suffix}", "--overwrite"] for suffix in (".mid", ".wav"))
    return {
        "transcribe": ["transcribe", drums, *notes],
        "transcribe --model piano": ["transcribe", piano, "--model", "piano", *notes],
        "inpaint": ["inpaint", drums, "--from", 5, "--to", 5 + seconds / USUAL_SECONDS, *notes],
        "refine": ["refine", drums, "--notes", groove, *notes],
        "generate": ["generate", "--seconds", seconds / 4, *notes],
        "find": ["find", drums, "--examples", examples, *notes],
        "synthesize": ["synthesize", song, *audio],
        "render-drums": ["render-drums", groove, "--reference", EXAMPLES / "groove.flac", *audio],
        "score": ["score", groove, groove],
    }


def main(data: Path, folder: Path) -> int:
    os.environ["N2N_CACHE_DIR"], missed = str(folder / "cache"), False
    sizes = [commands(data, folder / str(seconds), seconds) for seconds in (10, USUAL_SECONDS, 10 * USUAL_SECONDS)]
    print_header("Command", "Usual", "Ten times as much", "Time ratio", "Memory ratio")
    for name in sizes[0]:
        _, usual, large = (run([N2N, *size[name]]) for size in sizes)
        time_ratio, memory_ratio = np.divide(large, usual)
        missed |= bool(time_ratio > 10 or memory_ratio >= 1.5)
        measured = ("{:.1f} s, {:.0f} MB".format(*pair) for pair in (usual, large))
        print_row(f"`{name}`", *measured, time_ratio, memory_ratio, decimals=2)
    return 2 * missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1]), Path(scratch)))
