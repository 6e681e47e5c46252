"""Music without drums, as spectrograms with beats: MIDI songs through SoundFonts, and real recordings."""

import dataclasses
from pathlib import Path

import numpy as np
import soxr
from jaxtyping import Float

from n2n_jax.audio.loudness import loudness_db, to_decibels, to_power
from n2n_jax.audio.reading import read_mono
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.errors import InputError
from n2n_jax.notes.io.midi_reading import read_midi
from n2n_jax.notes.io.midi_writing import encode_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import effects, soundfonts
from n2n_jax.synthetic_data.draws import draw_one, log_uniform
from n2n_jax.synthetic_data.performances import playable
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE, Samples

Power = Float[np.ndarray, "frames bins"]

BASS_PROGRAMS = range(32, 40)
_EXCERPT_SECONDS = 30.0
_SHORTEST_SECONDS = 15.0
_FEWEST_NOTES = 50
_FONTS = (soundfonts.FLUID,) * 3 + (soundfonts.TIM,) * 2
# From here on General MIDI's programs are drums and effects, which would be unlabelled hits.
_FIRST_PERCUSSIVE_PROGRAM = 112
_TIMPANI = 47
_MELODIC_CHANNELS = 15
# Keyboards and guitars, which game music uses less than bands do.
_BAND_PROGRAMS = (0, 1, 4, 7, 16, 18, 24, 25, 25, 26, 27, 27, 28, 29, 30, 61)
_GUITAR_STEMS = soundfonts.SYSTEM_SHARE / "games/fretsonfire/data/songs"
_PIECE_SECONDS = 20.0
RECORDING_SUFFIXES = (".ogg", ".flac", ".wav", ".mp3")
# However short a recording is, it is heard at this many speeds; and however long, it gives no more pieces than this.
_FEWEST_PIECES = 7
_MOST_PIECES = 11


@dataclasses.dataclass(frozen=True)
class Song:
    band_power: Power  # Scaled to a loudness of 0 dB.
    # The drum part that was left out of the sound, if there is one.
    hits: Notes
    beat_seconds: Float[np.ndarray, "beats"]


def power_loudness_db(power: Power) -> float:
    frame_power = power.sum(axis=1)
    return loudness_db(frame_power)


def at_unit_loudness(power: Power) -> Power:
    gain_db = np.float32(-power_loudness_db(power))
    return power * to_power(gain_db)


def render_song(path: Path, spectrogram: MelSpectrogram, rng: np.random.Generator) -> Song | None:
    """An excerpt of a MIDI song's band, with its own drum part beside it. None if too little of it sounds."""
    notes = read_midi(path)
    if not len(notes) or notes.beat_seconds is None:
        return None
    latest_start = max(notes.onset_seconds[-1] - _EXCERPT_SECONDS, 0)
    start = rng.uniform(0, latest_start)
    excerpt = notes.between(start, start + _EXCERPT_SECONDS)
    excerpt = excerpt.shifted(-start)
    band = _pitched_parts(excerpt)
    if len(band) < _FEWEST_NOTES or band.onset_seconds[-1] < _SHORTEST_SECONDS:
        return None
    audio = _play_band(band, rng)
    power = at_unit_loudness(spectrogram.power(audio))
    return Song(power, playable(excerpt), notes.beat_seconds - start)


def _pitched_parts(notes: Notes) -> Notes:
    """As many as one MIDI file has channels for."""
    is_percussive = notes.program >= _FIRST_PERCUSSIVE_PROGRAM
    is_timpani = notes.program == _TIMPANI
    band = notes[~(notes.is_drum | is_percussive | is_timpani)]
    programs = np.unique(band.program)[:_MELODIC_CHANNELS]
    return band[np.isin(band.program, programs)]


