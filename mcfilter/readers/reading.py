"""From a recording to times, observations and inputs. Whatever is dropped, or guessed with any doubt, is warned of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfilter.clock.clock import Clock
from mcfilter.clock.dates import Dates
from mcfilter.clock.units import NANOSECONDS, SECOND, in_words
from mcfilter.errors import InputError, located
from mcfilter.notices import notify
from mcfilter.readers.cells import Mask, decimal_mark, empty, is_text, matching, numbers
from mcfilter.readers.choosing import choose, named
from mcfilter.readers.options import Reading
from mcfilter.readers.rounding import regular_times
from mcfilter.readers.signals import Signal, bridged, unit_factor
from mcfilter.readers.table import Column, Recording, Table, read_table
from mcfilter.readers.times import WrittenTimes, read_times
from mcfilter.trace.types import Floats, Integers

_SLIGHT_ROUNDING = 1e-3  # of a period, which leaves no doubt
_MOST_SETTINGS = 5  # rows


_SECONDS = Clock()


class Samples(NamedTuple):
    times: Floats  # the model's, never decreasing
    dates: Dates | None  # where the recording has them
    values: Floats  # [row, observation], NaN where missing
    names: list[str]
    inputs: Floats  # [row, input], with no gaps
    has_input: Mask  # [row, input]: False where an empty cell was bridged
    input_names: list[str]
    clock: Clock  # with the first row as its origin, if it had none and there are dates
    written: WrittenTimes  # the times as the recording has them


def read_samples(
    recording: Recording,
    reading: Reading,
    observations: Sequence[Signal],
    inputs: Sequence[Signal] = (),
    clock: Clock = _SECONDS,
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
        notify("reading", f"column {chosen[index].header!r} is wholly empty, so that sensor plays no part")

    if time is None:
        assert reading.rate is not None
        written = WrittenTimes(np.arange(len(rows)) / reading.rate, None)
        times = written.numbers
    else:
        with located(f"column {time.header!r}"):
            zones = None if time.zones is None else time.zones.filter(kept)
            written = read_times(used[0]._replace(zones=zones), mark, rows, reading, clock)
            clock = _clock_for(written, clock)
            times, order = _model_times(written, clock, rows, reading)
        written, values = written.take(order), values[order]
    has_input = ~np.isnan(values[:, count:])
    for index in range(count, len(chosen)):
        with located(f"column {chosen[index].header!r}"):
            values[:, index] = bridged(values[:, index], times, signals[index])
    names = [column.header for column in chosen]
    observed_part = values[:, :count], names[:count]
    return Samples(times, written.dates, *observed_part, values[:, count:], has_input, names[count:], clock, written)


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


def _clock_for(written: WrittenTimes, clock: Clock) -> Clock:
    """The study's, with what the dates supply: an origin, and for a transition the period that they are written in."""
    if written.dates is None:
        return clock
    if clock.stated_unit is None and clock.period == 1 and written.period not in (None, "s"):
        clock = replace(clock, stated_unit=written.period)
        notify(
            "clock",
            f"the dates are whole periods and the study has no clock.unit, so one step of its transition is taken to "
            f"be one {clock.unit}. --set clock.unit={clock.unit} says so",
        )
    return clock.anchored_at(written.dates.timestamp(int(written.dates.utc.argmin())))


def _model_times(written: WrittenTimes, clock: Clock, rows: Integers, reading: Reading) -> tuple[Floats, Integers]:
    """In rising order, and the rows that they are of."""
    dates = written.dates
    if dates is not None and (clock.is_calendar or clock.steps_by_days):
        order = _row_order(dates.utc, rows, reading)
        times = clock.times_of(dates.take(order))
        if reading.repeats is None and len(repeated := np.flatnonzero(np.diff(times) == 0)):
            first, second = rows[order[repeated[0] : repeated[0] + 2]]
            raise InputError(
                f"rows {first} and {second} lie in one step of the transition, which counts {in_words(clock.unit)}. "
                "Give --repeats first, last or all; or a shorter clock.unit"
            )
        kept = _row_order(times, rows[order], reading)
        return times[kept], order[kept]
    order = _row_order(written.numbers if dates is None else dates.utc, rows, reading)
    written = written.take(order)
    if written.unit is not None and clock.stated_unit is None:
        tick = written.tick * NANOSECONDS.get(written.unit, 0) / SECOND
        written = written._replace(numbers=clock.converted(written.numbers, written.unit), unit="s", tick=tick)
    numbers = written.numbers if reading.exact_times else _evened(written)
    times = clock.converted(numbers, written.unit or clock.unit)
    if dates is not None:
        times = times + clock.time_of(dates.timestamp(int(dates.utc.argmin())))
    return times, order


def _evened(written: WrittenTimes) -> Floats:
    if not (regular := regular_times(written)):
        return written.numbers
    times, rate = regular
    if np.abs(times - written.numbers).max() > _SLIGHT_ROUNDING / rate:
        notify(
            "reading",
            f"the times are a rounded clock with a period of {float(1 / rate):g}, and are taken as exactly that; "
            "--exact-times keeps them as written",
        )
    return times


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
        notify("reading", "the blank rows before the first value are skipped; --blank-rows missing counts them")
    return filled


def _row_order(times: Floats | Integers, rows: Integers, reading: Reading) -> Integers:
    backwards = np.flatnonzero(times[1:] < times[:-1])  # a difference of dates could overflow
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
    notify("reading", f"{repeated.sum():,} rows with a repeated time are left out, as --repeats asks")
    return order[~np.insert(repeated, 0 if reading.repeats == "first" else len(repeated), False)]
