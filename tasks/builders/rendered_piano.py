"""The compact piano models' training data."""

import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from n2n_jax.audio.reading import Samples, read_mono
from n2n_jax.errors import warn
from n2n_jax.notes.io.formats import load_pedalled_notes
from n2n_jax.notes.io.midi_reading import read_midi, read_pedalled_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes, with_pedal
from n2n_jax.notes.piano_roll import on_keyboard
from n2n_jax.synthetic_data import pianos, soundfonts
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.distractions import Distractions
from n2n_jax.synthetic_data.piano_clips import PianoClip, PianoClipRenderer
from n2n_jax.synthetic_data.songs import RECORDING_SUFFIXES
from n2n_jax.tasks.builders.prepared import CLIPS_FORMAT_VERSION
from n2n_jax.tasks.builders.records import Record, pedal_columns, pedal_features, recording_features
from n2n_jax.tasks.builders.rendered import RenderedDataset
from n2n_jax.tasks.builders.rendered_audio import audio_record, midi_files
from n2n_jax.tasks.datasets.pitched_layouts import maps
from n2n_jax.tasks.datasets.takes import Take

VALIDATION_PIANO = "salamander"
# The benchmark mixes this voice with the piano.
EVALUATION_VOICE = "vocadito_1"
# Another pianist's performance of a piece that is scored on MAPS.
_SCORED_PIECE = "Chopin_Etudes_op_10_1_"
# MuseScore General's piano is among the sampled ones.
_PIANO_FONTS = (soundfonts.FLUID, soundfonts.TIM)
# Recordings are told apart by these words in their paths.
_PIANO_WORDS = ("piano", "chopin", "novarina")
_VOICE_WORDS = ("voca", "sing", "speech", "spoken", "vignesh", "orks", "_0000")
# One of MAPS's pieces in so many is kept from the encoder.
_UNHEARD_PERIOD = 5
# A language model that had read only busy music would take a lone note for a mistake.
_SPARSE_SHARE = 0.1
_SONG_PARTS = 2
_FEWEST_SONG_NOTES = 100


class RenderedPiano(RenderedDataset):
    """Performances on sampled pianos, and MAPS's software pianos. The splits share no piece and no sampled piano."""

    VERSION = tfds.core.Version(CLIPS_FORMAT_VERSION)
    DEFAULT_CLIPS = 2400
    is_unheard = False

    def _features(self) -> dict[str, Any]:
        return recording_features() | pedal_features()

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in ("train", "validation")}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Record]]:
        renderer = clip_renderer(self._source_dir, split, self.is_unheard)

        def render(rng: np.random.Generator) -> Record:
            clip = renderer.render(rng.spawn(2)[self.is_unheard])
            return audio_record(clip.name, clip.samples, clip.notes) | pedal_columns(clip.notes, clip.knows_pedal)

        yield from self._render_split(split, render)


class RenderedPianoUnheard(RenderedPiano):
    """For the language model: other clips, with those of MAPS's recordings that `rendered_piano` leaves out."""

    is_unheard = True


def clip_renderer(source_dir: Path, split: str, is_unheard: bool = False) -> PianoClipRenderer:
    """docs/datasets.md says what `source_dir` holds."""
    # The whole folder is searched, so that a piece that is scored anywhere in it is left out.
    takes = [take for take in maps(source_dir) if take.split == split]
    audible_takes = [take for take in takes if split != "train" or _is_unheard(take) == is_unheard]
    performances = {path.stem: read_pedalled_midi(path) for path in midi_files(source_dir / "midi/piano", split)}
    return PianoClipRenderer(
        pianos=_pianos(source_dir, split),
        performances={name: notes for name, notes in performances.items() if len(notes) and _SCORED_PIECE not in name},
        songs=dict(_piano_arrangements(source_dir / "midi/songs", split)),
        recordings=[_recording(take) for take in audible_takes],
        recorded_notes={take.id: take.read_notes() for take in takes},
        distractions=_distractions(source_dir),
        sparse_share=_SPARSE_SHARE if is_unheard else 0,
    )


def _is_unheard(take: Take) -> bool:
    return zlib.crc32(take.id.encode()) % _UNHEARD_PERIOD == 0


def _recording(take: Take) -> PianoClip:
    """MAPS's MIDI files have the pedal. A table's offsets are taken as the keys' releases."""
    (labels,) = take.labels
    notes = load_pedalled_notes(labels)
    samples = take.read_audio(PITCHED_RATE)
    if isinstance(notes, PedalledNotes):
        return PianoClip(take.id, samples, notes)
    return PianoClip(take.id, samples, with_pedal(take.read_notes()), knows_pedal=False)


def _pianos(source_dir: Path, split: str) -> list[pianos.SampledPiano]:
    folders = pianos.find_pianos(source_dir)
    is_validation = split == "validation"
    sampled = [pianos.read_piano(path) for path in folders if (path.name == VALIDATION_PIANO) == is_validation]
    if is_validation and sampled:
        return sampled
    if not folders and not is_validation:
        warn(f"{source_dir / pianos.SAMPLES_FOLDER}: holds no sampled pianos, so only SoundFonts are played")
    # The sampled pianos are the better ones, and count twice.
    return 2 * sampled + [pianos.sample_soundfont(font) for font in _PIANO_FONTS]


def _piano_arrangements(folder: Path, split: str) -> Iterator[tuple[str, Notes]]:
    """Each song's busiest parts, as one piano's."""
    for path in midi_files(folder, split, is_required=False):
        notes = on_keyboard(read_midi(path))
        busiest = np.bincount(notes.program, minlength=_SONG_PARTS).argsort()[-_SONG_PARTS:]
        notes = notes[np.isin(notes.program, busiest)]
        # Two parts may double each other.
        _, first_of_each = np.unique([(notes.onset_seconds * 20).round(), notes.pitch], axis=1, return_index=True)
        if len(first_of_each) >= _FEWEST_SONG_NOTES:
            yield path.stem, notes[first_of_each].replace(program=0)


def _distractions(source_dir: Path) -> Distractions:
    voices: list[Samples] = []
    instruments: list[Samples] = []
    folder = source_dir / "accompaniment"
    for path in sorted(folder.rglob("[!.]*")):
        name = str(path.relative_to(folder)).lower()
        is_usable = path.suffix.lower() in RECORDING_SUFFIXES and path.stem != EVALUATION_VOICE
        if is_usable and not any(word in name for word in _PIANO_WORDS):
            is_voice = any(word in name for word in _VOICE_WORDS)
            (voices if is_voice else instruments).append(read_mono(path, PITCHED_RATE))

    drum_files = sorted(source_dir.glob("one_shots/*/*/[!.]*.flac"))
    kits = [list(files) for _, files in itertools.groupby(drum_files, lambda path: path.parents[1])]
    return Distractions(voices, instruments, kits)
