"""Warnings that are part of a result: they are raised as Python's warnings, and kept for the tables."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from mcfilter.errors import InputError


class Notice(NamedTuple):
    case: str | None
    filter: str | None
    kind: str
    message: str


class RunWarning(UserWarning):
    """One that warnings.parquet holds."""

    kind = ""


_kept: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)
_wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def notify(kind: str, message: str, case: str | None = None, spec: str | None = None) -> None:
    message = _wording.get()(message)
    notice, kept = Notice(case, spec, kind, message), _kept.get()
    if kept is not None:
        if notice in kept:
            return
        kept.append(notice)
    warning = RunWarning(message)
    warning.kind = kind
    # With no registry, a second run in one process warns again.
    warnings.warn_explicit(warning, RunWarning, "mcfilter", 0, module="mcfilter")


@contextmanager
def collected() -> Iterator[list[Notice]]:
    kept: list[Notice] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


@contextmanager
def reworded(wording: Callable[[str], str]) -> Iterator[None]:
    """Pass each warning and refusal from inside through this, so that its advice suits the caller."""
    token = _wording.set(wording)
    try:
        yield
    except InputError as error:
        raise InputError(wording(str(error))) from None
    finally:
        _wording.reset(token)
