"""A recording as named columns, from a file, a DataFrame or a Series."""

import os
from collections import Counter
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.readers.cells import HEAD_ROWS, NUMBER, Grid, as_mask, is_missing_word, is_numeral, matching, trimmed
from mcfilter.readers.comtrade_file import is_comtrade, read_channels
from mcfilter.readers.footer import footer_length
from mcfilter.readers.frames import as_frame, typed_cells
from mcfilter.readers.header import (
    Row,
    could_be_samples,
    data_columns,
    header_index,
    is_data,
    is_descriptor,
    is_units,
    lower_rows,
    units_row,
    upper_rows,
    without_header_date,
)
from mcfilter.readers.options import Reading
from mcfilter.readers.sources import read_grids
from mcfilter.readers.units import is_unit, split_unit

Recording: TypeAlias = pd.DataFrame | pd.Series | str | os.PathLike[str]

_MOST_LOWER_ROWS = 8


class Column(NamedTuple):
    header: str
    name: str  # the header, without its unit
    unit: str
    cells: pa.Array  # text, or numbers or timestamps where the source has types
    aliases: tuple[str, ...] = ()  # from the other rows of a tall header
    zones: pa.Array | None = None  # of a time, where another column gives each row's zone


class Table(NamedTuple):
    columns: list[Column]
    rows: NDArray[np.int64]  # each row's number in the source, from 1
    delimiter: str = ""


def read_table(recording: Recording, reading: Reading) -> Table:
    """Columns that share a header can also be called by their places."""
    table = _read(recording, reading)
    counts = Counter(column.header for column in table.columns)
    columns = []
    for place, column in enumerate(table.columns, 1):
        by_place = [f"{column.header} column {place}"] if counts[column.header] > 1 else []
        columns.append(column._replace(aliases=(*column.aliases, *by_place)))
    return table._replace(columns=columns)


def _read(recording: Recording, reading: Reading) -> Table:
    if isinstance(recording, pd.DataFrame | pd.Series):
        return _from_frame(recording)
    if not isinstance(recording, str | os.PathLike):
        raise InputError(f"a recording is a file's path, a DataFrame or a Series, not a {type(recording).__name__}")
    try:
        content = Path(recording).read_bytes()
        if is_comtrade(Path(recording)):
            channels = read_channels(Path(recording), reading.encoding)
            columns = [
                Column(name, name, unit, pa.array(values), (f"{name} {phase}",) * bool(phase))
                for name, unit, values, phase in channels
            ]
            return Table(columns, 1 + np.arange(len(channels[0].values)))
    except OSError as error:
        raise InputError(f"cannot read the recording: {error.strerror}") from None
    if content.startswith(b"PAR1"):
        try:
            return _from_frame(pq.read_table(pa.BufferReader(content)).to_pandas(integer_object_nulls=True))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"it is not a readable Parquet file ({error})") from None
    grids = read_grids(Path(recording), content, reading)
    if len(grids) > 1:
        grids = [grid for grid in grids if sum(map(is_data, _rows(grid, 0, HEAD_ROWS))) > 1] or grids[:1]
    if len(grids) > 1:
        raise InputError(f"several sheets hold data: {[grid.sheet for grid in grids]}. Choose one with --sheet")
    if not (grids and grids[0].columns and len(grids[0].rows)):
        raise InputError("it is empty")
    return _from_grid(grids[0], reading)


def _from_frame(recording: pd.DataFrame | pd.Series) -> Table:
    frame = as_frame(recording)
    columns = [Column(str(header), *split_unit(str(header)), typed_cells(series)) for header, series in frame.items()]
    return Table(columns, 1 + np.arange(len(frame)))


def _rows(grid: Grid, start: int, stop: int) -> list[Row]:
    return list(zip(*(trimmed(column[max(start, 0) : stop]).to_pylist() for column in grid.columns), strict=True))


def _part(grid: Grid, start: int, stop: int | None = None) -> Grid:
    return grid._replace(columns=[column[start:stop] for column in grid.columns], rows=grid.rows[start:stop])


def _from_grid(grid: Grid, reading: Reading) -> Table:
    grid = _without_footer(grid._replace(columns=[trimmed(column) for column in grid.columns]), reading)
    grid = _with_scope_times(grid)
    head = without_header_date(_rows(grid, 0, HEAD_ROWS))
    if reading.header_row is None:
        header = header_index(head)
    elif reading.header_row:
        header = int(np.searchsorted(grid.rows, reading.header_row))
        if header == len(grid.rows):
            raise InputError(f"--header-row {reading.header_row} is past its end")
    else:
        header = None
    if header is None:
        body = _part(grid, _title_rows(grid, head, reading))
        columns = [Column(str(place), str(place), "", cells) for place, cells in enumerate(body.columns, 1)]
        return Table(columns, body.rows, grid.delimiter)

    *above, names = head[: header + 1] if header < len(head) else _rows(grid, 0, header + 1)
    if could_be_samples(above, head):
        notify("reading", f"the header is row {grid.rows[header]}; the numbers above it are taken as settings")
    below = _rows(grid, header + 1, header + 1 + HEAD_ROWS)
    lower = lower_rows(below[:_MOST_LOWER_ROWS], list(data_columns(below)), reading.missing)
    body = _without_repeats(_part(grid, header + 1 + len(lower)), [names, *filter(any, lower)])
    _check_width(body, names, int(grid.rows[header]))
    if head[0][0] == "TOA5":
        above = []  # that row describes the logger, and not the columns
    return Table(_named_columns(body, names, upper_rows(above, names), lower), body.rows, grid.delimiter)


