"""What a piece has played so far, as the next segment's context."""

from typing import NamedTuple, Self

import numpy as np

from n2n_jax.audio.mel_codec import Frames

# A stretch becomes the anchor only if it is this much fuller than the one before, on the codec's scale of -1 to 1.
# Each change lets some drift in, so there must be few.
_FULLER_BY = 0.08


class Stretch(NamedTuple):
    frames: Frames
    # The note head's estimate of them.
    estimate: Frames

    def then(self, later: Self) -> "Stretch":
        return Stretch(np.concatenate([self.frames, later.frames]), np.concatenate([self.estimate, later.estimate]))

    def part(self, span: slice) -> "Stretch":
        return Stretch(self.frames[span], self.estimate[span])

    def fullest(self, length: int) -> "Stretch":
        """The `length` frames in a row whose notes fill most of the spectrum."""
        sums = np.convolve(self.estimate.mean(axis=1), np.ones(length), "valid")
        start = int(sums.argmax())
        return self.part(slice(start, start + length))


class Played(NamedTuple):
    recent: Stretch
    # Whether the next segment follows `recent`, which is otherwise a reference.
    follows: bool
    # A departure: an earlier stretch, which stays in the context. Without it each segment copies the errors of the one
    # before and adds its own, and the sound drifts ever further.
    anchor: Stretch | None = None
    # A reference's notes are not known, so it has only an estimate that a rule has made up, or none.
    has_estimate: bool = True

    @classmethod
    def at_start(cls, bins: int) -> Self:
        nothing = np.zeros((0, bins), np.float32)
        return cls(Stretch(nothing, nothing), follows=True)

    @classmethod
    def from_reference(cls, reference: Frames, estimate: Frames | None) -> Self:
        stretch = Stretch(reference, reference if estimate is None else estimate)
        return cls(stretch, follows=False, has_estimate=estimate is not None)

    def context(self) -> Stretch:
        """The anchor takes the place of the oldest frames."""
        if self.anchor is None:
            return self.recent
        return self.anchor.then(self.recent.part(slice(len(self.anchor.frames), None)))

    def extended(self, segment: Stretch, most_frames: int, anchor_frames: int) -> "Played":
        whole = self.recent.then(segment) if self.follows else segment
        recent = whole.part(slice(-most_frames, None))
        anchor = self.anchor
        if anchor_frames and len(recent.frames) == most_frames:
            fullest = recent.fullest(anchor_frames)
            if anchor is None or fullest.estimate.mean() > anchor.estimate.mean() + _FULLER_BY:
                anchor = fullest
        return Played(recent, follows=True, anchor=anchor)
