"""The Python call behind `n2n score`."""

import math
import re
from pathlib import Path

from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike, visible_files
from n2n_jax.metrics.drum_scores import TOLERANCE_SECONDS, DrumScores, score_drums
from n2n_jax.notes.drums import VOCABULARIES
from n2n_jax.notes.formats import NOTE_SUFFIXES, read_drums
from n2n_jax.notes.notes import Notes

# What MDB and IDMT add to a track's name, differently for its audio and its labels.
_DATASET_ENDING = re.compile(r"[_#](subclass|class|drum|mix)$")


def score(
    reference: PathLike | Notes,
    estimate: PathLike | Notes,
    *,
    classes: str | int | None = None,
    tolerance_seconds: float = TOLERANCE_SECONDS,
) -> DrumScores:
    """Scores drum hits: two files, two `Notes`, or two folders whose files pair up by name.

    Args:
        classes: `5` (ADTOF's), `7` (the paper's), `3` (toms and cymbals dropped) or `"3-folded"` (folded in).
            By default 5, or 3 where the references are IDMT's XML files.
    """
    if not (math.isfinite(tolerance_seconds) and tolerance_seconds > 0):
        raise InputError(f"the tolerance must be above 0 seconds, not {tolerance_seconds}")
    references, estimates = _pair_up(reference, estimate)
    if classes is None:
        classes = 3 if all(isinstance(item, Path) and item.suffix.lower() == ".xml" for item in references) else 5
    if str(classes) not in VOCABULARIES:
        raise InputError(f"classes must be one of {', '.join(VOCABULARIES)}, not {classes}")
    return score_drums(
        [*map(read_drums, references)], [*map(read_drums, estimates)], VOCABULARIES[str(classes)], tolerance_seconds
    )


def _pair_up(reference: PathLike | Notes, estimate: PathLike | Notes) -> tuple[list[Path | Notes], list[Path | Notes]]:
    sides = [side if isinstance(side, Notes) else Path(side) for side in (reference, estimate)]
    folders = [side for side in sides if isinstance(side, Path) and side.is_dir()]
    if not folders:
        return sides[:1], sides[1:]
    if len(folders) == 1:
        raise InputError(f"{folders[0]}: is a folder, so the other side must be a folder too")
    references, estimates = map(_by_track, folders)
    if unmatched := [path.name for name, path in references.items() if name not in estimates]:
        raise InputError(f"{estimate}: has no estimate for {len(unmatched)} reference(s): {', '.join(unmatched[:5])}")
    if unmatched := [path.name for name, path in estimates.items() if name not in references]:
        warn(f"{estimate}: {len(unmatched)} file(s) have no reference and are not scored: {', '.join(unmatched[:5])}")
    return list(references.values()), [estimates[name] for name in references]


def _by_track(folder: Path) -> dict[str, Path]:
    tracks: dict[str, Path] = {}
    for path in visible_files(folder, NOTE_SUFFIXES):
        name = _DATASET_ENDING.sub("", path.stem.casefold())
        if name in tracks:
            raise InputError(f"{folder}: {tracks[name].name} and {path.name} are the same track; keep one")
        tracks[name] = path
    if not tracks:
        raise InputError(f"{folder}: holds no MIDI or label files")
    return tracks
