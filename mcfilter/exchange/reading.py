"""Reading another program's estimates as arrays: from a .npz or .mat file, or from Python."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import issparse

from mcfilter.engine.array_filters import checked_array
from mcfilter.errors import InputError
from mcfilter.exchange.array_files import StreamedArray, mat_arrays, npz_arrays
from mcfilter.exchange.long_table import LongTable
from mcfilter.exchange.storage import BucketSort, DiskArray
from mcfilter.exchange.stored import Expected, Stored, damage_explained, file_digest
from mcfilter.trace.types import Floats, Integers

_ARRAY_READERS = {".npz": npz_arrays, ".mat": mat_arrays}
_NAMES = ("estimate", "variance", "fingerprint")


@dataclass(eq=False)
class Arrays:
    means: Floats | DiskArray  # [realization, time, state]
    spreads: Floats | DiskArray | None  # the variances; or with a further axis, the covariances
    digest: str

    def read(self, realizations: Integers) -> tuple[Floats, Floats | None]:
        return self.means[realizations], None if self.spreads is None else self.spreads[realizations]


def _plain(name: str, values: object) -> Floats:
    """A dense array of doubles, with NaN where `values` is masked."""
    if issparse(values):
        values = values.toarray()  # type: ignore[attr-defined]
    if isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        parts = [_plain(name, part) for part in values]  # any of which may have a mask
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"its {name}s are no array of real numbers: their rows differ in length")
        return np.stack(parts)
    try:
        shape = np.shape(values)  # type: ignore[call-overload]
    except ValueError:  # it is ragged, which `checked_array` explains
        shape = ()
    return checked_array(f"{name}s", values, tuple(shape))


def _row_shape(name: str, shape: tuple[int, ...], expected: Expected) -> tuple[int, ...]:
    """That of one realization, once the whole array's `shape` is known to fit the run."""
    times = len(expected.times)
    states = len(expected.states)
    allowed: list[tuple[int, ...]] = [(times, states)]
    if name == "variance":
        allowed.append((times, states, states))
    if states == 1 and shape[1:] == (times,):  # MATLAB drops a last axis of length one
        return allowed[0]
    if shape[1:] not in allowed:
        wanted = " or ".join(str((expected.realizations, *row)) for row in allowed)
        raise InputError(f"its {name}s have the shape {shape}, and need {wanted}: realizations, times, states")
    return shape[1:]


def _on_disk(array: StreamedArray, row_shape: tuple[int, ...], realizations: int) -> DiskArray:
    """Its first so many realizations, or as many as it has, in C order."""
    stored = DiskArray(row_shape)
    count = array.shape[0]
    entries = math.prod(row_shape)
    if not array.is_fortran_order:
        for first, values in array.pieces():
            stored.append(values[: max(0, realizations * entries - first)])
        return stored

    # In Fortran order the realization changes fastest, and the other axes are reversed too.
    entry_in_c_order = np.arange(entries).reshape(row_shape).ravel("F")
    sort = BucketSort(min(count, realizations), entries, columns=1)
    for first, values in array.pieces():
        entry, realization = np.divmod(np.arange(first, first + len(values)), count)
        sort.add(realization * entries + entry_in_c_order[entry], values)
    for values, _ in sort.buckets():
        stored.append(values)
    return stored


def _by_realization(name: str, values: object, expected: Expected) -> Floats | DiskArray | None:
    """The estimates or the variances, by `name`. Variances that are None or [] are not given."""
    if name == "variance" and values is None:
        return None
    array = values if isinstance(values, StreamedArray) else _plain(name, values)
    if name == "variance" and array.shape in ((0,), (0, 0), (1, 0)):
        return None
    row_shape = _row_shape(name, array.shape, expected)
    if isinstance(array, StreamedArray):
        return _on_disk(array, row_shape, expected.realizations)
    return array.reshape(len(array), *row_shape)


def _checked(
    means: Floats | DiskArray | None, spreads: Floats | DiskArray | None, digest: str, expected: Expected
) -> Arrays:
    assert means is not None
    expected.check_count(len(means))
    if spreads is not None and len(spreads) < expected.realizations:
        raise InputError(f"it has variances for {len(spreads):,} realizations, fewer than it has estimates for")
    return Arrays(means, spreads, digest)


def given_estimates(estimates: object, variances: object, expected: Expected) -> Stored:
    means = _by_realization("estimate", estimates, expected)
    spreads = _by_realization("variance", variances, expected)
    digest = hashlib.sha256()
    for array in (means, spreads):
        if isinstance(array, np.ndarray):
            digest.update(np.ascontiguousarray(array).data)
    return _checked(means, spreads, digest.hexdigest(), expected)


def read_estimates(path: Path, expected: Expected) -> Stored:
    kind = path.suffix.lower()
    if kind == ".parquet":
        return LongTable(path, expected)
    if kind not in _ARRAY_READERS:
        raise InputError("it must be a .npz, .mat or .parquet file")
    found: dict[str, Floats | DiskArray | None] = {}
    with damage_explained(kind):
        for name, values in _ARRAY_READERS[kind](path, _NAMES):
            found[name] = None
            if name == "fingerprint":
                expected.check_fingerprint(values)
            elif name in _NAMES and values is not None:
                found[name] = _by_realization(name, values, expected)
        digest = file_digest(path)
    if "estimate" not in found:
        held = ", ".join(name for name in found if not name.startswith("__"))
        raise InputError(f"it has no array called `estimate`; it has: {held or 'none'}")
    return _checked(found["estimate"], found.get("variance"), digest, expected)
