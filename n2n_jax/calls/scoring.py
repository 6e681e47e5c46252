"""The Python call behind `n2n score`."""

import dataclasses
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from n2n_jax import defaults
from n2n_jax.audio.reading import AUDIO_SUFFIXES, folder_contents, read_mono, tracks_to_read
from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike, visible_files
from n2n_jax.metrics.audio_scores import (
    JUDGED_SECONDS,
    AudioScores,
    Comparison,
    Embedder,
    Embeddings,
    audio_scores,
    distribution_scores,
)
from n2n_jax.metrics.drum_scores import DrumScores, score_drums
from n2n_jax.metrics.note_scores import NoteScores, score_notes
from n2n_jax.metrics.protocol import ScoringProtocol
from n2n_jax.notes.drum_maps import DrumMap
from n2n_jax.notes.drums import VOCABULARIES, as_drums, could_be_drums
from n2n_jax.notes.io.drum_map_files import DrumMapSource, load_drum_map
from n2n_jax.notes.io.formats import NOTE_SUFFIXES, holds_notes, load_pedalled_notes
from n2n_jax.notes.notes import Notes
from n2n_jax.streams import Source, name_of, rereadable
from n2n_jax.transcription.transcriber import Transcriber

PITCHED = "pitched"
# What MDB and IDMT add to a track's name, differently for its audio and its labels.
_DATASET_ENDING = re.compile(r"[_#](subclass|class|drum|mix)$")
_NAMES_SHOWN = 5

Track = PathLike | Notes
# By name. Only a lone track, whose name is empty, can be `Notes`.
Tracks = dict[str, Any]
# Which audio track to read in each file of audio.
AudioTracks = dict[PathLike, int | None]


def score(
    reference: Source | Notes,
    estimate: Source | Notes,
    *,
    classes: str | int | None = None,
    tolerance_seconds: float = defaults.TOLERANCE_SECONDS,
    from_drum_map: DrumMapSource = None,
    reference_drum_map: DrumMapSource = None,
    estimate_drum_map: DrumMapSource = None,
    embedder: PathLike | Embedder | None = None,
    audio_track: int | None = None,
) -> DrumScores | NoteScores | AudioScores:
    """Scores notes or audio against a reference.

    >>> n2n_jax.score("groove.mid", "take.wav").onset.f1

    Args:
        reference: `Notes`, a file of notes or audio, or a folder of such files.
        estimate: The same. A folder's files pair up with the reference's by name. Audio that is scored against notes
            is transcribed first.
        classes: `5` (ADTOF's), `7` (Noise-to-Notes's), `"full"` (the whole kit), `18`, `3` (toms and cymbals dropped),
            `"3-folded"` (folded in) or `"pitched"`. By default 5; or 3 for IDMT's XML files; or pitched where the
            references are not drums.
        tolerance_seconds: How far apart two onsets may be and still match.
        from_drum_map: As for `read_notes`, on both sides.
        reference_drum_map, estimate_drum_map: The same, for one side alone.
        embedder: For FAD, a model folder or any `Embedder`; by default `few_shot_compact`'s encoder. Given one,
            folders are searched for audio alone.
        audio_track: As for `transcribe`, in each file that has several tracks.

    Returns:
        Against notes, precision, recall and F-measure, with their `protocol`. Against audio, FAD, and the
        reconstruction distance too where the files pair up. `as_dict()` gives every figure by name.

    Raises:
        InputError: A file cannot be read, a reference has no estimate, the two sides cannot be compared, or a keyword
            is out of range.
    """
    _check_protocol(classes, tolerance_seconds)
    reference_map = load_drum_map(reference_drum_map or from_drum_map)
    estimate_map = load_drum_map(estimate_drum_map or from_drum_map)
    if not isinstance(reference, Notes):
        reference = rereadable(reference, "the reference")
    if not isinstance(estimate, Notes):
        estimate = rereadable(estimate, "the estimate")
    folders = [side for side in (reference, estimate) if _is_folder(side)]
    if len(folders) == 1:
        raise InputError(f"{folders[0]}: is a folder, so the other side must be a folder too")
    references = _tracks(reference, wants_audio=embedder is not None)
    estimates = _tracks(estimate, wants_audio=embedder is not None)
    audio_tracks = _audio_tracks([*references.values(), *estimates.values()], audio_track)

    if not any(map(_is_notes, references.values())):
        if any(map(_is_notes, estimates.values())):
            raise InputError(f"{reference}: is audio, so the estimate must be audio too; put the notes first")
        return _score_audio(references, estimates, embedder, audio_tracks)

    if embedder is not None:
        raise InputError("an embedder compares audio with audio, but the reference is notes")
    _check_pairs(references, estimates, estimate)
    paired_estimates = [estimates[name] for name in references]
    return _score_notes(
        list(references.values()),
        paired_estimates,
        classes,
        tolerance_seconds,
        reference_map,
        estimate_map,
        audio_tracks,
    )


def _check_protocol(classes: str | int | None, tolerance_seconds: float) -> None:
    if not (math.isfinite(tolerance_seconds) and tolerance_seconds > 0):
        raise InputError(f"the tolerance must be above 0 seconds, not {tolerance_seconds}")
    if classes is not None and str(classes) not in (*VOCABULARIES, PITCHED):
        raise InputError(f"classes must be one of {', '.join(VOCABULARIES)} or {PITCHED}, not {classes}")


def _audio_tracks(tracks: Sequence[Any], audio_track: int | None) -> AudioTracks:
    audio = [track for track in tracks if not _is_notes(track)]
    if audio_track is not None and not audio:
        raise InputError("audio_track is for audio, but both sides are notes")
    return dict(zip(audio, tracks_to_read(audio, audio_track), strict=True))


