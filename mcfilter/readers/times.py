"""What a column of times says, as dates or as numbers of some unit, with nothing lost to rounding."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.clock import Clock, epoch_unit
from mcfilter.clock.dates import Dates, seconds_between
from mcfilter.clock.units import BUSINESS_DAY, MONTHS, NANOSECONDS, SECOND, UNITS, in_words, unit_named
from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.readers import durations
from mcfilter.readers.cells import NUMBER, empty, is_text, matching, numbers, plain_numbers
from mcfilter.readers.dates import calendar_days, is_date, nanoseconds_of, period_of, read_dates
from mcfilter.readers.options import Reading
from mcfilter.readers.packed_dates import as_weeks, packed_dates, packed_times_of_day
from mcfilter.readers.table import Column
from mcfilter.readers.zones import without_zones, zone_in_header, zone_offsets
from mcfilter.trace.types import Floats, Integers

# A spreadsheet counts days, to the millisecond. These are the years 1990 and 2050.
_SERIAL_DAYS = (32874, 54789)
_SERIAL_DAY_OF_1970 = 25569
_RECENT_EPOCH_SECONDS = (1.4e9, 2.2e9)  # the years 2014 to 2039


class WrittenTimes(NamedTuple):
    numbers: Floats  # as written; or for dates and times of day, seconds from the earliest row
    unit: str | None  # of those numbers; None where they are the model's time as they stand
    dates: Dates | None = None
    tick: float = 0.0  # the resolution of the source's number format, where that is coarser than its digits
    period: str | None = None  # the unit of which each date names a whole one, as 2021-01 names a month
    epoch_unit: str | None = None  # where the dates were written as numbers since 1970

    def take(self, order: Integers) -> "WrittenTimes":
        return self._replace(numbers=self.numbers[order], dates=self.dates and self.dates.take(order))


def _dated(dates: Dates) -> WrittenTimes:
    return WrittenTimes(seconds_between(int(dates.utc.min()), dates.utc), "s", dates)


def read_times(column: Column, mark: str | None, rows: Integers, reading: Reading, clock: Clock) -> WrittenTimes:
    """`mark` is the file's decimal mark. The clock settles whether a large number is a date."""
    cells = column.cells
    if len(blank := np.flatnonzero(empty(cells))):
        raise InputError(f"row {rows[blank[0]]} has a value but no time. Mend it, or give --rate instead")
    flagged_unit = unit_named(reading.time_unit or "")
    if (
        flagged_unit is None
        and (weeks := as_weeks(cells, column.header, counts_weeks=clock.unit == "week")) is not None
    ):
        cells = weeks
    first = cells[0].as_py() if is_text(cells) else ""
    if pa.types.is_duration(cells.type):
        return WrittenTimes(nanoseconds_of(cells.to_pandas(), cells, rows) / SECOND, "s")
    if unit := durations.unit_after_number(first):
        return WrittenTimes(_plain_numbers(durations.without_unit(cells, unit), mark, rows)[1], unit)
    if durations.is_duration(first):
        nanoseconds = nanoseconds_of(durations.parsed_durations(cells, flagged_unit or column.unit), cells, rows)
        if durations.is_time_of_day(first):
            nanoseconds = durations.past_midnight(nanoseconds, rows)
            nanoseconds = nanoseconds - nanoseconds.min()
        return WrittenTimes(nanoseconds / SECOND, "s")
    if pa.types.is_temporal(cells.type) or is_date(first):
        if flagged_unit not in (None, clock.unit):
            notify(
                "ignored-key",
                f"--time-unit is the unit of a column of numbers, and {column.header!r} holds dates, which are counted "
                f"in {in_words(clock.unit)}. If the model's rates are per {flagged_unit}, give "
                f"--set clock.unit={flagged_unit}",
            )
        dates = read_dates(cells, rows, reading.date_order) if is_text(cells) else _typed_dates(cells, rows)
        if not _has_zone(cells):
            dates = _in_stated_zone(dates, column, rows)
        return _dated(dates)._replace(period=period_of(first))
    return _from_numbers(column, mark, rows, reading, clock)


