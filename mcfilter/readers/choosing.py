"""Which column is the time, and which are the observations and the inputs."""

import re
from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.clock import epoch_unit
from mcfilter.errors import InputError, located, unknown
from mcfilter.notices import notify
from mcfilter.readers.cells import empty, is_numeral, is_text
from mcfilter.readers.dates import is_date, period_of
from mcfilter.readers.header import folded, is_period_name, is_time_name
from mcfilter.readers.options import Reading
from mcfilter.readers.split_times import Joined, calendar_parts, date_and_time, with_zone
from mcfilter.readers.table import Column, Table
from mcfilter.readers.units import time_unit


def _called(columns: list[Column], name: str) -> list[Column]:
    """By the header to the letter; or without case and spacing; or without its unit too; or by another of its rows."""
    plain = folded(name) or None
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.header == name,
        lambda column: folded(column.header) == plain,
        lambda column: column.name == name,
        lambda column: folded(column.name) == plain,
        lambda column: any(folded(alias) == plain for alias in column.aliases),
    ]
    return next(filter(None, (list(filter(is_match, columns)) for is_match in tests)), [])


def _unique_name(column: Column, columns: list[Column]) -> str:
    """One that calls no other."""
    names = (column.header, *column.aliases)
    return next((name for name in names if list(map(id, _called(columns, name))) == [id(column)]), column.header)


def named(columns: list[Column], name: str) -> Column:
    matches = _called(columns, name)
    if len(matches) > 1:
        spellings = ", ".join(repr(_unique_name(column, columns)) for column in matches)
        raise InputError(f"{name!r} may be any of the columns {spellings}; spell it exactly, as one of those")
    if not matches:
        raise unknown("column", name, [column.header for column in columns])
    return matches[0]


def _inputs(table: Table, reading: Reading, names: Sequence[str]) -> list[Column]:
    for name in set(reading.inputs) - set(names):
        raise unknown("input of the model in --input", name, names)
    columns = []
    for name in names:
        with located(f"the input {name} needs a column (--input {name}=COLUMN)"):
            columns.append(named(table.columns, reading.inputs.get(name, name)))
    return columns


def choose(
    table: Table, reading: Reading, observations: Sequence[str], input_names: Sequence[str]
) -> tuple[Column | None, list[Column], list[Column]]:
    """The time, the observations and the inputs. The model's names for them serve where the header has them all."""
    with located("--column"):
        values = [named(table.columns, name) for name in reading.columns or ()]
    if values and len(values) != len(observations):
        raise InputError(f"the model has {len(observations)} observations, so give --column that often: {observations}")
    with located("--time"):
        time = None if reading.time is None else named(table.columns, reading.time)
    inputs = _inputs(table, reading, input_names)
    if time is not None and _among(time, values):
        raise InputError(f"column {time.header!r} cannot be both --time and --column")

    others = [column for column in table.columns if not _among(column, values + inputs)]
    parts: list[Column] = []
    if time is not None:
        time, parts = _stated_time(time, others, reading)
    elif reading.rate is None:
        time, parts = _plain_time(others, observations)
    if observations and not values:
        rest = [column for column in others if not _among(column, parts) and column.header]
        if time is None:
            rest = [column for column in rest if not _is_time_by_name(column) or column.header in observations]
        values = _observed(rest, observations)
    return None if time is None else with_zone(time, table.columns), values, inputs


def _among(column: Column, columns: list[Column]) -> bool:
    return any(column is other for other in columns)


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.header) for column in columns)


def _is_minimum(column: Column) -> bool:
    """In `Air_Min` or `T_min`, the suffix is no unit of time."""
    is_suffixed = re.search(r"(?i)[_ ]min$", column.header) and column.unit.lower() == "min"
    return bool(is_suffixed) and not _speaks_of_time(column)


def _speaks_of_time(column: Column) -> bool:
    """A capital T is as often a temperature."""
    return column.name != "T" and (is_time_name(column.name) or bool(re.search("(?i)time|date", column.name)))


def _is_time_by_name(column: Column) -> bool:
    is_stated = bool(time_unit(column.unit)) and not column.header.lower().endswith(("_s", "/s"))
    return (is_time_name(column.name) or is_stated) and not _is_minimum(column)


def _filled_head(column: Column) -> pa.Array:
    head = column.cells[:1000]
    return head.filter(~empty(head))


def _first_value(column: Column) -> object:
    filled = _filled_head(column)
    return filled[0].as_py() if len(filled) and not pa.types.is_temporal(filled.type) else None


def _leading_numbers(column: Column) -> list[float]:
    try:
        return [float(str(value).replace(",", ".")) for value in _filled_head(column).to_pylist()]
    except ValueError:
        return []


def _is_time_by_values(column: Column) -> bool:
    first = _first_value(column)
    if pa.types.is_temporal(column.cells.type) or (isinstance(first, str) and is_date(first)):
        return True
    if isinstance(first, int | float) and epoch_unit(first) is None:
        return False
    values = _leading_numbers(column)
    return len(set(values)) > 1 and values == sorted(values) and epoch_unit(values[0]) is not None


