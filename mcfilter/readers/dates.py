"""Dates that are written as text."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.dates import OUT_OF_RANGE, Dates
from mcfilter.clock.units import DAY
from mcfilter.errors import InputError
from mcfilter.readers.cells import matching
from mcfilter.readers.durations import is_duration
from mcfilter.readers.zones import without_zones, zone_offsets
from mcfilter.trace.types import Integers

_MONTH_NAME = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_REST = r"(?P<rest>(?:[ ,T_].*)?)$"
_THREE_NUMBERS = r"^(?P<first>[0-9]{1,2})[./-](?P<second>[0-9]{1,2})[./-](?P<third>[0-9]{4}|[0-9]{2})" + _REST
_SHORT_YEAR = rf"^(?P<day>[0-9]{{1,2}})[ ./-]?(?P<month>{_MONTH_NAME})[ ./-]?(?P<year>[0-9]{{2}})" + _REST
_ISO_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_YEAR_FIRST = r"^[0-9]{4}[./-][0-9]{1,2}[./-][0-9]|^[0-9]{8}T"
_IN_WORDS = rf"{_MONTH_NAME}.*(?:[0-9]{{4}}|[0-9]{{2}}.*[0-9]:[0-9]{{2}})|^[0-9]{{4}}[ ./-]{_MONTH_NAME}[ ./-][0-9]"
# The spellings of a whole period, with the unit of each.
_PERIODS = (
    ("month", r"(?P<year>[0-9]{4})(?:[/-]| ?[Mm])(?P<number>[0-9]{1,2})"),
    ("month", r"(?P<number>[0-9]{1,2})[/-](?P<year>[0-9]{4})"),
    ("month", rf"(?P<name>{_MONTH_NAME})[ ,./-]*(?P<year>[0-9]{{4}}|[0-9]{{2}})"),
    ("month", rf"(?P<year>[0-9]{{4}})[ /-](?P<name>{_MONTH_NAME})"),
    ("quarter", r"(?P<year>[0-9]{4})[ :/-]?[Qq](?P<number>[1-4])"),
    ("quarter", r"[Qq](?P<number>[1-4])[ /-]?(?P<year>[0-9]{4})"),
    ("week", r"(?P<year>[0-9]{4})[ -]?[Ww](?P<number>[0-9]{1,2})"),
)
_FIRST_SHORT_YEAR = 69  # of the 1900s, as POSIX has it
_MUCH_SHORTER = 20


def is_date(text: str) -> bool:
    """Whether this is a date, a period, a time of day or a duration, and so no plain number."""
    if is_duration(text) or period_of(text):
        return True
    return any(re.search(form, text) for form in (_THREE_NUMBERS, _SHORT_YEAR, _YEAR_FIRST, _IN_WORDS))


def period_of(text: str) -> str | None:
    """The unit of which a text such as 2021-01 or 2021Q1 names one."""
    return next((unit for unit, form in _PERIODS if re.fullmatch(form, text)), None)


def read_dates(cells: pa.Array, rows: Integers, date_order: str | None) -> Dates:
    """A period stands for its start."""
    first = cells[0].as_py()
    if period_of(first):
        starts = _period_starts(cells)
        if starts.isna().any() and matching(cells, "^[0-9]{4}-[0-5][0-9]$").all():
            text = cells[int(starts.isna().argmax())].as_py()
            raise InputError(
                f"{text!r} is no month. If these are weeks, call the column week, or write them as 2020-W45"
            )
        return Dates.in_utc(nanoseconds_of(starts, cells, rows))
    if re.fullmatch(f"{_ISO_DAY}/{_ISO_DAY}", first):  # as pandas writes a week
        cells = pc.replace_substring_regex(cells, f"/{_ISO_DAY}$", "")
    texts, zones = without_zones(pc.replace_substring_regex(cells, r"(:[0-9]{2}),([0-9])", r"\1.\2"))
    if re.match(_THREE_NUMBERS, first):
        texts = _year_first(texts, rows, date_order)
    elif re.match(_SHORT_YEAR, first):
        texts = _with_full_years(texts)
    end_of_day = r"([ T])24(:00(?::00(?:\.0+)?)?)$"
    days_later = matching(texts, end_of_day)
    texts = pc.replace_substring_regex(texts, end_of_day, r"\100\2") if days_later.any() else texts
    local = nanoseconds_of(_parsed(texts), cells, rows) + DAY * days_later
    offsets = zone_offsets(zones, local, rows)
    return Dates(local - offsets, offsets)


def nanoseconds_of(parsed: pd.Series, cells: pa.Array, rows: Integers) -> Integers:
    """Of what pandas has made of the cells, which must all be dates, or all durations."""
    if len(wrong := np.flatnonzero(parsed.isna())):
        text = str(cells[wrong[0]].as_py())
        raise InputError(f"row {rows[wrong[0]]} holds {text[:60]!r}, which is not a time like the others. Mend it")
    try:
        return np.asarray(pa.array(parsed.dt.as_unit("ns")).cast(pa.int64()).to_numpy())
    except (pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        raise InputError(f"its {OUT_OF_RANGE}") from None


def full_years(years: Integers) -> Integers:
    """Two digits mean 1969 to 2068, unless that would cut a run of years in two."""
    present = np.unique(years[years < 100])
    if not len(present):
        return years
    gaps_before = np.diff(present, prepend=present[-1] - 100)
    usual_first = np.searchsorted(present, _FIRST_SHORT_YEAR) % len(present)
    first = _FIRST_SHORT_YEAR if gaps_before[usual_first] == gaps_before.max() else present[gaps_before.argmax()]
    return np.where(years < 100, years + np.where(years >= first, 1900, 2000), years)


def calendar_days(years: Integers, months: Integers, days: Integers) -> pd.Series:
    """NaT where there is no such day."""
    first_days = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    found = first_days.astype("datetime64[D]") + (days - 1)
    exists = (months >= 1) & (months <= 12) & (found.astype("datetime64[M]") == first_days)
    return pd.Series(np.where(exists, found, np.datetime64("NaT")).astype("datetime64[s]"))


def _numbers_in(parts: pa.Array, name: str) -> Integers:
    return np.asarray(pc.struct_field(parts, name).cast(pa.int64()).fill_null(0).to_numpy())


def _period_starts(cells: pa.Array) -> pd.Series:
    unit, form = next(period for period in _PERIODS if re.fullmatch(period[1], cells[0].as_py()))
    parts = pc.extract_regex(cells, f"^{form}$")
    years = _numbers_in(parts, "year")
    if "name" in form:
        names = pc.utf8_slice_codeunits(pc.struct_field(parts, "name"), 0, 3).to_pandas()
        numbers = pd.to_datetime(names, format="%b", errors="coerce").dt.month.fillna(0).to_numpy(np.int64)
        if years.max() < 100 and (len(numbers) == 1 or (np.diff(numbers) == 0).any()):
            raise InputError(f"{cells[0].as_py()!r} may be a month and its year, or a day. Write years in four digits")
        years = full_years(years)
    else:
        numbers = _numbers_in(parts, "number")
    if unit == "week":
        mondays = pd.Series([f"{year} {week} 1" for year, week in zip(years, numbers, strict=True)])
        return pd.to_datetime(mondays, format="%G %V %u", errors="coerce")
    months = 3 * numbers - 2 if unit == "quarter" else numbers
    return calendar_days(years, months, np.ones_like(years))


def days_in_order(fields: tuple[Integers, Integers, Integers], order: str) -> pd.Series:
    """`order` says which field is which, as "dmy" does."""
    named = dict(zip(order, fields, strict=True))
    return calendar_days(full_years(named["y"]), named["m"], named["d"])


def _year_first(texts: pa.Array, rows: Integers, date_order: str | None) -> pa.Array:
    parts = pc.extract_regex(texts, _THREE_NUMBERS)
    fields = _numbers_in(parts, "first"), _numbers_in(parts, "second"), _numbers_in(parts, "third")
    days = days_in_order(fields, date_order or _evident_order(fields, texts, rows))
    dates = pa.array(days, from_pandas=True).cast(pa.date32()).cast(pa.string())
    return pc.binary_join_element_wise(dates, pc.utf8_ltrim(pc.struct_field(parts, "rest"), " ,T_"), " ")


def _evident_order(fields: tuple[Integers, Integers, Integers], texts: pa.Array, rows: Integers) -> str:
    """The year is last, as is usual, unless the dates make better sense with it first."""
    first, second, third = fields
    usual = "dmy" if first.max() > 12 else "mdy"
    if third.max() < 100 and (year_first := days_in_order(fields, "ymd")).notna().all():
        year_last = days_in_order(fields, usual)
        if year_last.isna().any():
            return "ymd"
        if _MUCH_SHORTER * np.ptp(year_first.to_numpy()) < np.ptp(year_last.to_numpy()):
            orders = "ymd, dmy or mdy" if usual == "mdy" else "ymd or --date-order dmy"
            raise InputError(
                f"row {rows[0]}: {texts[0].as_py()!r} may have the year first or last. Give --date-order {orders}"
            )
    if first.max() <= 12 and second.max() <= 12 and (first != second).any():
        row = np.argmax(first != second)
        raise InputError(
            f"row {rows[row]}: {texts[row].as_py()!r} may have the day or the month first. "
            "Give --date-order dmy or --date-order mdy"
        )
    return usual


def _with_full_years(texts: pa.Array) -> pa.Array:
    parts = pc.extract_regex(texts, _SHORT_YEAR)
    years = pa.array(full_years(_numbers_in(parts, "year"))).cast(pa.string())
    day, month, rest = (pc.struct_field(parts, name) for name in ("day", "month", "rest"))
    return pc.binary_join_element_wise(day, month, years, pc.utf8_ltrim(rest, " ,T_"), " ")


def _parsed(texts: pa.Array) -> pd.Series:
    """NaT where a text is no date. ISO 8601 is read quickly, and other spellings one at a time."""
    texts = pc.utf8_trim_whitespace(texts)
    is_in_words = bool(re.search(_IN_WORDS, texts[0].as_py() or ""))
    usable = pc.if_else(matching(texts, _IN_WORDS if is_in_words else _YEAR_FIRST), texts, None).to_pandas()
    if is_in_words:
        return _in_any_spelling(usable)
    parsed = pd.to_datetime(usable, format="ISO8601", utc=True, errors="coerce")
    if parsed.notna().all():
        return parsed
    # The day is read strictly, since a free reading would take 2024-13-01 for the 13th of January.
    parts = pc.extract_regex(texts, r"^(?P<y>[0-9]{4})[./-](?P<m>[0-9]{1,2})[./-](?P<d>[0-9]{1,2})" + _REST)
    days = calendar_days(*(_numbers_in(parts, name) for name in "ymd"))
    rest = pc.utf8_ltrim(pc.struct_field(parts, "rest"), " ,T_")
    rest = pc.replace_substring_regex(rest, r"^([0-9]{1,2})[.-]([0-9]{2})[.-]([0-9]{2})", r"\1:\2:\3")
    rest = pc.if_else(matching(rest, r"^$|^[0-9]{1,2}(:[0-9:.]+)?( ?[AaPp]\.?[Mm]\.?)?$"), rest, None)
    return _in_any_spelling(days.dt.strftime("%Y-%m-%d ") + rest.to_pandas())


def _in_any_spelling(texts: pd.Series) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that each cell is parsed on its own
        return pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
