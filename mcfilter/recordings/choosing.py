"""Which column is the time, and which are the observations."""

import warnings
from collections.abc import Sequence

import pyarrow as pa

from mcfilter.errors import InputError, located, unknown
from mcfilter.recordings.cells import empty, is_text, looks_like_data
from mcfilter.recordings.clock import epoch_unit
from mcfilter.recordings.dates import is_date
from mcfilter.recordings.header import folded, is_time_name
from mcfilter.recordings.options import Reading
from mcfilter.recordings.table import Column, Table
from mcfilter.recordings.units import time_unit


def named(table: Table, name: str) -> Column:
    """By its header to the letter; failing that, without case and spacing; failing that, without its unit too."""
    for is_match in (
        lambda column: column.header == name,
        lambda column: bool(folded(name)) and folded(column.header) == folded(name),
        lambda column: bool(folded(name)) and folded(column.name) == folded(name),
    ):
        matches = list(filter(is_match, table.columns))
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{name!r} may be any of the columns {_listed(matches)}; spell it exactly, or rename one")
    raise unknown("column", name, [column.header for column in table.columns])


def choose(table: Table, reading: Reading, observations: Sequence[str]) -> tuple[Column | None, list[Column]]:
    """`observations` are the model's expressions for them, which serve as names where the header has them all."""
    with located("--column"):
        values = [named(table, name) for name in reading.columns or ()]
    if values and len(values) != len(observations):
        raise InputError(f"the model has {len(observations)} observations, so give --column that often: {observations}")
    with located("--time"):
        time = None if reading.time is None else named(table, reading.time)
    if time is not None and _among(time, values):
        raise InputError(f"column {time.header!r} cannot be both --time and --column")
    others = [column for column in table.columns if not _among(column, values)]
    if time is None and reading.rate is None:
        time = _plain_time(others)
        warnings.warn(f"using column {time.header!r} as the time", stacklevel=2)
    if not values:
        rest = [column for column in others if column is not time and column.header]
        values = _observed([c for c in rest if time is not None or not _is_time_by_name(c)], observations)
        warnings.warn(f"using {_listed(values)} as the observations, in that order", stacklevel=2)
    return time, values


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


def _is_time_by_values(column: Column) -> bool:
    first = _first_value(column)
    if pa.types.is_temporal(column.cells.type) or (isinstance(first, str) and is_date(first)):
        return True
    try:
        values = [float(str(value).replace(",", ".")) for value in _filled_head(column).to_pylist()]
    except ValueError:
        return False
    return len(set(values)) > 1 and values == sorted(values) and epoch_unit(values[0]) is not None


def _plain_time(columns: list[Column]) -> Column:
    candidates = [column for column in columns if _is_time_by_name(column) or _is_time_by_values(column)]
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(f"the time may be any of the columns {_listed(candidates)}. Choose one with --time")
    raise InputError(
        f"no column is plainly the time (there are {_listed(columns)}). Name it with --time, or give --rate"
    )


def _observed(columns: list[Column], observations: Sequence[str]) -> list[Column]:
    by_name = [[column for column in columns if folded(column.name) == folded(name)] for name in observations]
    if all(len(matches) == 1 for matches in by_name):
        return [matches[0] for matches in by_name]
    if len(columns) > len(observations):
        columns = [c for c in columns if not is_text(c.cells) or looks_like_data(str(_first_value(c) or "0"))]
    # Several columns are taken in the file's order only where none bears the name of another's observation.
    in_place = all(match is columns[at] for at, matches in enumerate(by_name) for match in matches if at < len(columns))
    if len(columns) == len(observations) and in_place:
        return columns
    raise InputError(
        f"the model observes {', '.join(observations)}, and the columns on offer are {_listed(columns) or 'none'}. "
        "Name one for each observation, in that order, with --column"
    )
