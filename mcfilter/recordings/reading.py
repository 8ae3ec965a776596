"""From a recording to times and observations. Nothing is dropped or guessed without a word."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.errors import InputError, located
from mcfilter.recordings.cells import Mask, decimal_mark, empty, is_text, matching, numbers
from mcfilter.recordings.choosing import choose
from mcfilter.recordings.clock import Clock, Floats, read_clock, regular_times
from mcfilter.recordings.dates import Integers
from mcfilter.recordings.options import Reading
from mcfilter.recordings.table import Column, Recording, Table, read_table
from mcfilter.recordings.units import is_degrees, is_radians


class Samples(NamedTuple):
    times: Floats  # in seconds, never decreasing
    stamps: Integers | None  # nanoseconds since 1970, where the recording has such a clock
    values: Floats  # [row, observation], NaN where missing
    names: list[str]


def read_samples(
    recording: Recording, reading: Reading, observations: Sequence[str], angles: Sequence[int] = ()
) -> Samples:
    """--degrees converts the observations at `angles`, or all of them if there are none."""
    table = read_table(recording, reading)
    time, observed = choose(table, reading, observations)
    kept = _kept_rows(table, reading, has_time=time is not None)
    rows = table.rows[kept]
    if not len(rows):
        raise InputError("it has no rows of data")
    used = [column._replace(cells=column.cells.filter(kept)) for column in ([time] if time else []) + observed]
    mark = reading.decimal or decimal_mark([column.cells for column in used], table.delimiter)

    values = np.empty((len(rows), len(observed)))
    for index, column in enumerate(used[-len(observed) :]):
        with located(f"column {column.header!r}"):
            values[:, index] = numbers(column.cells, mark, rows, reading.missing)
            values[:, index] = _in_radians(
                values[:, index], column, reading.degrees and (index in angles or not angles)
            )
    if np.isnan(values).all():
        raise InputError("every observation in it is missing")
    names = [column.header for column in observed]
    if time is None:
        assert reading.rate is not None
        return Samples(np.arange(len(rows)) / reading.rate, None, values, names)

    with located(f"column {time.header!r}"):
        clock = read_clock(used[0], mark, rows, reading)
        order = _row_order(clock.seconds if clock.stamps is None else clock.stamps, rows, reading)
    clock = Clock(clock.seconds[order], None if clock.stamps is None else clock.stamps[order], clock.tick)
    times = clock.seconds
    if not reading.exact_times and (regular := regular_times(clock)):
        times, rate = regular
        warnings.warn(
            f"the times are a rounded clock of {float(rate):g} samples a second, and are taken as exactly that; "
            "--exact-times keeps them as written",
            stacklevel=2,
        )
    return Samples(times, clock.stamps, values[order], names)


def _kept_rows(table: Table, reading: Reading, *, has_time: bool) -> Mask:
    """All but the blank rows. Without a time column, a blank row between others may be a missed sample."""
    if has_time:
        return ~np.all([empty(column.cells) for column in table.columns], axis=0)
    texts = [column.cells for column in table.columns if is_text(column.cells)]
    if len(texts) < len(table.columns):
        return np.ones(len(table.rows), bool)
    filled = np.any([matching(cells, ".") for cells in texts], axis=0)
    inside = np.maximum.accumulate(filled) & np.maximum.accumulate(filled[::-1])[::-1]
    if reading.blank_rows is None and (inside & ~filled).any():
        raise InputError(
            f"row {table.rows[np.argmax(inside & ~filled)]} is blank, and with --rate that may be a missed sample. "
            "Give --blank-rows missing or --blank-rows skip"
        )
    if reading.blank_rows == "missing":
        return np.ones(len(table.rows), bool)
    if reading.blank_rows is None and filled.any() and not filled[0]:
        warnings.warn(
            "the blank rows before the first value are skipped; --blank-rows missing counts them", stacklevel=2
        )
    return filled


def _in_radians(values: Floats, column: Column, is_flagged: bool) -> Floats:
    if is_flagged and is_radians(column.unit):
        raise InputError(f"it states the unit {column.unit!r}, but --degrees was given. Drop one of the two")
    if is_degrees(column.unit) and not is_flagged:
        warnings.warn(f"column {column.header!r} is in degrees, and is converted to radians", stacklevel=2)
    return np.radians(values) if is_flagged or is_degrees(column.unit) else values


def _row_order(times: Floats | Integers, rows: Integers, reading: Reading) -> Integers:
    backwards = np.flatnonzero(np.diff(times) < 0)
    if len(backwards) and not reading.sort:
        raise InputError(f"time runs backwards at row {rows[backwards[0] + 1]}. Mend it, or give --sort")
    order = np.argsort(times, kind="stable")
    repeated = np.diff(times[order]) == 0
    if not repeated.any() or reading.repeats == "all":
        return order
    if reading.repeats is None:
        first = np.argmax(repeated)
        raise InputError(
            f"row {rows[order[first + 1]]} repeats the time of row {rows[order[first]]}. "
            "Give --repeats first, last or all; or --rate, if the clock is too coarse"
        )
    warnings.warn(f"{repeated.sum():,} rows with a repeated time are left out, as --repeats asks", stacklevel=2)
    return order[~np.insert(repeated, 0 if reading.repeats == "first" else len(repeated), False)]
