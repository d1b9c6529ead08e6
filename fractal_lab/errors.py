"""The one error for a user's mistake, and the checks that raise it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the cure."""


class InputWarning(UserWarning):
    """An input could be read in more than one way. The message says which was taken."""


def message_of(error: InputError) -> str:
    """Return the message of an `error`, without the traceback that a DataLoader puts in front."""
    _, _, message = str(error).rpartition(f"{InputError.__module__}.InputError: ")
    return message.strip()


@contextmanager
def about(source: object) -> Iterator[None]:
    """Return a context that puts a `source` in front of the message of any `InputError`.

    Args:
        source: The name of the file that is being read, or of a part of one.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` word nearest to `word`, or else lists them all."""
    choices = sorted(known)
    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), folded, n=1)
    if matches:
        return f"Did you mean '{folded[matches[0]]}'?"
    return f"Choose from: {', '.join(choices)}."


def check_choice(name: str, value: object, known: Iterable[str]) -> None:
    """Refuse a `value` of the setting `name` that is not among the `known` ones."""
    choices = list(known)
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), choices)}")


def check_whole(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Refuse a `value` of the setting `name` that is no integer in [low, high]."""
    _check_bounds(name, value, low, high, Integral, "a whole number")


def check_number(name: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse a `value` of the setting `name` that is no finite number in [low, high]."""
    _check_bounds(name, value, low, high, Real, "a number")


def check_flag(name: str, value: object) -> None:
    """Refuse a `value` of the setting `name` that is neither true nor false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def check_range(name: str, value: object, low: float, high: float) -> None:
    """Refuse a `value` of the setting `name` that is no rising pair of numbers in [low, high]."""
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 2:
        raise InputError(f"{name} must be two numbers such as [{low:g},{high:g}], not {value!r}.")
    check_number(f"The start of {name}", value[0], low, high)
    check_number(f"The end of {name}", value[1], value[0], high)


def check_point(name: str, value: Any, reach: float) -> None:
    """Refuse a `value` of the setting `name` that is no pair of numbers within `reach` of 0."""
    if isinstance(value, str | Mapping) or not isinstance(value, Sized) or len(value) != 2:
        raise InputError(f"{name} must be two numbers such as [0.1,0.2], not {value!r}.")
    for coordinate in value:  # type: ignore[attr-defined]
        check_number(f"Each coordinate of {name[0].lower()}{name[1:]}", coordinate, -reach, reach)


def _check_bounds(name: str, value: Any, low: float, high: float, kind: type, noun: str) -> None:
    """Refuse a `value` that is no finite `kind` in [low, high]. The message calls that a `noun`."""
    is_of_kind = isinstance(value, kind) and not isinstance(value, bool)
    if is_of_kind and low <= value <= high and value < math.inf:
        return
    span = f"of at least {low:,.15g}" if high == math.inf else f"from {low:,} to {high:,.15g}"
    raise InputError(f"{name} must be {noun} {span}, not {value!r}.")
