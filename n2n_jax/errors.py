"""What is raised when the cause lies in the user's input and not in a bug."""

import difflib
import numbers
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake the user can mend. The commands print the message as one line, without a traceback."""


class InputWarning(UserWarning):
    """The input was used, but not all of it or not as it claimed to be."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known name, to append to an error."""
    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0.3)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def check_counts(**counts: object) -> None:
    """Refuses, by its keyword, any value that is not a whole number above 0."""
    for name, value in counts.items():
        if not isinstance(value, numbers.Integral) or int(value) < 1:
            raise InputError(f"{name} must be a whole number above 0, not {value!r}")