def _in_stated_zone(local: Dates, column: Column, rows: Integers) -> Dates:
    """In that of another column or of the header, if either gives one."""
    zones = column.zones
    if zones is None and (zone := zone_in_header(f"{column.header} {column.unit}")):
        zones = pa.repeat(zone, len(rows))
    if zones is None:
        return local
    offsets = zone_offsets(zones, local.utc, rows)
    return Dates(local.utc - offsets, offsets)


def _has_zone(cells: pa.Array) -> bool:
    return bool(without_zones(cells[:1])[1][0].as_py() if is_text(cells) else getattr(cells.type, "tz", None))


def _typed_dates(cells: pa.Array, rows: Integers) -> Dates:
    stamps = pd.to_datetime(cells.to_pandas())
    utc = nanoseconds_of(stamps, cells, rows)
    if stamps.dt.tz is None:
        return Dates.in_utc(utc)
    return Dates(utc, nanoseconds_of(stamps.dt.tz_localize(None), cells, rows) - utc)


def _plain_numbers(cells: pa.Array, mark: str | None, rows: Integers) -> tuple[pa.Array, Floats]:
    """The cells, with a decimal point if they are text; and their values."""
    plain = plain_numbers(cells, mark, rows) if is_text(cells) else cells
    if is_text(cells) and len(wrong := np.flatnonzero(~matching(plain, NUMBER))):
        raise InputError(
            f"row {rows[wrong[0]]} holds {cells[wrong[0]].as_py()[:60]!r}, which is not a time. "
            "Mend it; or if the data begin further down, give --header-row"
        )
    return plain, numbers(plain, ".", rows, ())


def _from_numbers(column: Column, mark: str | None, rows: Integers, reading: Reading, clock: Clock) -> WrittenTimes:
    """The first of these that fits: dates without separators, years, a spreadsheet's dates, times since 1970, and t."""
    cells, values = _plain_numbers(column.cells, mark, rows)
    stated = unit_named(reading.time_unit or column.unit)
    if clock.reads_epochs and stated is None and (packed := _packed(values, column, rows, reading, clock)):
        return packed
    if stated is None and column.unit and not epoch_unit(values.min()) and column.unit.lower() not in ("-", "utc"):
        raise InputError(f"its unit {column.unit!r} is not one of {', '.join(UNITS)}; give --time-unit")
    if stated is None and clock.stated_unit not in (None, BUSINESS_DAY):
        stated = unit_named(column.name)  # a column that is called "hours" says its unit too
    if stated in (None, "year") and clock.reads_as_year(values.min()) and clock.reads_as_year(values.max()):
        return _from_years(values, cells, rows, clock)
    is_named_year = stated == "year" or (stated is None and clock.unit in MONTHS and column.name.lower() == "date")
    if is_named_year and (clock.origin is not None or not clock.is_calendar) and 1678 < values.min() < 2261:
        return _from_years(values, cells, rows, clock)
    if clock.reads_epochs and _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]:
        if stated == "day":
            milliseconds = np.rint((values - _SERIAL_DAY_OF_1970) * 86_400_000).astype(np.int64)
            return _dated(Dates.in_utc(milliseconds * NANOSECONDS["ms"]))
        if stated is None and (clock.stated_unit is None or clock.origin is not None or clock.is_calendar):
            _doubt_serial_days(values, clock)
    if unit := _unit_since_1970(values, stated, clock, column.header):
        return _from_epoch(cells, values, unit)
    spacing = float(np.spacing(np.float32(np.abs(values).max()))) if cells.type == pa.float32() else 0.0
    return WrittenTimes(values, stated, tick=spacing)


