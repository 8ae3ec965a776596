"""Times of day and durations that are written as text, such as 12:30:05, "0 days 00:00:01" or "0.5 sec"."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.units import DAY, unit_named
from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.readers.cells import matching
from mcfilter.trace.types import Integers

_TIME_OF_DAY = r"^(?P<hours>[0-9]{1,3})(?P<rest>:[0-9]{2}(?::[0-9]{2})?(?:[.,][0-9]+)?) ?(?P<half>[AaPp][Mm])?$"
_DAYS_AND_TIME = r"^-?[0-9]+ days?,? \+?[0-9]{1,2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?$|^P([0-9]+D)?T([0-9.]+[HMS])+$"
_WITH_UNIT = r"^(?P<number>[+-]?[0-9.,]*[0-9](?:[eE][+-]?[0-9]+)?) ?(?P<word>[A-Za-zµμ]+)$"


def unit_after_number(text: str) -> str | None:
    found = re.match(_WITH_UNIT, text)
    return unit_named(found["word"]) if found else None


def is_time_of_day(text: str) -> bool:
    return bool(re.match(_TIME_OF_DAY, text))


def is_duration(text: str) -> bool:
    return bool(is_time_of_day(text) or re.match(_DAYS_AND_TIME, text) or unit_after_number(text))


def without_unit(cells: pa.Array, unit: str) -> pa.Array:
    """The number in each cell that has this unit after it. Other cells stay as they are."""
    parts = pc.extract_regex(cells, _WITH_UNIT)
    words = pc.struct_field(parts, "word")
    spellings = [word for word in words.unique().drop_null().to_pylist() if unit_named(word) == unit]
    return pc.if_else(pc.is_in(words, pa.array(spellings, pa.string())), pc.struct_field(parts, "number"), cells)


def parsed_durations(cells: pa.Array, unit: str) -> pd.Series:
    """NaT where a cell is none. `unit` is what the header or a flag says, such as "mm:ss" or "h"."""
    first = re.match(_TIME_OF_DAY, cells[0].as_py())
    if not first:
        return pd.to_timedelta(pc.if_else(matching(cells, _DAYS_AND_TIME), cells, None).to_pandas(), errors="coerce")
    parts = pc.extract_regex(cells, _TIME_OF_DAY)
    leading = pc.struct_field(parts, "hours").to_pandas().astype(float)
    rest = pc.replace_substring(pc.struct_field(parts, "rest"), ",", ".")
    if first["half"]:
        is_afternoon = matching(pc.struct_field(parts, "half"), "^[Pp]")
        leading = leading % 12 + 12 * is_afternoon
    has_seconds = matching(rest, ":.*:")
    if not has_seconds[0] and _begins_with_minutes(first, unit):
        seconds = pc.binary_join_element_wise("00:00", pc.if_else(has_seconds, None, rest), "")
        return pd.to_timedelta(leading, "min") + pd.to_timedelta(seconds.to_pandas(), errors="coerce")
    minutes = pc.binary_join_element_wise("00", rest, pc.if_else(has_seconds, "", ":00"), "")
    return pd.to_timedelta(leading, "h") + pd.to_timedelta(minutes.to_pandas(), errors="coerce")


def _begins_with_minutes(two_fields: re.Match[str], unit: str) -> bool:
    if re.search("[.,]", two_fields["rest"]) or re.fullmatch(r"min|m+:s+|min:se?c?", unit.lower()):
        return True
    if two_fields["half"] or re.fullmatch(r"h|h+:m+|h:min", unit.lower()):
        return False
    raise InputError(
        f"{two_fields[0]!r} may be hours and minutes, or minutes and seconds. Give --time-unit h or --time-unit min"
    )


def past_midnight(since_midnight: Integers, rows: Integers) -> Integers:
    """Times of day that only ever fall by over half a day have passed midnight there."""
    changes = np.diff(since_midnight)
    falls = changes < 0
    if not falls.any() or (changes[falls] > -DAY // 2).any() or since_midnight.max() > DAY:
        return since_midnight
    notify("reading", f"the time of day falls at row {rows[1 + np.argmax(falls)]}, which is taken as the next day")
    return since_midnight + DAY * np.append(0, np.cumsum(falls))
