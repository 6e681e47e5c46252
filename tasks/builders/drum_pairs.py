"""Break-the-Beat's datasets: two bars to make, and two bars of another performance on the same kit."""

import abc
import collections
import dataclasses
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from n2n_jax.audio.reading import read_stereo
from n2n_jax.errors import InputError, warn
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.drums import NINE_DRUMS
from n2n_jax.notes.io.rows import Row
from n2n_jax.synthetic_data.kit_pairs import BEATS, Loop, render_pair
from n2n_jax.synthetic_data.kits import VALIDATION_KITS, load_sounds
from n2n_jax.synthetic_data.performances import load_grooves
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE
from n2n_jax.tasks.builders import pair_checks
from n2n_jax.tasks.builders.records import Record, encode_flac, full_scale_gain, note_features
from n2n_jax.tasks.builders.rendered import FolderDataset, RenderedDataset
from n2n_jax.tasks.datasets.takes import SPLITS, Take, audio_at, find_landmark, listed_take
from n2n_jax.threads import in_threads

# The prefix of the reference loop's features. The target's have none.
REFERENCE = "reference_"
# Of every ten kits, in order of name.
_SPLIT_OF_KIT = {3: "validation", 7: "test"}
# StemGMD's folders, in the order of NINE_DRUMS.
_STEM_NAMES = ("kick", "snare", "hi_tom", "mid_tom", "low_tom", "hihat_closed", "hihat_open", "crash_left", "ride")


def _pair_features() -> dict[str, Any]:
    loop_features = {
        "audio": tfds.features.Scalar(np.str_, doc="A FLAC file's bytes."),
        "bpm": np.float64,
        **note_features(),
    }
    return {
        "id": tfds.features.Text(),
        "kind": tfds.features.Text(doc="beat or fill"),
        **loop_features,
        **_as_reference(loop_features),
    }


def pair_record(name: str, kind: str, target: Loop, reference: Loop) -> Record:
    # One gain for both, so that the reference still tells the target's level.
    gain = min(full_scale_gain(target.samples), full_scale_gain(reference.samples))
    return {
        "id": name,
        "kind": kind,
        **_loop_record(target, gain),
        **_as_reference(_loop_record(reference, gain)),
    }


def _loop_record(loop: Loop, gain: float) -> Record:
    flac = encode_flac(loop.samples * gain, SAMPLE_RATE)
    return {"audio": flac, "bpm": loop.bpm, **loop.hits.columns()}


def _as_reference(features: dict[str, Any]) -> dict[str, Any]:
    return {REFERENCE + name: value for name, value in features.items()}


class RenderedPairs(RenderedDataset):
    """Groove MIDI played on random kits. Validation pairs share no sample or performance with training pairs."""

    DEFAULT_CLIPS = 5000

    def _features(self) -> dict[str, Any]:
        return _pair_features()

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        sounds = load_sounds(self._source_dir / "one_shots")
        training_sounds = [sound for sound in sounds if sound.kit not in VALIDATION_KITS]
        validation_sounds = [sound for sound in sounds if sound.kit in VALIDATION_KITS]
        return {
            "train": self._generate_examples("train", training_sounds),
            "validation": self._generate_examples("validation", validation_sounds),
        }

    def _generate_examples(self, split: str, sounds: list[Any]) -> Iterator[tuple[int, Record]]:
        grooves = load_grooves(self._source_dir / "groove", split)

        def render(rng: np.random.Generator) -> Record:
            target, reference = render_pair(sounds, grooves, rng)
            return pair_record("rendered", "beat", target, reference)

        return self._render_split(split, render)


@dataclasses.dataclass(frozen=True)
class Played:
    """A performance on a kit, whole or as one drum's stem."""

    take: Take
    kit: str
    bpm: float
    # "beat" or "fill".
    kind: str
    # The drum's index in NINE_DRUMS.
    stem: int | None = None


# A target and its reference.
Pair = tuple[Played, Played]


class _RecordedPairs(FolderDataset):
    @abc.abstractmethod
    def _played(self) -> Iterator[Played]: ...

    def _features(self) -> dict[str, Any]:
        return _pair_features()

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        present = [played for played in self._played() if not played.take.missing]
        pairs_by_split = choose_pairs(present)
        if not pairs_by_split:
            raise InputError(f"{self._source_dir}: no kit has two performances in its own split")
        return {split: self._generate_examples(pairs) for split, pairs in pairs_by_split.items()}

    def _generate_examples(self, pairs: Sequence[Pair]) -> Iterator[tuple[str, Record]]:
        def read(pair: Pair) -> Record | InputError:
            target, reference = pair
            try:
                return pair_record(target.take.id, target.kind, _two_bars(target), _two_bars(reference))
            except InputError as error:
                return error

        for result in in_threads(read, pairs):
            if isinstance(result, InputError):
                warn(f"{result}; left out")
            else:
                yield result["id"], result


