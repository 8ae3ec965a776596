"""What a run expects of a set of estimates, and what every reader of them gives."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from mcfilter.errors import InputError
from mcfilter.trace.types import Floats, Integers


class Stored(Protocol):
    digest: str  # of its content

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]: ...


class Expected(NamedTuple):
    realizations: int
    times: Floats
    states: Sequence[str]
    fingerprint: str

    def check_fingerprint(self, value: object) -> None:
        """`value` is None if there is none. A MATLAB cell or an array may hold it at any depth."""
        while isinstance(value, np.ndarray) and value.size:
            value = value.flat[0]
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if isinstance(value, str) and value.strip() != self.fingerprint:
            raise InputError(
                f"its fingerprint, {value.strip()}, is of another study, case or seed than this one's, "
                f"{self.fingerprint}. Give the same flags as to `mcfilter simulate`"
            )

    def check_count(self, count: int) -> None:
        if not count:
            raise InputError("it holds no realizations")
        if count < self.realizations:
            raise InputError(f"it holds {count:,} realizations, and the run has {self.realizations:,}; give -n {count}")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def damage_explained(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces as any of a dozen errors
        cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)[:120]
        message = f"cannot read it as a {kind} file ({cause})"
        if kind == ".mat" and not isinstance(error, FileNotFoundError):
            message += ". In MATLAB or Octave, save it with -v7"
        raise InputError(message) from None
