"""The piano model's two decoders on MAPS's real piano, their speed, and what spoils the default one.

Usage: python benchmarks/piano.py DATA [MODEL]
"""

import sys
from pathlib import Path

import numpy as np
import soxr
from measuring import print_header, print_row, timed

import n2n_jax
from n2n_jax import Notes
from n2n_jax.audio.reading import read_mono
from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.models.piano.config import DECODERS, SAMPLE_RATE
from n2n_jax.tasks.datasets.pitched_layouts import maps

PIECE_SECONDS = 300
SCORES = ("Onset F", "With offsets", "And velocity")

Piece = tuple[np.ndarray, Notes]


def read_pieces(folder: Path) -> list[Piece]:
    return [(take.read_audio(SAMPLE_RATE), take.read_notes()) for take in maps(folder) if take.split == "test"]


def f_measures(pieces: list[Piece], model: str, decoder: str | None = None) -> list[float]:
    found = [n2n_jax.transcribe(audio, SAMPLE_RATE, model=model, decoder=decoder) for audio, _ in pieces]
    scores = score_notes([notes for _, notes in pieces], found)
    return [counts.f1 for counts in scores.rows().values()]


def detuned(piece: Piece, cents: float) -> Piece:
    """Played faster or slower, as a tape would be."""
    audio, notes = piece
    speed = 2 ** (cents / 1200)
    times = {"onset_seconds": notes.onset_seconds / speed, "offset_seconds": notes.offset_seconds / speed}
    return soxr.resample(audio, SAMPLE_RATE * speed, SAMPLE_RATE), notes.replace(**times)


def with_voice(piece: Piece, voice: np.ndarray) -> Piece:
    """As loud as the piano, by RMS."""
    audio, notes = piece
    voice = np.resize(voice, len(audio))
    return audio + voice * audio.std() / voice.std(), notes


def main(data: str, model: str = "piano") -> None:
    pieces = read_pieces(Path(data, "maps"))
    long_piece = np.resize(np.concatenate([audio for audio, _ in pieces]), PIECE_SECONDS * SAMPLE_RATE)
    print_header("Decoder", *SCORES, "Times real time, on five minutes")
    for decoder in DECODERS:
        scores = f_measures(pieces, model, decoder)
        _, seconds = timed(n2n_jax.transcribe, long_piece, SAMPLE_RATE, model=model, decoder=decoder)
        print_row(f"`{decoder}`", *scores, round(PIECE_SECONDS / seconds))

    voice = read_mono(Path(data, "accompaniment/vocadito/vocadito_1.ogg"), SAMPLE_RATE)
    conditions = {
        "Four other pieces, from across the room": read_pieces(Path(data, "maps_room")),
        "40 cents flat": [detuned(piece, -40) for piece in pieces],
        "40 cents sharp": [detuned(piece, 40) for piece in pieces],
        "With a voice as loud as the piano": [with_voice(piece, voice) for piece in pieces],
    }
    print_header("The default decoder", *SCORES)
    for name, spoilt in conditions.items():
        print_row(name, *f_measures(spoilt, model))


if __name__ == "__main__":
    main(*sys.argv[1:])
