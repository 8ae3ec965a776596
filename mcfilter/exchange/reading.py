"""Reading the estimates that another program wrote: arrays whole, and a long Parquet table a block at a time."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mcfilter.engine.array_filters import checked_array
from mcfilter.engine.schedule import nearest_index
from mcfilter.errors import InputError, unknown
from mcfilter.exchange.writing import ARRAY_FILES, PANDAS_ATTRS
from mcfilter.trace.types import Floats, Integers

_NEAR = 0.01  # of the shortest step: a time that is written with fewer digits
_BATCH, _BUFFER = 2**16, 2**20  # rows; bytes
_KEYS = ("realization", "time", "state")
_NAMES = ("estimate", "variance", "fingerprint")


class Stored(Protocol):
    count: int  # of realizations
    fingerprint: str | None
    digest: str  # of its content

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]: ...


@contextmanager
def _damage_explained(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen errors
        cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)[:120]
        advice = ". In MATLAB, save it with -v7" * (kind == ".mat")
        raise InputError(f"cannot read it as a {kind} file ({cause}){advice}") from None


class Arrays:
    def __init__(self, named: Mapping[str, object], times: Floats, states: Sequence[str]) -> None:
        if "estimate" not in named:
            held = ", ".join(name for name in named if not name.startswith("__"))
            raise InputError(f"it has no array called `estimate`; it has: {held or 'none'}")
        means, spreads = named["estimate"], named.get("variance")
        self.count = len(means) if isinstance(means, list) or np.ndim(means) else 0  # type: ignore[arg-type]
        shape = (self.count, len(times), len(states))
        short = [shape[:2]] * (len(states) == 1)  # MATLAB drops a last axis of length one
        self._means, self._spreads = checked_array("estimates", means, shape, *short).reshape(shape), None
        if spreads is not None and (isinstance(spreads, list) or np.shape(spreads) not in ((0,), (0, 0))):  # type: ignore[call-overload]
            spreads = checked_array("variances", spreads, shape, (*shape, len(states)), *short)
            self._spreads = spreads if spreads.ndim > 2 else spreads.reshape(shape)
        self.fingerprint = _text(named.get("fingerprint"))
        digest = hashlib.sha256()
        for part in (self._means, self._spreads):
            digest.update(b"" if part is None else np.ascontiguousarray(part).data)
        self.digest = digest.hexdigest()

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]:
        return self._means[realizations], None if self._spreads is None else self._spreads[realizations]


def _text(value: object) -> str | None:
    """However deep a MATLAB cell or an array holds it."""
    while isinstance(value, np.ndarray) and value.size:
        value = value.flat[0]
    return (
        value.decode(errors="replace")
        if isinstance(value, bytes)
        else value.strip()
        if isinstance(value, str)
        else None
    )


class LongTable:
    """A row for each realization, time and state, in any order."""

    def __init__(self, path: Path, times: Floats, states: Sequence[str]) -> None:
        self._path, self._times, self._states = path, times, list(states)
        with _damage_explained("Parquet"), pq.ParquetFile(path, buffer_size=_BUFFER) as file, path.open("rb") as raw:
            names = file.schema_arrow.names
            needed = [name for name in (*_KEYS, "estimate") if name != "state" or len(states) > 1]
            for name in (name for name in needed if name not in names):
                raise InputError(f"it has no column {name!r}; a long table needs {', '.join(needed)}")
            self._columns = [name for name in (*_KEYS, "estimate", "variance") if name in names]
            self._ranges = [self._range(file, group) for group in range(file.num_row_groups)]
            attrs = json.loads((file.schema_arrow.metadata or {}).get(PANDAS_ATTRS, "{}"))
            first = next(file.iter_batches(1, columns=["fingerprint"]), None) if "fingerprint" in names else None
            self.fingerprint = _text(first[0][0].as_py() if first else attrs.get("fingerprint"))
            self.digest = hashlib.file_digest(raw, "sha256").hexdigest()
        self.count = int(max((high for _, high in self._ranges), default=-1)) + 1

    @staticmethod
    def _range(file: pq.ParquetFile, group: int) -> tuple[float, float]:
        low, high = np.inf, -1.0
        for batch in file.iter_batches(_BATCH, [group], ["realization"]):
            numbers = _numbers(batch, "realization")
            if not ((numbers >= 0) & (numbers % 1 == 0)).all():
                raise InputError("its column `realization` must hold whole numbers, counted from 0")
            low, high = numbers.min(initial=low), numbers.max(initial=high)
        return low, high

    def _places(self, batch: pa.RecordBatch) -> tuple[Integers, Integers | int]:
        times = _numbers(batch, "time")
        at = np.minimum(nearest_index(times, self._times), len(self._times) - 1)
        if (is_off := ~(abs(self._times[at] - times) <= _NEAR * np.diff(self._times).min())).any():
            raise InputError(f"its time {times[is_off][0]:g} is none of the study's, which `mcfilter simulate` gives")
        if "state" not in self._columns:
            return at, 0
        states = pc.index_in(names := batch["state"].cast(pa.string()), pa.array(self._states))
        if states.null_count:
            raise unknown("state", names.filter(states.is_null())[0].as_py(), self._states)
        return at, states.to_numpy()

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]:
        shape, first, last = (len(realizations), len(self._times), len(self._states)), *realizations[[0, -1]]
        values = {name: np.empty(shape) for name in self._columns if name not in _KEYS}
        counts = np.zeros(shape, np.int32)
        groups = [group for group, (low, high) in enumerate(self._ranges) if low <= last and first <= high]
        with _damage_explained("Parquet"), pq.ParquetFile(self._path, buffer_size=_BUFFER, pre_buffer=False) as file:
            for batch in file.iter_batches(_BATCH, groups, self._columns, use_threads=False):
                if len(batch := batch.filter(np.isin(_numbers(batch, "realization").astype(np.int64), realizations))):
                    places = (np.searchsorted(realizations, _numbers(batch, "realization")), *self._places(batch))
                    np.add.at(counts.ravel(), np.ravel_multi_index(places, shape), 1)
                    for name, held in values.items():
                        held[places] = _numbers(batch, name)
        if (counts != 1).any():
            row, time, state = at = tuple(np.argwhere(counts != 1)[0])
            raise InputError(
                f"it has {counts[at]} rows for realization {realizations[row]}, time {self._times[time]:g} and state "
                f"{self._states[state]}, and needs one. Realizations count from 0; an empty estimate has diverged"
            )
        variances = values.get("variance")
        return values["estimate"], None if variances is None or np.isnan(variances).all() else variances


def _numbers(batch: pa.RecordBatch, column: str) -> Floats:
    try:
        return batch[column].cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        raise InputError(f"its column {column!r} must hold numbers") from None


def read_estimates(path: Path, times: Floats, states: Sequence[str]) -> Stored:
    if (kind := path.suffix.lower()) == ".parquet":
        return LongTable(path, times, states)
    if kind not in ARRAY_FILES:
        raise InputError("it must be a .npz, .mat or .parquet file")
    from scipy.io import loadmat

    with _damage_explained(kind), path.open("rb") as file:
        stored = loadmat(file) if kind == ".mat" else np.load(file, allow_pickle=False)
        named = {name: stored[name] if name in _NAMES else None for name in stored}
    return Arrays(named, times, states)