def _is_unnamed_clock(column: Column) -> bool:
    """Whole numbers would as likely be the row numbers that pandas writes there."""
    values = _leading_numbers(column)
    return not column.header and values == sorted(values) and not all(value.is_integer() for value in values)


def _counts_periods(column: Column) -> bool:
    values = _leading_numbers(column) if is_period_name(column.name) else []
    return bool(values) and values == sorted(set(values))


def _rises(column: Column) -> bool:
    values = _leading_numbers(column)
    return len(values) > 1 and values == sorted(set(values))


def _stated_time(time: Column, columns: list[Column], reading: Reading) -> Joined:
    """The column that --time names, joined to its neighbour where it cannot tell the rows' times alone."""
    joined = date_and_time(columns) if not _leading_numbers(time) else None
    if joined and _among(time, joined.parts):
        dates = joined.parts[0].cells.filter(~empty(joined.parts[0].cells))
        days = len(pc.unique(dates))
        spans_days = time is joined.parts[1] and days > 1
        repeats_days = time is joined.parts[0] and days < len(dates) and reading.repeats is None
        if spans_days or repeats_days:
            return joined
    return Joined(time, [time])


def _may_be_labels(column: Column) -> bool:
    """Text such as `5 min` or `2021-01` often stands beside the true time, as a setting or a group."""
    first = _first_value(column)
    is_span = isinstance(first, str) and (
        period_of(first) or (is_date(first) and re.fullmatch(r"[\d.]+ ?[a-z]+", first))
    )
    return bool(is_span) and not _speaks_of_time(column)


def _candidates(columns: list[Column], observations: Sequence[str], calendar: Joined | None) -> list[Column]:
    """The columns with the best claim to be the time."""
    found = [column for column in columns if _is_time_by_name(column) or _is_time_by_values(column)]
    if len(found) > 1:
        found = [column for column in found if column.header not in observations]
    if plain := [column for column in found if _speaks_of_time(column) or _is_time_by_values(column)]:
        return [column for column in plain if not _may_be_labels(column)] or plain
    if calendar:
        found = [column for column in found if _among(column, calendar.parts) and _counts_periods(column)]
    unobserved = [column for column in columns if column.header not in observations]
    return (
        found
        or [column for column in columns if any(map(is_time_name, column.aliases))]
        or [column for column in columns[:1] if _is_unnamed_clock(column)]
        or [column for column in unobserved if _counts_periods(column)]
        or [column for column in unobserved[:1] if _is_minimum(column) and _rises(column) and not calendar]
    )


def _plain_time(columns: list[Column], observations: Sequence[str]) -> Joined:
    calendar = calendar_parts(columns)
    candidates = _candidates(columns, observations, calendar)
    if 1 <= len(candidates) <= 2:
        joined = date_and_time(columns) if not any(map(_leading_numbers, candidates)) else None
        if joined and all(_among(column, joined.parts) for column in candidates):
            return joined
    if calendar and len(candidates) != 1 and all(_among(column, calendar.parts) for column in candidates):
        return calendar
    if len(candidates) == 1:
        [found] = candidates
        is_named = _is_time_by_name(found) or _speaks_of_time(found) or is_period_name(found.name)
        if not (is_named or any(map(is_time_name, found.aliases))):
            notify("reading", f"using column {found.header or '1'!r} as the time")
        return Joined(found, calendar.parts if calendar and _among(found, calendar.parts) else [found])
    if candidates:
        raise InputError(f"the time may be any of the columns {_listed(candidates)}. Choose one with --time")
    raise InputError(
        f"no column is plainly the time (there are {_listed(columns)}). Name it with --time, or give --rate"
    )


def _holds_numbers(column: Column) -> bool:
    if is_text(column.cells):
        return is_numeral(str(_first_value(column) or "0"))
    return not pa.types.is_temporal(column.cells.type)


def _observed(columns: list[Column], observations: Sequence[str]) -> list[Column]:
    by_name = [_called(columns, name) for name in observations]
    if all(len(matches) == 1 for matches in by_name):
        return [matches[0] for matches in by_name]
    if len(columns) > len(observations):
        columns = [column for column in columns if _holds_numbers(column)]
    if len(columns) > len(observations) == 1:
        columns = [column for column in columns if not empty(column.cells).all()] or columns
    # Several columns are taken in the file's order only where none bears the name of another's observation.
    in_place = all(match is columns[at] for at, matches in enumerate(by_name) for match in matches if at < len(columns))
    if len(columns) == len(observations) and in_place:
        if list(observations) != ["y1"]:  # one column, for the one sensor of a model that gives it no name
            notify("reading", f"using {_listed(columns)} as the observations, in that order")
        return columns
    raise InputError(
        f"the model observes {', '.join(observations)}, and the columns on offer are {_listed(columns) or 'none'}. "
        "Name one for each observation, in that order, with --column"
    )
