"""From a recording to times, observations and inputs. Nothing is dropped or guessed without a word."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.errors import InputError, located
from mcfilter.readers.cells import Mask, decimal_mark, empty, is_text, matching, numbers
from mcfilter.readers.choosing import choose, named
from mcfilter.readers.clock import Clock, Floats, read_clock, regular_times
from mcfilter.readers.dates import Integers
from mcfilter.readers.options import Reading
from mcfilter.readers.signals import Signal, bridged, unit_factor
from mcfilter.readers.table import Column, Recording, Table, read_table

_SLIGHT_ROUNDING = 1e-3  # of a period, which leaves no doubt
_MOST_SETTINGS = 5  # rows


class Samples(NamedTuple):
    times: Floats  # in seconds, never decreasing
    stamps: Integers | None  # nanoseconds since 1970, where the recording has such a clock
    values: Floats  # [row, observation], NaN where missing
    names: list[str]
    inputs: Floats  # [row, input], with no gaps


def read_samples(
    recording: Recording, reading: Reading, observations: Sequence[Signal], inputs: Sequence[Signal] = ()
) -> Samples:
    table, signals, count = read_table(recording, reading), [*observations, *inputs], len(observations)
    time, observed, driving = choose(table, reading, *([each.name for each in own] for own in (observations, inputs)))
    kept = _kept_rows(table, reading, has_time=time is not None)
    rows, chosen = table.rows[kept], observed + driving
    if not len(rows):
        raise InputError("it has no rows of data")
    if time is None:
        _refuse_settings(table, kept, chosen)
    used = [column._replace(cells=column.cells.filter(kept)) for column in ([time] if time else []) + chosen]
    mark = reading.decimal or decimal_mark([column.cells for column in used], table.delimiter)

    values = np.empty((len(rows), len(chosen)))
    for index, factor in enumerate(_factors(chosen, signals, count, reading)):
        with located(f"column {chosen[index].header!r}"):
            values[:, index] = numbers(used[index + bool(time)].cells, mark, rows, reading.missing) * factor
    is_empty = np.isnan(values[:, :count]).all(axis=0)
    for index in (index for index, signal in enumerate(observations) if signal.is_count):
        _check_counts(values[:, index], rows, chosen[index].header)
    if count and is_empty.all():
        raise InputError("every observation in it is missing")
    for index in np.flatnonzero(is_empty).tolist():
        warnings.warn(f"column {chosen[index].header!r} is wholly empty, so that sensor plays no part", stacklevel=2)

    if time is None:
        assert reading.rate is not None
        times, stamps = np.arange(len(rows)) / reading.rate, None
    else:
        with located(f"column {time.header!r}"):
            times, stamps, order = _times(read_clock(used[0], mark, rows, reading), rows, reading)
        values = values[order]
    for index in range(count, len(chosen)):
        with located(f"column {chosen[index].header!r}"):
            values[:, index] = bridged(values[:, index], times, signals[index], chosen[index].header)
    return Samples(times, stamps, values[:, :count], [column.header for column in observed], values[:, count:])


def _check_counts(values: Floats, rows: Integers, header: str) -> None:
    if (is_faulty := (values < 0) | (values > np.floor(values))).any():
        at = np.argmax(is_faulty)
        raise InputError(
            f"column {header!r}: row {rows[at]} holds {values[at]:.12g}, and a count is a whole number from 0"
        )


def _factors(columns: list[Column], signals: list[Signal], observed: int, reading: Reading) -> Iterator[float]:
    """--degrees converts the angles, or every observation if the model has none. A scale overrides any unit."""
    with located("--scale"):
        scaled = [(named(columns, name), factor) for name, factor in reading.scales.items()]
    has_angles = any(signal.is_angle for signal in signals)
    for index, (column, signal) in enumerate(zip(columns, signals, strict=True)):
        given = [factor for own, factor in scaled if own is column]
        is_flagged = reading.degrees and (signal.is_angle if has_angles else index < observed)
        with located(f"column {column.header!r}"):
            factor = given[0] if given else unit_factor(column, signal, is_flagged)
        yield factor


def _times(clock: Clock, rows: Integers, reading: Reading) -> tuple[Floats, Integers | None, Integers]:
    """In seconds and as stamps, and the rows that they are of."""
    order = _row_order(clock.seconds if clock.stamps is None else clock.stamps, rows, reading)
    clock = Clock(clock.seconds[order], None if clock.stamps is None else clock.stamps[order], clock.tick)
    if reading.exact_times or not (regular := regular_times(clock)):
        return clock.seconds, clock.stamps, order
    times, rate = regular
    if np.abs(times - clock.seconds).max() > _SLIGHT_ROUNDING / rate:
        warnings.warn(
            f"the times are a rounded clock of {float(rate):g} samples a second, and are taken as exactly that; "
            "--exact-times keeps them as written",
            stacklevel=2,
        )
    return times, clock.stamps, order


def _refuse_settings(table: Table, kept: Mask, chosen: list[Column]) -> None:
    """With no times to tell them apart, leading rows that are wider than all the rest may be no samples."""
    for column in (column for column in table.columns if not any(column is own for own in chosen)):
        filled = np.flatnonzero(~empty(column.cells.filter(kept)))
        if 0 < len(filled) == filled[-1] + 1 <= min(_MOST_SETTINGS, kept.sum() / 2):
            row = table.rows[kept][filled[-1]]
            raise InputError(
                f"row {row} has more cells than the rows below it, so it may hold settings and no sample. "
                f"If so give --header-row {row}; if not, remove its other cells"
            )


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