def _without_footer(grid: Grid, reading: Reading) -> Grid:
    count = len(grid.rows)
    length = footer_length(_rows(grid, 0, HEAD_ROWS), _rows(grid, count - HEAD_ROWS, count), reading.missing)
    if not length or grid.rows[-length] <= (reading.header_row or 0):
        return grid
    label = " ".join(filter(None, _rows(grid, count - length, count)[0]))
    notify("reading", f"from row {grid.rows[-length]} on ({label[:40]!r}) it is taken as a footer, and left out")
    return _part(grid, 0, count - length)


def _with_scope_times(grid: Grid) -> Grid:
    """A Rigol oscilloscope numbers its samples, and gives their start and increment beside the row of units."""
    head = _rows(grid, 0, 2)
    if len(head) < 2 or head[0][0] != "X" or not {"Start", "Increment"} <= set(head[0]):
        return grid
    places = [head[0].index(name) for name in ("Start", "Increment")]
    counts = grid.columns[0][2:]
    is_count = matching(counts, r"^[0-9]{1,15}$")
    if is_numeral(head[1][0]) or not matching(pa.array([head[1][place] for place in places]), NUMBER).all():
        return grid
    start, increment = (float(head[1][place]) for place in places)
    seconds = pc.add(pc.multiply(pc.if_else(is_count, counts, "0").cast(pa.float64()), increment), start)
    times = pa.concat_arrays([pa.array(["time", "s"]), pc.if_else(is_count, seconds.cast(pa.string()), counts)])
    return grid._replace(columns=[times, *grid.columns[1 : min(places)]])


def _title_rows(grid: Grid, head: list[Row], reading: Reading) -> int:
    """How many rows of words stand above the data of a file with no header."""
    places = list(data_columns(head))
    count = 0
    for index, row in enumerate(head):
        words = [cell for cell in row if not is_missing_word(cell) and cell not in reading.missing]
        if is_data(row) or len(places) < 2:
            break
        if words:
            count = index + 1
    if count and reading.header_row is None and sum(map(bool, head[count - 1])) > 1:
        _check_width(_part(grid, count), head[count - 1], int(grid.rows[count - 1]))
        unnamed = next(place for place in [*places[1:], 0] if not head[count - 1][place])
        raise InputError(
            f"row {grid.rows[count - 1]} has no name for column {unnamed + 1}. "
            f"Give --header-row {grid.rows[count - 1]} if it is the header, or --header-row 0 if it is a title"
        )
    return count


def _without_repeats(body: Grid, header_rows: list[Row]) -> Grid:
    """A logger that restarts, or files that are joined, repeat the header among the data."""
    is_repeat = np.zeros(len(body.rows), bool)
    for row in header_rows:
        is_same = np.full(len(body.rows), not is_data(row))
        for cells, text in zip(body.columns, row, strict=True):
            if is_same.any():
                is_same &= as_mask(pc.equal(cells, text))
        is_repeat |= is_same
    if not is_repeat.any():
        return body
    notify("reading", f"row {body.rows[is_repeat.argmax()]} repeats the header, and every such row is left out")
    return body._replace(columns=[cells.filter(~is_repeat) for cells in body.columns], rows=body.rows[~is_repeat])


def _is_filled(cells: pa.Array) -> NDArray[np.bool_]:
    return as_mask(pc.not_equal(cells, ""))


def _check_width(body: Grid, names: Row, header_row: int) -> None:
    count = max((place for place, name in enumerate(names, 1) if name), default=0)
    beyond = [_is_filled(cells) for cells in body.columns[count:]]
    if np.any(beyond):
        first = int(np.any(beyond, axis=0).argmax())
        width = count + max(place for place, is_filled in enumerate(beyond, 1) if is_filled[first])
        advice = "Name every column, or give --header-row 0 and call the columns by their numbers"
        if body.delimiter == ",":
            advice += ". If commas are both decimal marks and separators, save it with semicolons"
        raise InputError(
            f"row {body.rows[first]} has more cells than the header: row {header_row} has {count} names "
            f"over {width} columns. {advice}"
        )
    if body.delimiter == " " and count and len(body.rows) and not _is_filled(body.columns[count - 1]).any():
        notify(
            "reading",
            f"row {header_row} has more names than there are columns, and they are taken from the left. "
            "If a name has a blank in it, put that name in quotation marks",
        )


def _named_columns(body: Grid, names: Row, upper: list[Row], lower: list[Row]) -> list[Column]:
    lower = [row for row in lower if any(row) and not is_descriptor(row)]
    units = next(filter(is_units, lower), None) or units_row(upper) or ("",) * len(names)
    columns = []
    for position, (text, stated, cells) in enumerate(zip(names, units, body.columns, strict=True)):
        if not text and not _is_filled(cells).any():
            continue
        name, unit = split_unit(text)
        others = [row[position] for row in [*upper, *lower] if row[position] and row is not units]
        aliases = [*others, *(split_unit(other)[0] for other in others), *(f"{other} {name}" for other in others)]
        if ", " in name:
            aliases.append(name.partition(", ")[0])  # as in "Temp, °C (LGR S/N: 1234)"
        if stated and not (units in lower and is_unit(stated)):
            aliases += [stated, f"{stated} {name}"]
        if not text:
            aliases.append(str(position + 1))
        other_unit = next(filter(is_unit, (split_unit(other)[1] for other in others)), "")
        columns.append(Column(text, name, stated.strip("[]()- ") or unit or other_unit, cells, tuple(aliases)))
    return columns
