"""A recording as named columns: finding the header among titles, units and blank rows."""

import os
import re
import unicodedata
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.recordings.cells import is_missing_word, looks_like_data
from mcfilter.recordings.options import Reading
from mcfilter.recordings.sources import HEAD_ROWS, Grid, cell_text, read_grids
from mcfilter.recordings.units import is_unit, split_unit

Recording = pd.DataFrame | str | os.PathLike[str]


class Column(NamedTuple):
    header: str
    name: str  # the header, without its unit
    unit: str
    cells: pa.Array  # text, or numbers or timestamps where the source has types


class Table(NamedTuple):
    columns: list[Column]
    rows: NDArray[np.int64]  # each row's number in the source, from 1
    delimiter: str = ""


def folded(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def read_table(recording: Recording, reading: Reading) -> Table:
    if isinstance(recording, pd.DataFrame):
        return _from_frame(recording)
    try:
        content = Path(recording).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the recording: {error.strerror}") from None
    if content.startswith(b"PAR1"):
        try:
            return _from_frame(pq.read_table(pa.BufferReader(content)).to_pandas(integer_object_nulls=True))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"it is not a readable Parquet file ({error})") from None
    grids = read_grids(Path(recording), content, reading)
    if len(grids) > 1:
        grids = [grid for grid in grids if sum(map(_is_data, _head(grid))) > 1] or grids[:1]
    if len(grids) > 1:
        raise InputError(f"several sheets hold data: {[grid.sheet for grid in grids]}. Choose one with --sheet")
    if not (grids and grids[0].columns):
        raise InputError("it is empty")
    return _from_grid(grids[0], reading)


def _from_frame(frame: pd.DataFrame) -> Table:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.reset_index(allow_duplicates=True, drop=frame.index.name in frame.columns)
    columns = [Column(str(header), *split_unit(str(header)), _typed(series)) for header, series in frame.items()]
    return Table(columns, 1 + np.arange(len(frame)))


def _typed(series: pd.Series) -> pa.Array:
    try:
        cells = pa.array(series, from_pandas=True)
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_duration)
        if any(is_kind(cells.type) for is_kind in kinds):
            return cells
    except (pa.ArrowException, OverflowError):
        pass
    return _trimmed(pa.array(["" if pd.isna(value) is True else cell_text(value) for value in series], pa.string()))


def _trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, " \t\n\xa0\u202f\u200b\ufeff")


def _head(grid: Grid) -> list[tuple[str, ...]]:
    return list(zip(*(_trimmed(column[:HEAD_ROWS]).to_pylist() for column in grid.columns), strict=True))


def _is_data(row: tuple[str, ...]) -> bool:
    return any(map(looks_like_data, row))


def _header_index(head: list[tuple[str, ...]]) -> int | None:
    """The last row of words that spans the columns of data below it, unless that is a row of units under another."""
    data = [row for row in head if _is_data(row)]
    if not data:
        raise InputError(f"its first {HEAD_ROWS} rows hold no numbers; if the header is further down, give --header-row")
    typical = data[len(data) // 2 :]
    needed = [at for at in range(len(head[0])) if sum(looks_like_data(row[at]) for row in typical) > len(typical) / 2]
    # pandas leaves its index column unnamed.
    named = needed[1:] if len(needed) > 2 and needed[0] == 0 else needed
    chosen, previous = None, None
    for index, row in enumerate(head):
        if not any(row):
            continue
        if _is_data(row):
            if chosen is not None or all(looks_like_data(row[at]) for at in needed) and (len(needed) > 1 or sum(map(bool, row)) == sum(map(bool, typical[-1])) > 1):
                break
        elif chosen is not None and (all(map(is_missing_word, row)) or previous == chosen and _is_units(row)):
            break
        elif all(row[at] for at in named):
            chosen = index
        previous = index
    return chosen


def _is_units(row: tuple[str, ...]) -> bool:
    return not _is_data(row) and any(map(is_unit, row))


def _from_grid(grid: Grid, reading: Reading) -> Table:
    cells = [_trimmed(column) for column in grid.columns]

    def row(index: int) -> tuple[str, ...]:
        return tuple(column[index].as_py() for column in cells)

    if reading.header_row is None:
        header = _header_index(_head(grid))
    else:
        header = int(np.searchsorted(grid.rows, reading.header_row)) if reading.header_row else None
        if header == len(grid.rows):
            raise InputError(f"--header-row {reading.header_row} is past its end")
    names = [str(position + 1) for position in range(len(cells))] if header is None else row(header)
    first, units = 0 if header is None else header + 1, ("",) * len(cells)
    below = next((index for index in range(first, min(first + 3, len(grid.rows))) if any(row(index))), None)
    if header is not None and below is not None and _is_units(row(below)):
        first, units = below + 1, row(below)
    if header and any(any(row(index)) for index in range(header)):
        warnings.warn(f"the header is row {grid.rows[header]}; the rows above it are taken as titles", stacklevel=2)

    columns = []
    for position, (text, stated, column) in enumerate(zip(names, units, cells, strict=True)):
        name, unit = split_unit(text)
        filled = np.flatnonzero(pc.not_equal(column[first:], "").to_numpy(zero_copy_only=False))
        if not any(names[position:]) and len(filled):
            raise InputError(
                f"row {grid.rows[first + filled[0]]} has more cells than the header. "
                "If commas are both decimal marks and separators, save it with semicolons; else give --header-row"
            )
        if text or len(filled):
            columns.append(Column(text, name, stated.strip("[]() ") or unit, column[first:]))
    return Table(columns, grid.rows[first:], grid.delimiter)
