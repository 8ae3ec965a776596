"""Dates and times of day, as nanoseconds."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.readers.cells import matching

Integers = NDArray[np.int64]
_TIME_OF_DAY = r"^[0-9]{1,3}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?$"
_DAY_AND_MONTH = (
    r"^(?P<first>[0-9]{1,2})[./-](?P<second>[0-9]{1,2})[./-](?P<year>[0-9]{4}|[0-9]{2})(?P<rest>(?:[ ,T].*)?)$"
)
_DATE = r"^[0-9]{4}[./-][0-9]{1,2}[./-][0-9]|^[0-9]{8}T|[A-Za-z]{3}.*[0-9]{2}.*[0-9]:[0-9]{2}|[A-Za-z]{3}.*[0-9]{4}"


def is_date(text: str) -> bool:
    return any(re.search(pattern, text.replace(",", ".")) for pattern in (_TIME_OF_DAY, _DAY_AND_MONTH, _DATE))


def nanoseconds(cells: pa.Array, rows: Integers, date_order: str | None) -> tuple[Integers, bool]:
    """Since 1970 in UTC, or since midnight; and whether it is the former. A date with no zone is taken as UTC."""
    cells = pc.replace_substring_regex(cells, r"(:[0-9]{2}),([0-9])", r"\1.\2")
    is_dated = not re.match(_TIME_OF_DAY, cells[0].as_py())
    if not is_dated:
        parsed = pd.to_timedelta(pc.if_else(matching(cells, _TIME_OF_DAY), cells, None).to_pandas(), errors="coerce")
    else:
        has_day_and_month = re.match(_DAY_AND_MONTH, cells[0].as_py())
        parsed = _parsed(_year_first(cells, rows, date_order) if has_day_and_month else cells)
    if len(wrong := np.flatnonzero(parsed.isna())):
        text = cells[wrong[0]].as_py()
        raise InputError(f"row {rows[wrong[0]]} holds {text[:60]!r}, which is not a time like the others. Mend it")
    try:
        return pa.array(parsed.dt.as_unit("ns")).cast(pa.int64()).to_numpy(), is_dated
    except (pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        raise InputError("its dates must lie between the years 1678 and 2261") from None


def _year_first(cells: pa.Array, rows: Integers, date_order: str | None) -> pa.Array:
    parts = pc.extract_regex(cells, _DAY_AND_MONTH)
    first, second, year, rest = (pc.struct_field(parts, name) for name in ("first", "second", "year", "rest"))
    if date_order is None:
        left, right = (part.cast(pa.int64()).fill_null(0).to_numpy() for part in (first, second))
        if left.max() <= 12 and right.max() <= 12 and (left != right).any():
            row = np.argmax(left != right)
            raise InputError(
                f"row {rows[row]}: {cells[row].as_py()!r} may have the day or the month first. "
                "Give --date-order dmy or --date-order mdy"
            )
        date_order = "dmy" if left.max() > 12 else "mdy"
    day, month = (pc.utf8_lpad(part, 2, "0") for part in ((first, second) if date_order == "dmy" else (second, first)))
    year = pc.replace_substring_regex(year, "^([0-9]{2})$", r"20\1")
    date = pc.binary_join_element_wise(year, month, day, "-")
    return pc.binary_join_element_wise(date, pc.utf8_ltrim(rest, " ,T"), " ")


def _parsed(cells: pa.Array) -> pd.Series:
    """NaT where a cell is no date. ISO 8601 is read quickly, and other spellings one at a time."""
    usable = matching(cells, _DATE)
    has_zone = matching(cells, r":[0-9]{2}(\.[0-9]+)? ?(Z|UTC|GMT|[+-][0-9]{2}(:?[0-9]{2})?)$")
    text = pc.if_else(usable & (has_zone == has_zone[0]), pc.utf8_trim_whitespace(cells), None).to_pandas()
    parsed = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if parsed.isna().any() and not re.match(r"\d{4}-\d\d-\d\d(T|$| [\d:.]+$)", cells[0].as_py().strip()):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = pd.to_datetime(
                text, format="mixed", yearfirst=text.str.match(r"\d{4}").all(), utc=True, errors="coerce"
            )
    return parsed
