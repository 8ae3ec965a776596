"""Which column is the time, and which are the observations and the inputs."""

import warnings
from collections.abc import Callable, Sequence

import pyarrow as pa

from mcfilter.errors import InputError, located, unknown
from mcfilter.readers.cells import empty, is_text, looks_like_data
from mcfilter.readers.clock import epoch_unit
from mcfilter.readers.dates import is_date
from mcfilter.readers.header import folded, is_period_name, is_time_name
from mcfilter.readers.options import Reading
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


def _own_name(column: Column, columns: list[Column]) -> str:
    """One that calls no other."""
    names = (column.header, *column.aliases)
    return next((name for name in names if list(map(id, _called(columns, name))) == [id(column)]), column.header)


def named(columns: list[Column], name: str) -> Column:
    matches = _called(columns, name)
    if len(matches) > 1:
        spellings = ", ".join(repr(_own_name(column, columns)) for column in matches)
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
    if time is None and reading.rate is None:
        time = _plain_time(others, observations)
    if observations and not values:
        rest = [column for column in others if column is not time and column.header]
        values = _observed([c for c in rest if time is not None or not _is_time_by_name(c)], observations)
    return time, values, inputs


def _among(column: Column, columns: list[Column]) -> bool:
    return any(column is other for other in columns)


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.header) for column in columns)


def _is_time_by_name(column: Column) -> bool:
    is_stated = bool(time_unit(column.unit)) and not column.header.lower().endswith(("_s", "/s"))
    return is_time_name(column.name) or is_stated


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


def _plain_time(columns: list[Column], observations: Sequence[str]) -> Column:
    candidates = [column for column in columns if _is_time_by_name(column) or _is_time_by_values(column)]
    if len(candidates) > 1:
        candidates = [column for column in candidates if column.header not in observations]
    candidates = candidates or [column for column in columns if any(map(is_time_name, column.aliases))]
    candidates = candidates or [column for column in columns[:1] if _is_unnamed_clock(column)]
    candidates = candidates or [
        column for column in columns if _counts_periods(column) and column.header not in observations
    ]
    if len(candidates) == 1:
        [found] = candidates
        if not (_is_time_by_name(found) or any(map(is_time_name, found.aliases)) or is_period_name(found.name)):
            warnings.warn(f"using column {candidates[0].header or '1'!r} as the time", stacklevel=2)
        return candidates[0]
    if candidates:
        raise InputError(f"the time may be any of the columns {_listed(candidates)}. Choose one with --time")
    raise InputError(
        f"no column is plainly the time (there are {_listed(columns)}). Name it with --time, or give --rate"
    )


def _observed(columns: list[Column], observations: Sequence[str]) -> list[Column]:
    by_name = [_called(columns, name) for name in observations]
    if all(len(matches) == 1 for matches in by_name):
        return [matches[0] for matches in by_name]
    if len(columns) > len(observations):
        columns = [c for c in columns if not is_text(c.cells) or looks_like_data(str(_first_value(c) or "0"))]
    if len(columns) > len(observations) == 1:
        columns = [column for column in columns if not empty(column.cells).all()] or columns
    # Several columns are taken in the file's order only where none bears the name of another's observation.
    in_place = all(match is columns[at] for at, matches in enumerate(by_name) for match in matches if at < len(columns))
    if len(columns) == len(observations) and in_place:
        if list(observations) != ["y1"]:  # one column, for the one sensor of a model that gives it no name
            warnings.warn(f"using {_listed(columns)} as the observations, in that order", stacklevel=2)
        return columns
    raise InputError(
        f"the model observes {', '.join(observations)}, and the columns on offer are {_listed(columns) or 'none'}. "
        "Name one for each observation, in that order, with --column"
    )
