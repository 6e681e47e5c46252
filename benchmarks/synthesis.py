"""`synthesize` on MIDI that it has not trained on, judged by librosa and against a SoundFont that it learned.

Usage: python benchmarks/synthesis.py DATA [MODEL]
"""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

import librosa
import numpy as np
from measuring import print_header, print_row, timed
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import n2n_jax
from n2n_jax import Notes
from n2n_jax.calls.judging import DEFAULT_EMBEDDER, as_embedder, embed
from n2n_jax.metrics.audio_scores import frechet_distance
from n2n_jax.metrics.counts import TOLERANCE_SECONDS, Counts, match_onsets
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, SynthConfig
from n2n_jax.models.spectrogram_diffusion.synthesizer import LEAD_IN_FRAMES
from n2n_jax.notes.instruments import in_classes
from n2n_jax.store import folders
from n2n_jax.synthetic_data import arrangements, soundfonts
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE as RATE
from n2n_jax.tasks.datasets.pitched_layouts import split_by_name

SECONDS = 8
SONG_SECONDS = 21
HOP = 160
LIBROSA_RATE = 22050
C2_HZ = 65.41
# Piano, guitar, violin, trumpet, clarinet and flute.
MELODY_PROGRAMS = (0, 24, 40, 56, 71, 73)
PITCHED_PROGRAMS = {"piano": 0, "bass": 33, "strings": 48}

# From notes and a length in seconds to samples.
Player = Callable[[Notes, int], np.ndarray]


def songs_of(data: Path, split: str) -> list[Notes]:
    songs = []
    for path in sorted(data.glob("midi/songs/**/*.mid")):
        if split_by_name(path.stem) != split:
            continue
        notes = in_classes(n2n_jax.read_notes(path))
        if len(notes) > 200:
            songs.append(notes)
    return songs


def lines_of(songs: list[Notes], count: int) -> list[Notes]:
    """Excerpts of single parts, cut down to their top notes, at least 0.15 s apart and 0.1 s long."""
    rng = np.random.default_rng(0)
    lines = []
    while len(lines) < count:
        # Songs take turns, but one that has no such line must not hold the rest up.
        is_in_turn = rng.random() < 0.9
        index = len(lines) % len(songs) if is_in_turn else rng.integers(len(songs))
        song = songs[index]
        program = rng.choice(song.program)
        part = song[~song.is_drum & (song.program == program)]
        if not len(part):
            continue
        part = arrangements.excerpt(part, SECONDS - 1, rng)
        gaps_after = np.diff(part.onset_seconds, append=np.inf)
        line = part[gaps_after > 0.15]
        if len(line) >= 8:
            lines.append(as_a_melody(line))
    return lines


def as_a_melody(line: Notes) -> Notes:
    """One note at a time, at one velocity, in the octave around G4."""
    earliest_ends = line.onset_seconds + 0.1
    latest_ends = [*line.onset_seconds[1:], SECONDS - 0.5]
    ends = np.clip(line.offset_seconds, earliest_ends, latest_ends)
    octaves = round((67 - np.median(line.pitch)) / 12)
    pitch = line.pitch + 12 * octaves
    melody = line.replace(offset_seconds=ends, pitch=pitch, velocity=90)
    return melody.shifted(0.2)


def parts_of(songs: list[Notes], count: int) -> list[tuple[str, Notes]]:
    """The same lines on each pitched instrument, the bass's two octaves down, and as many drum parts."""
    parts = []
    for line in lines_of(songs, count):
        for name, program in PITCHED_PROGRAMS.items():
            semitones = -24 if name == "bass" else 0
            part = line.replace(program=program, pitch=line.pitch + semitones)
            parts.append((name, part))

    rng = np.random.default_rng(0)
    drum_parts = [song[song.is_drum] for song in songs if song.is_drum.sum() > 100]
    for index in range(count):
        drums = drum_parts[index % len(drum_parts)]
        part = arrangements.excerpt(drums, SECONDS - 1, rng)
        parts.append(("drums", part))
    return parts


def right_pitches(line: Notes, audio: np.ndarray) -> list[bool]:
    """For each note, whether its pitch class is the strongest once its attack is over."""
    chroma = librosa.feature.chroma_cqt(
        y=audio, sr=RATE, hop_length=HOP, fmin=C2_HZ, n_octaves=5, bins_per_octave=12, tuning=0
    )
    are_right = []
    for onset, offset, pitch in zip(line.onset_seconds, line.offset_seconds, line.pitch, strict=True):
        first_frame = round((onset + 0.03) * RATE / HOP)
        end_frame = round(offset * RATE / HOP)
        strengths = chroma[:, first_frame:end_frame].mean(axis=1)
        are_right.append(strengths.argmax() == pitch % 12)
    return are_right


def onset_counts(line: Notes, audio: np.ndarray) -> Counts:
    """At librosa's usual rate. At ours, its frames are so long that even the SoundFont's onsets are missed."""
    resampled = librosa.resample(audio, orig_sr=RATE, target_sr=LIBROSA_RATE)
    detected = librosa.onset.onset_detect(y=resampled, units="time")
    matches = match_onsets(line.onset_seconds, detected, TOLERANCE_SECONDS)
    return Counts(len(matches), len(line), len(detected))


