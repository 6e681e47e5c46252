"""What the hit head is told: how long ago each drum was struck, and where the taps are."""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.models.break_the_beat.loops import DRUMS, Loop
from n2n_jax.notes.drums import NINE_DRUMS
from n2n_jax.notes.notes import Notes

# A hit's power is a straight line between these ages, in seconds, and zero at the first and the last.
AGES = np.array([-20, -10, 0, 10, 22, 36, 56, 86, 130, 200, 320, 500, 800, 1300, 2100, 3200]) / 1000
KNOTS = len(AGES) - 2
# Soft and loud.
LAYERS = 2
# The frames around a tap that the head hears.
PATCH_FRAMES = np.array([-3, 0, 1, 2, 4, 7, 12, 20, 36])
RHYTHM_FEATURES = 16 + 3
_ONE_TAP_SECONDS = 0.025


def strikes(hits: Notes, frames: int, codec: MelCodec) -> Float[np.ndarray, "frames drums*layers*knots"]:
    """How much each frame holds of each drum at each age."""
    ages = np.arange(frames) / codec.frames_per_second + codec.centre_seconds - hits.onset_seconds[:, None]
    hit, frame = np.nonzero((ages > AGES[0]) & (ages < AGES[-1]))
    knot, later = np.divmod(np.interp(ages[hit, frame], AGES, np.arange(len(AGES))), 1)
    place = (frame * DRUMS + NINE_DRUMS.classify(hits.pitch)[hit]) * LAYERS * len(AGES) + knot.astype(int)
    power, loud = (hits.velocity[hit] / 110) ** 3, np.clip(hits.velocity[hit] / 100 - 0.2, 0, 1)
    corners = [
        (0, (1 - loud) * (1 - later)),
        (1, (1 - loud) * later),
        (len(AGES), loud * (1 - later)),
        (len(AGES) + 1, loud * later),
    ]
    total = np.bincount(
        np.concatenate([place + shift for shift, _ in corners]),
        np.concatenate([power * share for _, share in corners]),
        frames * DRUMS * LAYERS * len(AGES),
    )
    return total.reshape(-1, len(AGES))[:, 1:-1].reshape(frames, -1).astype(np.float32)


def merge_into_taps(hits: Notes) -> tuple[Notes, Float[np.ndarray, "taps drums"]]:
    """Hits that fall together are one tap, which is their loudest. With each tap comes which drums it had."""
    tap_of_hit = np.cumsum(np.diff(hits.onset_seconds, prepend=-np.inf) > _ONE_TAP_SECONDS) - 1
    order = np.lexsort((-hits.velocity, tap_of_hit))
    taps = hits[order[np.unique(tap_of_hit[order], return_index=True)[1]]]
    drums = np.zeros((len(taps), DRUMS), np.float32)
    drums[tap_of_hit, NINE_DRUMS.classify(hits.pitch)] = 1
    return taps, drums


def rhythm_features(taps: Notes, beat_seconds: np.ndarray) -> Float[np.ndarray, "taps features"]:
    """Each tap's sixteenth in a bar of four beats, its velocity, and the beats since the last and until the next."""
    beats = np.interp(taps.onset_seconds, beat_seconds, np.arange(len(beat_seconds)))
    gaps = np.minimum(np.diff(beats, prepend=-np.inf, append=np.inf), 1)[: len(beats) + 1]
    return np.column_stack(
        [np.eye(16)[np.round(4 * beats).astype(int) % 16], taps.velocity / 64 - 1, gaps[:-1], gaps[1:]]
    ).astype(np.float32)


def tap_inputs(loop: Loop, frames: int, codec: MelCodec, capacity: int) -> dict[str, np.ndarray]:
    """Of the taps in the first `frames` mel frames. `tap_drums` is only ever a target."""
    end = frames / codec.frames_per_second
    taps, drums = merge_into_taps(loop.hits.between(-_ONE_TAP_SECONDS, end - codec.centre_seconds))
    gaps = np.diff(taps.onset_seconds, append=end)[:, None]
    columns = {
        "has_tap": np.ones(len(taps), bool),
        "tap_frame": np.round((taps.onset_seconds - codec.centre_seconds) * codec.frames_per_second).astype(np.int32),
        # Whether each frame of its patch comes before the next tap.
        "tap_is_alone": (PATCH_FRAMES / codec.frames_per_second + codec.centre_seconds < gaps).astype(np.float32),
        "tap_rhythm": rhythm_features(taps, loop.beat_seconds),
        "tap_drums": drums,
    }
    spare = max(capacity - len(taps), 0)
    return {name: np.pad(array[:capacity], [(0, spare), (0, 0)][: array.ndim]) for name, array in columns.items()}
