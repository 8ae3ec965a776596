"""Reading another program's estimates from a Parquet table whose rows are in any order. It is read once."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mcfilter.engine.schedule import nearest_index
from mcfilter.errors import InputError, unknown
from mcfilter.exchange.storage import BucketSort, DiskArray
from mcfilter.exchange.stored import Expected, damage_explained, file_digest
from mcfilter.exchange.writing import PANDAS_ATTRS
from mcfilter.trace.types import Floats, Integers

_TIME_TOLERANCE = 0.01  # of the shortest step, for a time that is written with fewer digits
_BATCH_ROWS = 2**16
_BUFFER_BYTES = 2**20
_COLUMNS = ("realization", "time", "state", "estimate", "variance", "fingerprint")


def _column_names(names: list[str]) -> dict[str, str]:
    """The file's name for each of our columns. It may differ in case, in spaces around it, or as `realisation`."""
    found = {}
    for column in _COLUMNS:
        alike = [name for name in names if name.strip().lower().replace("realisation", "realization") == column]
        if column in names:
            found[column] = column
        elif len(alike) > 1:
            raise InputError(f"its columns {alike[0]!r} and {alike[1]!r} could both be `{column}`; rename one")
        elif alike:
            found[column] = alike[0]
    return found


def _numbers(column: pa.Array, name: str) -> Floats:
    try:
        return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        raise InputError(f"its column {name!r} must hold numbers, and holds {column.type}") from None


class LongTable:
    """A row for each realization, time and state."""

    def __init__(self, path: Path, expected: Expected) -> None:
        self._expected = expected
        self._time_tolerance = _TIME_TOLERANCE * np.diff(expected.times).min()
        self._shape = (len(expected.times), len(expected.states))
        self._means = DiskArray(self._shape)
        self._variances = DiskArray(self._shape)
        self._has_variances = False
        # For each realization that has one, its first entry without exactly one row, and the number of rows there.
        self._faults: dict[int, tuple[int, int]] = {}
        if path.is_dir():
            raise InputError("it is a folder; write the table as one Parquet file")
        with damage_explained("Parquet"), pq.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
            self._names = _column_names(file.schema_arrow.names)
            self._check_columns(file.schema_arrow.names)
            expected.check_fingerprint(self._fingerprint(file))
            self._store(self._sorted(file))
            self.digest = file_digest(path)

    def _check_columns(self, held: list[str]) -> None:
        needed = ["realization", "time", "state", "estimate"]
        if len(self._expected.states) == 1:
            needed.remove("state")
        for name in needed:
            if name not in self._names:
                raise InputError(
                    f"it has no column {name!r}; a long table needs {', '.join(needed)}, and this one has "
                    f"{', '.join(held[:12]) or 'none'}"
                )

    def _fingerprint(self, file: pq.ParquetFile) -> object:
        if "fingerprint" in self._names:
            first = next(file.iter_batches(1, columns=[self._names["fingerprint"]]), None)
            if first:
                return first[0][0].as_py()
        attrs = json.loads((file.schema_arrow.metadata or {}).get(PANDAS_ATTRS, "{}"))
        return attrs.get("fingerprint")

    def _batches(self, file: pq.ParquetFile) -> Iterator[dict[str, pa.Array]]:
        names = {column: name for column, name in self._names.items() if column != "fingerprint"}
        for batch in file.iter_batches(_BATCH_ROWS, columns=list(names.values()), use_threads=False):
            yield {column: batch[name] for column, name in names.items()}

    def _entries(self, batch: dict[str, pa.Array]) -> Integers:
        """Each row's position within its realization."""
        grid = self._expected.times
        times = _numbers(batch["time"], "time")
        steps = nearest_index(times, grid)
        is_off = ~(abs(grid[steps] - times) <= self._time_tolerance)
        if is_off.any():
            raise InputError(f"its time {times[is_off][0]:g} is none of the study's, which `mcfilter simulate` gives")
        if "state" not in batch:
            return steps
        names = batch["state"].cast(pa.string())
        states = pc.index_in(pc.utf8_trim_whitespace(names), pa.array(self._expected.states))
        if states.null_count:
            raise unknown("state", names.filter(states.is_null())[0].as_py(), self._expected.states)
        return steps * len(self._expected.states) + states.to_numpy()

    def _sorted(self, file: pq.ParquetFile) -> BucketSort:
        wanted = self._expected.realizations
        entries = self._shape[0] * self._shape[1]
        value_columns = [name for name in ("estimate", "variance") if name in self._names]
        sort = BucketSort(wanted, entries, len(value_columns))
        count = 0
        for batch in self._batches(file):
            realizations = _numbers(batch["realization"], "realization")
            if not (np.isfinite(realizations) & (realizations >= 0) & (realizations == np.floor(realizations))).all():
                raise InputError("its column `realization` must hold whole numbers, counted from 0")
            count = max(count, int(realizations.max(initial=-1)) + 1)
            is_wanted = realizations < wanted
            if not is_wanted.all():
                batch = {name: column.filter(is_wanted) for name, column in batch.items()}
            positions = realizations[is_wanted].astype(np.int64) * entries + self._entries(batch)
            sort.add(positions, *(_numbers(batch[name], name) for name in value_columns))
        self._expected.check_count(count)
        return sort

    def _store(self, sort: BucketSort) -> None:
        for values, counts in sort.buckets():
            for row in np.flatnonzero((counts != 1).any(axis=1)):
                entry = int(np.argmax(counts[row] != 1))
                self._faults[len(self._means) + int(row)] = (entry, int(counts[row, entry]))
            self._means.append(values[0])
            if "variance" in self._names:
                self._variances.append(values[1])
                self._has_variances |= not np.isnan(values[1]).all()

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]:
        # A fault is raised only here, since a realization whose truth is lost is not read, and needs no rows.
        for realization in realizations.tolist():
            if realization in self._faults:
                entry, count = self._faults[realization]
                step, state = divmod(entry, len(self._expected.states))
                raise InputError(
                    f"it has {count} rows for realization {realization}, time {self._expected.times[step]:g} and state "
                    f"{self._expected.states[state]}, and needs one. Realizations count from 0; an empty estimate has "
                    "diverged"
                )
        return self._means[realizations], self._variances[realizations] if self._has_variances else None
