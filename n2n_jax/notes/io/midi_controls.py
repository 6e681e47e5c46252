"""A MIDI channel's volume, expression, pitch bend and pedal, and how they have changed."""

import array
from collections.abc import Callable

import numpy as np

from n2n_jax.notes.expression import Controls

_DEFAULT_VOLUME = 100
_FULL_EXPRESSION = 127
_DEFAULT_BEND_RANGE_SEMITONES = 2.0
# Of the fourteen bits of a bend or a fine tuning.
CENTRE = 8192


class ChannelControls:
    """Set a field, and then `record` it."""

    def __init__(self) -> None:
        # Three numbers a change. A file may have millions.
        self._changes = array.array("d")
        # Each press of the sustain pedal, and then its lift.
        self.pedal_ticks = array.array("d")
        self.reset()

    def reset(self) -> None:
        self.volume = _DEFAULT_VOLUME
        self.bend_range_semitones = _DEFAULT_BEND_RANGE_SEMITONES
        self.fine_tuning = CENTRE
        self.reset_controllers()

    def reset_controllers(self) -> None:
        """The volume and the registered parameters stay (RP-015)."""
        self.expression = _FULL_EXPRESSION
        self.bend = CENTRE

    def record(self, tick: int) -> None:
        # General MIDI's curve is 40 log10 for both.
        gain = (self.volume / _DEFAULT_VOLUME * self.expression / _FULL_EXPRESSION) ** 2
        wheel_semitones = self.bend_range_semitones * (self.bend / CENTRE - 1)
        tuning_semitones = self.fine_tuning / CENTRE - 1
        self._changes.extend((tick, gain, wheel_semitones + tuning_semitones))

    def history(self, to_seconds: Callable[[np.ndarray], np.ndarray]) -> Controls:
        changes = np.array(self._changes).reshape(-1, 3)
        is_last_of_tick = np.diff(changes[:, 0], append=np.inf) > 0
        ticks, gain, bend_semitones = changes[is_last_of_tick].T
        return Controls(to_seconds(ticks), gain, bend_semitones)