def _check_pairs(references: Tracks, estimates: Tracks, estimate_folder: object) -> None:
    missing = [path.name for name, path in references.items() if name not in estimates]
    if missing:
        shown = ", ".join(missing[:_NAMES_SHOWN])
        raise InputError(f"{estimate_folder}: has no estimate for {len(missing)} reference(s): {shown}")
    spare = [path.name for name, path in estimates.items() if name not in references]
    if spare:
        shown = ", ".join(spare[:_NAMES_SHOWN])
        warn(f"{estimate_folder}: {len(spare)} file(s) have no reference and are not scored: {shown}")


def _score_notes(
    references: Sequence[Track],
    estimates: Sequence[Track],
    classes: str | int | None,
    tolerance_seconds: float,
    reference_map: DrumMap | None,
    estimate_map: DrumMap | None,
    audio_tracks: AudioTracks,
) -> DrumScores | NoteScores:
    reference_notes = [load_pedalled_notes(track, reference_map) for track in references]
    # None stands for audio, which waits until the classes have chosen its model.
    written_notes = [load_pedalled_notes(track, estimate_map) if _is_notes(track) else None for track in estimates]
    if classes is None:
        classes = _default_classes(references, reference_notes, written_notes)

    estimated_notes = []
    for track, notes in zip(estimates, written_notes, strict=True):
        if notes is None:
            assert not isinstance(track, Notes)
            notes = _transcribe(track, classes, audio_tracks[track])
        estimated_notes.append(notes)

    vocabulary = VOCABULARIES.get(str(classes))
    protocol = ScoringProtocol(str(classes), vocabulary, tolerance_seconds)
    if vocabulary is None:
        note_scores = score_notes(reference_notes, estimated_notes, tolerance_seconds)
        return dataclasses.replace(note_scores, protocol=protocol)
    reference_hits = list(map(_drum_hits, references, reference_notes))
    estimated_hits = list(map(_drum_hits, estimates, estimated_notes))
    drum_scores = score_drums(reference_hits, estimated_hits, vocabulary, tolerance_seconds)
    return dataclasses.replace(drum_scores, protocol=protocol)


def _transcribe(audio: PathLike, classes: str | int, audio_track: int | None) -> Notes:
    if classes == PITCHED:
        piano = Transcriber(defaults.PIANO_MODEL)
        return piano.transcribe(audio, audio_track=audio_track, pedal=piano.model.config.hears_pedal)
    kit = defaults.FULL_KIT if classes == defaults.FULL_KIT else defaults.KIT
    return Transcriber(defaults.DRUM_MODEL).transcribe(audio, audio_track=audio_track, kit=kit)


def _default_classes(
    references: Sequence[Track],
    reference_notes: Sequence[Notes],
    estimated_notes: Sequence[Notes | None],
) -> str:
    is_idmt = all(not isinstance(track, Notes) and Path(track).suffix.lower() == ".xml" for track in references)
    if is_idmt:
        return "3"
    all_notes = [*reference_notes, *estimated_notes]
    has_drums = any(notes is not None and notes.is_drum.any() for notes in all_notes)
    if has_drums or could_be_drums(Notes.concatenate(reference_notes)):
        return "5"
    return PITCHED


def _score_audio(
    references: Tracks, estimates: Tracks, choice: PathLike | Embedder | None, audio_tracks: AudioTracks
) -> AudioScores:
    from n2n_jax.calls.judging import as_embedder

    embedder = as_embedder(choice or defaults.EMBEDDER)
    real = _embed_tracks(embedder, references, audio_tracks)
    generated = _embed_tracks(embedder, estimates, audio_tracks)
    if real.keys() != generated.keys():
        # Without pairs, only the two distributions can be compared.
        scores = distribution_scores(embedder.name, list(real.values()), list(generated.values()))
        return AudioScores(scores)
    comparisons = [Comparison({embedder.name: (real[name], generated[name])}) for name in real]
    return AudioScores(audio_scores(comparisons))


def _embed_tracks(embedder: Embedder, tracks: Tracks, audio_tracks: AudioTracks) -> dict[str, Embeddings]:
    embeddings = {}
    for name, path in tracks.items():
        samples = read_mono(path, embedder.sample_rate, most_seconds=JUDGED_SECONDS, audio_track=audio_tracks[path])
        embeddings[name] = embedder.embed(samples)
    return embeddings


def _drum_hits(track: Track, notes: Notes) -> Notes:
    source = "the notes" if isinstance(track, Notes) else name_of(track)
    return as_drums(notes, source)


def _is_notes(track: Track) -> bool:
    return isinstance(track, Notes) or holds_notes(track, AUDIO_SUFFIXES)


def _is_folder(side: PathLike | Notes) -> bool:
    return not isinstance(side, Notes) and Path(side).is_dir()


def _tracks(side: PathLike | Notes, wants_audio: bool) -> Tracks:
    """A lone track; or a folder's notes, or if it has none, its audio."""
    if isinstance(side, Notes):
        return {"": side}
    if not _is_folder(side):
        return {"": side}

    folder = Path(side)
    note_files = [] if wants_audio else visible_files(folder, NOTE_SUFFIXES)
    paths = note_files or folder_contents(folder).audio
    if not paths:
        kinds = "audio" if wants_audio else "MIDI, label or audio"
        raise InputError(f"{folder}: holds no {kinds} files")

    tracks: Tracks = {}
    for path in paths:
        name = _DATASET_ENDING.sub("", path.stem.casefold())
        if name in tracks:
            raise InputError(f"{folder}: {tracks[name].name} and {path.name} are the same track; keep one")
        tracks[name] = path
    return tracks
