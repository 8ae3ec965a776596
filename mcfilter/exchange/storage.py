"""Putting a file's values in order of realization, in linear time and constant memory, by way of temporary files."""

import math
import threading
import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile, gettempdir

import numpy as np

from mcfilter.errors import InputError
from mcfilter.trace.types import Floats, Integers

_MOST_BYTES_IN_MEMORY = 2**22  # a smaller temporary file never reaches the disk
_BATCH_VALUES = 2**18  # that are sorted at once
_BUCKET_VALUES = 2**19


class DiskArray:
    """An array of doubles in a temporary file, which grows along its first axis. Each row has the shape `row_shape`."""

    def __init__(self, row_shape: tuple[int, ...]) -> None:
        self.row_shape = row_shape
        self._row_bytes = 8 * math.prod(row_shape)
        self._size = 0
        self._lock = threading.Lock()
        self._file = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115  (it lives as long as this array)
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._size // self._row_bytes

    def append(self, values: Floats) -> None:
        """The next values in C order. They need not end with a whole row."""
        content = np.ascontiguousarray(values, float).tobytes()
        try:
            self._file.seek(self._size)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep a sorted copy in {gettempdir()} ({error.strerror}); set TMPDIR to a folder with more room"
            ) from None
        self._size += len(content)

    def rows(self, first: int, stop: int) -> Floats:
        """The rows from `first` to before `stop`, which may not be written to."""
        with self._lock:
            self._file.seek(first * self._row_bytes)
            content = self._file.read((stop - first) * self._row_bytes)
        return np.frombuffer(content).reshape(stop - first, *self.row_shape)

    def __getitem__(self, indices: Integers) -> Floats:
        """It reads every row from the least index to the greatest, so these should lie close together."""
        if not len(indices):
            return np.zeros((0, *self.row_shape))
        first = int(indices.min())
        return self.rows(first, int(indices.max()) + 1)[indices - first]


class BucketSort:
    """An external distribution sort of values that arrive in any order.

    The values belong in an array of shape (realizations, entries, columns), which is cut into buckets of whole
    realizations. Each batch of values is grouped by bucket and written out. A bucket is then put together from its part
    of each batch. So every value is written once and read once.
    """

    def __init__(self, realizations: int, entries: int, columns: int) -> None:
        self._total = realizations * entries
        self._entries = entries
        self._columns = columns
        self._bucket_size = entries * max(1, _BUCKET_VALUES // entries)
        self._bucket_count = math.ceil(self._total / self._bucket_size)
        # A record is a position, which a double holds exactly, and then the values there.
        self._records = DiskArray((1 + columns,))
        self._bucket_edges: list[Integers] = []  # for each batch, the record at which each bucket begins
        self._pending: list[Floats] = []
        self._pending_count = 0

    def add(self, positions: Integers, *columns: Floats) -> None:
        """A position is realization * entries + entry. Those of later realizations than are wanted are dropped."""
        records = np.column_stack([positions, *columns]).astype(float, copy=False)
        self._pending.append(records.compress(positions < self._total, axis=0))
        self._pending_count += len(positions)
        if self._pending_count >= _BATCH_VALUES:
            self._write_batch()

    def _write_batch(self) -> None:
        if not self._pending:
            return
        records = np.concatenate(self._pending)
        self._pending = []
        self._pending_count = 0
        # NumPy sorts small integers by radix, in linear time.
        buckets = (records[:, 0].astype(np.int64) // self._bucket_size).astype(np.min_scalar_type(self._bucket_count))
        sizes = np.bincount(buckets, minlength=self._bucket_count)
        self._bucket_edges.append(len(self._records) + np.concatenate([[0], np.cumsum(sizes)]))
        self._records.append(records.take(np.argsort(buckets, kind="stable"), axis=0))

    def buckets(self) -> Iterator[tuple[Floats, Integers]]:
        """Each bucket's values, (columns, realizations, entries), and how often each position was given."""
        self._write_batch()
        for bucket in range(self._bucket_count):
            first = bucket * self._bucket_size
            size = min(self._bucket_size, self._total - first)
            values = np.full((self._columns, size), np.nan)
            counts = np.zeros(size, np.int64)
            for edges in self._bucket_edges:
                if edges[bucket] == edges[bucket + 1]:
                    continue
                records = self._records.rows(int(edges[bucket]), int(edges[bucket + 1]))
                positions = records[:, 0].astype(np.int64) - first
                np.add.at(counts, positions, 1)
                for column in range(self._columns):
                    values[column][positions] = records[:, 1 + column]
            yield values.reshape(self._columns, -1, self._entries), counts.reshape(-1, self._entries)
