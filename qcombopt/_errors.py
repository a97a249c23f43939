"""The errors that users see."""

import difflib
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or a stated limit. The command line exits with status 2."""


class SolveError(RuntimeError):
    """A result that is not accurate enough to report. The command line exits with status 1."""


class TooLargeError(InputError):
    """The work would pass a stated size limit."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name outside `known`, with the nearest one suggested."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {what} {name!r}; did you mean {by_folded[nearest[0]]!r}?")
    return InputError(f"unknown {what} {name!r}; choose from {', '.join(by_folded.values())}")


def whole_number(what: str, value: object, least: int) -> int:
    """Return `value` as an int, or refuse it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(value) if isinstance(value, int) else int(number)
    raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