def _play_band(band: Notes, rng: np.random.Generator) -> Samples:
    is_rearranged = rng.random() < 0.6
    if is_rearranged:
        band = _for_a_rock_band(band, rng)
    offsets = np.minimum(band.offset_seconds, _EXCERPT_SECONDS)
    band = band.replace(offset_seconds=offsets)
    font = draw_one(_FONTS, rng)
    audio = soundfonts.play(encode_midi(band), font)
    last_onset_sample = round(band.onset_seconds[-1] * SAMPLE_RATE)
    audio = audio[:last_onset_sample]
    is_driven = rng.random() < 0.5
    if is_driven:
        audio = effects.saturate(audio, rng)
    return effects.reverberate(audio, rng)


def recording_paths(accompaniment: Path) -> list[Path]:
    """The recordings under `accompaniment`, and the guitar stems that `make sounds` installs."""
    if not _GUITAR_STEMS.is_dir():
        raise InputError(f"{_GUITAR_STEMS} is missing; `make sounds` installs it")
    visible = sorted(accompaniment.rglob("[!.]*"))
    recordings = [path for path in visible if path.suffix.lower() in RECORDING_SUFFIXES]
    if not recordings:
        raise InputError(f"{accompaniment}: holds no recordings of music without drums")
    guitar_stems = sorted(_GUITAR_STEMS.glob("*/*/guitar.ogg"))
    return recordings + guitar_stems


def recorded_songs(path: Path, spectrogram: MelSpectrogram, rng: np.random.Generator) -> list[Song]:
    """Pieces of a recording that has no drums, each at its own speed and in its own room."""
    recording = read_mono(path, SAMPLE_RATE)
    seconds = len(recording) / SAMPLE_RATE
    pieces_to_cover_twice = round(2 * seconds / _PIECE_SECONDS)
    piece_count = np.clip(pieces_to_cover_twice, _FEWEST_PIECES, _MOST_PIECES)
    no_hits = Notes.from_hits([], [])
    songs = []
    for _ in range(piece_count):
        piece = _piece_at_random_speed(recording, rng)
        is_a_pause = piece.std() < 0.1 * recording.std()
        if is_a_pause:
            continue
        piece = effects.produce(piece, rng, with_faults=False)
        power = at_unit_loudness(spectrogram.power(piece))
        beats = _beat_seconds(power, spectrogram)
        songs.append(Song(power, no_hits, beats))
    return songs


def _for_a_rock_band(band: Notes, rng: np.random.Generator) -> Notes:
    is_bass = np.isin(np.arange(128), BASS_PROGRAMS)
    other_bass = rng.choice(BASS_PROGRAMS, 128)
    band_instrument = rng.choice(_BAND_PROGRAMS, 128)
    new_program = np.where(is_bass, other_bass, band_instrument)
    return band.replace(program=new_program[band.program])


def _piece_at_random_speed(recording: Samples, rng: np.random.Generator) -> Samples:
    """A recording that is too short is looped."""
    speed = log_uniform(rng, 0.75, 1.4)
    sample_count = round(_PIECE_SECONDS * SAMPLE_RATE * speed)
    spare_samples = max(len(recording) - sample_count, 0)
    start = rng.integers(spare_samples + 1)
    piece = np.resize(recording[start : start + sample_count], sample_count)
    return soxr.resample(piece, speed, 1, quality="MQ")


def _beat_seconds(power: Power, spectrogram: MelSpectrogram) -> Float[np.ndarray, "beats"]:
    """Drums laid on these fall together with the band's own attacks, as they do in real music."""
    import librosa

    level_db = np.maximum(to_decibels(power), -60)
    change_db = np.diff(level_db, axis=0, prepend=level_db[:1])
    rise_db = np.maximum(change_db, 0)
    spectral_flux = rise_db.mean(axis=1)
    _, beats = librosa.beat.beat_track(
        onset_envelope=spectral_flux,
        sr=spectrogram.sample_rate,
        hop_length=spectrogram.hop_samples,
        trim=False,
        units="time",
    )
    # The flux peaks while an attack is still entering the window, a frame before it is at the centre.
    beats = beats + 1 / spectrogram.frames_per_second
    return beats if len(beats) > 1 else np.array([0, 0.5])
