"""The errors that users are meant to read."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class Untraceable(InputError, TypeError):
    """A filter does something that cannot be compiled. The message says what to write instead."""


def listed(names: Sequence[str], most: int = 4) -> str:
    """The first few, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is none of `known`, with the nearest one suggested."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return InputError(f"unknown {kind} {name!r}.{hint} " + (f"Choose from: {shown}" if choices else "There are none"))


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any InputError raised inside with the file, case or key that it concerns."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        cause = error if isinstance(error, Untraceable) else None  # whose traceback leads to the user's line
        raise type(error)(f"{place}: {error}") from cause


_IN_USERS_CODE = "This was raised in "


@contextmanager
def users_code(place: str) -> Iterator[None]:
    """An exception from inside keeps its type and its traceback, and is marked as none of ours."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        error.add_note(f"{_IN_USERS_CODE}{place}.")
        raise


def is_from_users_code(error: BaseException) -> bool:
    return any(str(note).startswith(_IN_USERS_CODE) for note in getattr(error, "__notes__", ()))
