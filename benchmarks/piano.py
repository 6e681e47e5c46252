"""The piano model's two decoders on MAPS's real piano, their speed, and what spoils the default one.

Usage: python benchmarks/piano.py DATA [MODEL]
"""

import dataclasses
import sys
from pathlib import Path

import mir_eval
import numpy as np
import soxr
from measuring import print_header, print_row, timed

import n2n_jax
from n2n_jax import Notes
from n2n_jax.audio.reading import read_mono
from n2n_jax.metrics.counts import Counts, total
from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.models.piano.config import DECODERS, SAMPLE_RATE
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.synthetic_data import rooms
from n2n_jax.tasks.builders.rendered_piano import clip_renderer
from n2n_jax.tasks.datasets.drum_layouts import mdb
from n2n_jax.tasks.datasets.pitched_layouts import maps

PIECE_SECONDS = 300
HELD_OUT_CLIPS = 24
PRESS_TOLERANCE_SECONDS = 0.2
SCORES = ("Onset F", "With offsets", "And velocity", "With releases", "And velocity")
VOICE = "accompaniment/vocadito/vocadito_1.ogg"
SPEECH = "accompaniment/librosa/198_209_0000.ogg"

Piece = tuple[np.ndarray, Notes]


def read_pieces(folder: Path, split: str = "test") -> list[Piece]:
    return [(take.read_audio(SAMPLE_RATE), take.read_notes()) for take in maps(folder) if take.split == split]


def held_out_pieces(data: Path, seed: int = 0) -> list[Piece]:
    """Pedalled performances from the validation split, on the piano that is kept out of training, each in a room."""
    renderer = dataclasses.replace(clip_renderer(data, "validation"), songs={}, recorded_notes={})
    pieces = []
    for rng in np.random.default_rng(seed).spawn(HELD_OUT_CLIPS):
        clip = renderer.perform(rng)
        pieces.append((rooms.record(clip.samples, SAMPLE_RATE, rng), clip.notes))
    return pieces


def press_counts(true: list[PedalledNotes], found: list[PedalledNotes]) -> Counts:
    counts = []
    for reference, estimate in zip(true, found, strict=True):
        presses = reference.pedal_seconds[:, 0]
        presses = presses[presses >= 0]
        matches = mir_eval.util.match_events(presses, estimate.pedal_seconds[:, 0], PRESS_TOLERANCE_SECONDS)
        counts.append(Counts(len(matches), len(presses), len(estimate.pedal_seconds)))
    return total(counts)


def transcribe(pieces: list[Piece], model: str, decoder: str | None = None) -> list[Notes]:
    transcriber = n2n_jax.Transcriber(model)
    pedal = transcriber.model.config.hears_pedal
    return [transcriber.transcribe(audio, SAMPLE_RATE, decoder=decoder, pedal=pedal) for audio, _ in pieces]


def f_measures(pieces: list[Piece], found: list[Notes]) -> list[float]:
    """Without a pedal, a note's release is its offset."""
    scores = score_notes([notes for _, notes in pieces], found)
    rows = list(scores.rows().values())
    return [counts.f1 for counts in (rows if scores.by_release else rows + rows[1:])]


def without_piano(data: Path) -> dict[str, np.ndarray]:
    drums = [take.read_audio(SAMPLE_RATE) for take in mdb(data / "mdb")]
    rngs = np.random.default_rng(0).spawn(6)
    return {
        "MDB's drum tracks": np.concatenate(drums),
        "A singer": read_mono(data / VOICE, SAMPLE_RATE),
        "Speech, which was heard in training": read_mono(data / SPEECH, SAMPLE_RATE),
        "Hiss and hum": np.concatenate([1e-3 * rooms.background(10 * SAMPLE_RATE, SAMPLE_RATE, rng) for rng in rngs]),
    }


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
        scores = f_measures(pieces, transcribe(pieces, model, decoder))
        _, seconds = timed(n2n_jax.transcribe, long_piece, SAMPLE_RATE, model=model, decoder=decoder)
        print_row(f"`{decoder}`", *scores, round(PIECE_SECONDS / seconds))

    voice = read_mono(Path(data, VOICE), SAMPLE_RATE)
    conditions = {
        "Four other pieces, from across the room": read_pieces(Path(data, "maps_room")),
        "40 cents flat": [detuned(piece, -40) for piece in pieces],
        "40 cents sharp": [detuned(piece, 40) for piece in pieces],
        "With a voice as loud as the piano": [with_voice(piece, voice) for piece in pieces],
    }
    print_header("The default decoder", *SCORES)
    for name, spoilt in conditions.items():
        print_row(name, *f_measures(spoilt, transcribe(spoilt, model)))

    rendered = held_out_pieces(Path(data))
    print_header("Rendered on the held-out piano", *SCORES, "Presses")
    for decoder in DECODERS:
        found = transcribe(rendered, model, decoder)
        has_pedal = isinstance(found[0], PedalledNotes)
        presses = press_counts([notes for _, notes in rendered], found).f1 if has_pedal else "none"
        print_row(f"`{decoder}`", *f_measures(rendered, found), presses)

    print_header("No piano", "Notes a minute")
    for name, audio in without_piano(Path(data)).items():
        notes = n2n_jax.transcribe(audio, SAMPLE_RATE, model=model)
        print_row(name, len(notes) * 60 * SAMPLE_RATE / len(audio), decimals=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
