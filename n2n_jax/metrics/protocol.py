"""How notes were scored, which is printed with the figures so that they can be compared with others."""

import dataclasses
from typing import Any

from n2n_jax.notes.drums import DrumVocabulary

# An offset may be off by this share of the reference note's length, or by the minimum. Both are mir_eval's defaults.
OFFSET_RATIO = 0.2
OFFSET_MINIMUM_SECONDS = 0.05
# Of the range of the reference's velocities.
VELOCITY_TOLERANCE = 0.1


@dataclasses.dataclass(frozen=True)
class ScoringProtocol:
    classes: str
    # None for pitched notes.
    vocabulary: DrumVocabulary | None
    tolerance_seconds: float

    def as_dict(self) -> dict[str, Any]:
        protocol: dict[str, Any] = {
            "classes": self.classes,
            "tolerance_seconds": self.tolerance_seconds,
            "averaging": "micro",
            "velocity_tolerance": VELOCITY_TOLERANCE,
        }
        if self.vocabulary is not None:
            pitches = {name: sorted(pitches) for name, pitches in self.vocabulary.pitches.items()}
            return protocol | {"class_pitches": pitches}
        return protocol | {
            "offset_ratio": OFFSET_RATIO,
            "offset_minimum_seconds": OFFSET_MINIMUM_SECONDS,
            "midi_offsets_include_pedal": True,
        }

    def __str__(self) -> str:
        onsets = f"{1000 * self.tolerance_seconds:g} ms for onsets"
        if self.vocabulary is not None:
            lines = [
                f"Classes: {self.classes} ({', '.join(self.vocabulary.names)})",
                f"Tolerance: {onsets}",
                "Averaging: micro (counts are summed over files and drums)",
            ]
        else:
            offsets = f"{OFFSET_RATIO:.0%} of the length, at least {1000 * OFFSET_MINIMUM_SECONDS:g} ms, for offsets"
            lines = [
                f"Classes: {self.classes} (each MIDI pitch, of any instrument)",
                f"Tolerance: {onsets}; {offsets}",
                "Averaging: micro (counts are summed over files)",
                "Offsets: include the sustain pedal in MIDI and transcriptions; a table's are taken as written",
                "Releases: are when the keys come up, and are scored too if either side has a pedal",
            ]
        return "\n".join(lines)