def _packed(values: Floats, column: Column, rows: Integers, reading: Reading, clock: Clock) -> WrittenTimes | None:
    if dates := packed_dates(values, column.header, reading.date_order, expects_dates=clock.is_calendar):
        return _dated(_in_stated_zone(Dates.in_utc(dates.nanoseconds), column, rows))._replace(period=dates.resolution)
    if (times := packed_times_of_day(values)) is not None:
        return WrittenTimes((times - times.min()) / SECOND, "s")
    return None


def _from_years(values: Floats, cells: pa.Array, rows: Integers, clock: Clock) -> WrittenTimes:
    if (values % 1).any() and clock.unit in MONTHS:
        return WrittenTimes(clock.times_of_years(values), None)
    if (values % 1).any():
        raise InputError("years with fractions name no exact dates. Write them as dates, or give --set clock.unit=year")
    years = values.astype(np.int64)
    first_days = calendar_days(years, np.ones_like(years), np.ones_like(years))
    return _dated(Dates.in_utc(nanoseconds_of(first_days, cells, rows)))._replace(period="year")


def _doubt_serial_days(values: Floats, clock: Clock) -> None:
    """Seconds since midnight look like serial dates, but seldom come a thousand to the second."""
    unit = in_words(clock.unit)
    doubt = f"{values[0]:.12g} may be {unit}, or a spreadsheet's date in days"
    if len(values) > 1 and np.median(np.abs(np.diff(values))) < 0.0009 and clock.unit == "s":
        raise InputError(f"{doubt}. Give --time-unit s or --time-unit d")
    notify("reading", f"the time {doubt}; it is read as {unit} unless you give --time-unit d")


def _unit_since_1970(values: Floats, stated: str | None, clock: Clock, header: str) -> str | None:
    """The unit in which the numbers count from 1970, if they do.

    Their size suggests a unit. A unit that the column states must be that one. Otherwise the clock has the last word.
    """
    apparent = epoch_unit(values.min())
    if apparent is None or epoch_unit(values.max()) != apparent or not clock.reads_epochs:
        return None
    if stated is not None and stated != clock.unit:
        return apparent if apparent == stated else None
    unit = clock.epoch_unit_of(values.min())
    if stated is not None:
        return unit if unit == stated else None
    if unit is None:
        seconds = values * NANOSECONDS[apparent] / SECOND
        if _RECENT_EPOCH_SECONDS[0] < seconds.min() and seconds.max() < _RECENT_EPOCH_SECONDS[1]:
            advice = f"If it holds {apparent} since 1970, give --time-unit {apparent}"
            notify("reading", f"column {header!r} is read in the model's unit, {clock.unit}. {advice}")
    elif unit not in ("s", clock.unit):
        notify("reading", f"column {header!r} is read as {unit} since 1970; --time-unit overrides that")
    return unit


def _from_epoch(cells: pa.Array, values: Floats, unit: str) -> WrittenTimes:
    """A float holds an epoch time to a quarter of a microsecond only, so the digits are read as whole numbers."""
    scale = NANOSECONDS[unit]
    if pa.types.is_integer(cells.type):
        return _dated(Dates.in_utc(cells.cast(pa.int64()).to_numpy() * scale))._replace(epoch_unit=unit)
    if not is_text(cells) or not matching(cells, r"^[0-9]+(\.[0-9]*)?$").all():
        cells = pa.array([np.format_float_positional(value) for value in values])
    parts = pc.extract_regex(cells, r"(?P<whole>[0-9]+)\.?(?P<fraction>[0-9]{0,9})")
    whole = pc.struct_field(parts, "whole").cast(pa.int64()).to_numpy()
    fraction = pc.utf8_rpad(pc.struct_field(parts, "fraction"), 9, "0").cast(pa.int64()).to_numpy()
    # Up to 17 significant digits may well have been a float once.
    was_float = pc.max(pc.utf8_length(cells)).as_py() <= 18
    tick = 2 * float(np.spacing(values.max())) * scale / SECOND if was_float else 0.0
    return _dated(Dates.in_utc(whole * scale + fraction * scale // SECOND))._replace(tick=tick, epoch_unit=unit)