class EgmdPairs(_RecordedPairs):
    """E-GMD's takes, with a fifth of its kits held out."""

    def _played(self) -> Iterator[Played]:
        table = find_landmark(self._source_dir, "e-gmd-v*.csv")
        for row in csv_rows(table):
            yield Played(
                bpm=Row(row, str(table)).number("bpm"),
                take=listed_take(table, row, is_drums=True),
                kit=row.get("kit_name", ""),
                kind=row.get("beat_type", ""),
            )


class StemgmdPairs(_RecordedPairs):
    """StemGMD's stems, with two of its ten kits held out."""

    def _played(self) -> Iterator[Played]:
        table = find_landmark(self._source_dir, "info.csv")
        audio_folder = find_landmark(self._source_dir, "audio/drummer*").parent
        for row in csv_rows(table):
            yield from _played_stems(table, row, audio_folder)


def _played_stems(table: Path, row: dict[str, str], audio_folder: Path) -> Iterator[Played]:
    """One performance's stems, on every kit, for the drums that it strikes."""
    bpm = Row(row, str(table)).number("bpm")
    kind = row.get("beat_type", "")
    # Groove's own audio is not needed, and some rows name none.
    take = listed_take(table, row | {"audio_filename": row["midi_filename"]}, is_drums=True)
    midi = Path(row["midi_filename"])
    if not (table.parent / midi).is_file():
        return
    struck_drums = set(NINE_DRUMS.classify(take.read_notes().pitch))

    session = audio_folder / midi.parent
    for kit in sorted(session.glob("[!.]*")):
        for drum, stem_name in enumerate(_STEM_NAMES):
            if drum in struck_drums:
                audio = audio_at(kit / stem_name / f"{midi.stem}.wav")
                stem = dataclasses.replace(take, id=f"{take.id}/{kit.name}/{stem_name}", audio={audio: 1})
                yield Played(stem, kit.name, bpm, kind, drum)


def choose_pairs(everything: Sequence[Played]) -> dict[str, list[Pair]]:
    """Gives each usable take a reference: other notes on the same kit, and for a stem on the same drum."""
    fingerprints: dict[str | None, str] = {}

    def notes_of(played: Played) -> str:
        take = played.take
        if take.performance not in fingerprints:
            fingerprints[take.performance] = pair_checks.fingerprint(take.read_notes())
        return fingerprints[take.performance]

    groups = collections.defaultdict(list)
    for played in _without_leaks(everything, notes_of):
        groups[played.kit, played.stem].append(played)

    pairs = collections.defaultdict(list)
    for group in groups.values():
        for target in group:
            target_notes = notes_of(target)
            references = [other for other in group if notes_of(other) != target_notes]
            if references:
                reference = references[_checksum(target) % len(references)]
                pairs[target.take.split].append((target, reference))
    return dict(pairs)


def _without_leaks(everything: Sequence[Played], notes_of: Callable[[Played], str]) -> Iterator[Played]:
    """A take is used where its official split is also its kit's, and its notes are in no earlier split."""
    kits = sorted({played.kit for played in everything})
    split_of_kit = {kit: _SPLIT_OF_KIT.get(index % 10, "train") for index, kit in enumerate(kits)}
    split_of_notes: dict[str, str] = {}
    for split in SPLITS:
        for played in everything:
            if played.take.split != split or split_of_kit[played.kit] != split:
                continue
            first_split = split_of_notes.setdefault(notes_of(played), split)
            if first_split == split:
                yield played


def _checksum(played: Played) -> int:
    """Stands in for a random number that is the same in every build."""
    return zlib.crc32(played.take.id.encode())


def _two_bars(played: Played) -> Loop:
    """From a bar in which something is struck, in stereo. A shorter take, such as a fill, keeps its length."""
    hits = played.take.read_notes()
    if played.stem is not None:
        hits = hits[NINE_DRUMS.classify(hits.pitch) == played.stem]
    if not len(hits):
        raise InputError(f"{played.take.id}: has no notes")

    bar_seconds = 240 / played.bpm
    struck_bars = np.unique(hits.onset_seconds // bar_seconds)
    choices = max(len(struck_bars) - 2, 1)
    start_seconds = struck_bars[_checksum(played) % choices] * bar_seconds

    start_sample = round(start_seconds * SAMPLE_RATE)
    sample_count = round(BEATS * 60 / played.bpm * SAMPLE_RATE)
    (audio,) = played.take.audio
    samples = read_stereo(str(audio), SAMPLE_RATE)
    samples = samples[start_sample : start_sample + sample_count]
    if not len(samples):
        raise InputError(f"{played.take.id}: its notes go on after its audio has ended")
    # The bar before still rings in the loop.
    hits = hits.shifted(-start_seconds).between(-bar_seconds, len(samples) / SAMPLE_RATE)
    return Loop(samples, hits, played.bpm)
