"""The 34 instrument classes of Slakh2100, each named by one General MIDI program."""

import numpy as np

from n2n_jax.errors import warn
from n2n_jax.notes.notes import Notes

CLASS_PROGRAMS = (
    *(0, 4, 8, 16, 24, 26, 29, 32, 33, 40, 41, 42, 43, 46, 47, 48, 50, 52, 55),
    *(56, 57, 58, 60, 61, 64, 66, 67, 68, 69, 70, 71, 73, 80, 88),
)
# From the reversed cymbal on, General MIDI's programs are noises, which no class resembles.
FIRST_SOUND_EFFECT = 119
# A program takes the class at or below it, except where another is nearer in sound.
_NEARER = {44: 48, 45: 46, 59: 56, 72: 73, 109: 68, 110: 40, 111: 68}
_NEARER |= (
    dict.fromkeys(range(104, 108), 24) | dict.fromkeys((108, *range(112, 116)), 8) | dict.fromkeys((116, 117, 118), 47)
)
_CLASS_OF_PROGRAM = np.array(
    [_NEARER.get(program, max(low for low in CLASS_PROGRAMS if low <= program)) for program in range(128)]
)


def in_classes(notes: Notes, source: str | None = None) -> Notes:
    """Each program replaced by its class's. Sound effects are left out, with a warning if `source` names them."""
    is_effect = ~notes.is_drum & (notes.program >= FIRST_SOUND_EFFECT)
    if source and is_effect.any():
        warn(f"{source}: left out {is_effect.sum()} note(s) of sound effects (program {FIRST_SOUND_EFFECT + 1} and up)")
    return notes.replace(program=np.where(notes.is_drum, 0, _CLASS_OF_PROGRAM[notes.program]))[~is_effect]