def timbre(audio: np.ndarray) -> np.ndarray:
    """Each MFCC's mean, spread and rate of change."""
    peak = np.abs(audio).max()
    mfcc = librosa.feature.mfcc(y=audio / peak, sr=RATE, n_mfcc=13)
    change = np.abs(np.diff(mfcc))
    return np.concatenate(
        [
            mfcc.mean(axis=1),
            mfcc.std(axis=1),
            change.mean(axis=1),
        ]
    )


def jumps(audio: np.ndarray, config: SynthConfig) -> tuple[np.ndarray, np.ndarray]:
    """In dB, of the level and of the spectrum across each boundary between frames; and which of those are seams."""
    log_mel = config.codec.unscale(config.codec.encode(audio))
    decibels = log_mel * 20 / np.log(10)
    frame_power = np.sum(10 ** (decibels / 10), axis=1)
    level_db = 10 * np.log10(frame_power)
    level_jumps = np.abs(np.diff(level_db))
    bin_jumps = np.abs(np.diff(decibels, axis=0))
    sizes = np.stack([level_jumps, bin_jumps.mean(axis=1)], axis=1)
    later_frame = np.arange(1, len(decibels)) + LEAD_IN_FRAMES
    is_seam = later_frame % config.target_frames == 0
    return sizes, is_seam


def describe_jumps(sizes: np.ndarray) -> str:
    level_db, spectrum_db = sizes.mean(axis=0)
    return f"{level_db:.2f}, {spectrum_db:.2f}"


def play_soundfont(gain: float, notes: Notes, seconds: int) -> np.ndarray:
    return arrangements.play(notes, soundfonts.FLUID, seconds) * gain


def play_network(model: str, steps: int | None, notes: Notes, seconds: int) -> np.ndarray:
    audio = n2n_jax.synthesize(notes, model=model, steps=steps)
    return librosa.util.fix_length(audio.samples, size=seconds * RATE)


def play_songs(songs: list[Notes], play: Player) -> list[np.ndarray]:
    return [play(song, SONG_SECONDS) for song in songs]


def melody_scores(melodies: list[Notes], play: Player) -> tuple[float, float]:
    """The share of notes in the right pitch class, and onset F."""
    are_right = []
    onsets = Counts()
    for melody in melodies:
        audio = play(melody, SECONDS)
        are_right += right_pitches(melody, audio)
        onsets += onset_counts(melody, audio)
    return float(np.mean(are_right)), onsets.f1


def timbres_and_names(parts: list[tuple[str, Notes]], play: Player) -> tuple[list[np.ndarray], list[str]]:
    timbres = [timbre(play(notes, SECONDS)) for _, notes in parts]
    names = [name for name, _ in parts]
    return timbres, names


def instrument_classifier(data: Path, soundfont: Player) -> Pipeline:
    parts = parts_of(songs_of(data, "train"), 15)
    timbres, names = timbres_and_names(parts, soundfont)
    classifier = make_pipeline(StandardScaler(), LogisticRegression())
    return classifier.fit(timbres, names)


def main(data: str, model: str = "synth") -> None:
    folder = folders.find_model(model)
    config = folders.read_config(folder, FAMILY, SynthConfig)
    soundfont = functools.partial(play_soundfont, config.output_gain)
    players = {
        "The SoundFont": soundfont,
        "Note head alone": functools.partial(play_network, model, 0),
        "`synthesize`": functools.partial(play_network, model, None),
    }
    classifier = instrument_classifier(Path(data), soundfont)
    embedder = as_embedder(DEFAULT_EMBEDDER)

    def embeddings(recordings: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([embed(embedder, audio, RATE) for audio in recordings])

    unseen = songs_of(Path(data), "validation")
    melodies = []
    for index, line in enumerate(lines_of(unseen, 18)):
        program = MELODY_PROGRAMS[index % len(MELODY_PROGRAMS)]
        melodies.append(line.replace(program=program))
    parts = parts_of(unseen, 10)
    rng = np.random.default_rng(0)
    songs = [arrangements.excerpt(song, SONG_SECONDS, rng) for song in unseen[:10]]
    true_embeddings = embeddings(play_songs(songs, soundfont))

    print_header(
        "",
        "Pitch class",
        "Onset F",
        "Instrument",
        "Jumps at seams, dB",
        "Jumps within, dB",
        f"FAD, {embedder.name}",
        "Times real time",
    )
    for name, play in players.items():
        pitch_accuracy, onset_f = melody_scores(melodies, play)
        made, seconds = timed(play_songs, songs, play)
        song_jumps = [jumps(audio, config) for audio in made]
        sizes, is_seam = map(np.concatenate, zip(*song_jumps, strict=True))
        timbres, instruments = timbres_and_names(parts, play)
        print_row(
            name,
            pitch_accuracy,
            onset_f,
            classifier.score(timbres, instruments),
            describe_jumps(sizes[is_seam]),
            describe_jumps(sizes[~is_seam]),
            frechet_distance(true_embeddings, embeddings(made)),
            round(SONG_SECONDS * len(songs) / seconds),
        )
    note_count = sum(map(len, melodies))
    seam_count = is_seam.sum()
    print(f"\n{note_count} melody notes, {len(parts)} parts, {seam_count} seams, {len(true_embeddings)} embeddings.")


if __name__ == "__main__":
    main(*sys.argv[1:])
