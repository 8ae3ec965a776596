"""A recording as named columns, from a file or a DataFrame."""

import os
import warnings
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
from mcfilter.readers.comtrade_file import is_comtrade, read_channels
from mcfilter.readers.header import Row, header_index, is_data, is_units, units_row, upper_rows, without_header_date
from mcfilter.readers.options import Reading
from mcfilter.readers.sources import HEAD_ROWS, Grid, cell_text, read_grids
from mcfilter.readers.units import is_unit, split_unit

Recording: TypeAlias = pd.DataFrame | str | os.PathLike[str]


class Column(NamedTuple):
    header: str
    name: str  # the header, without its unit
    unit: str
    cells: pa.Array  # text, or numbers or timestamps where the source has types
    aliases: tuple[str, ...] = ()  # from the other rows of a tall header


class Table(NamedTuple):
    columns: list[Column]
    rows: NDArray[np.int64]  # each row's number in the source, from 1
    delimiter: str = ""


def read_table(recording: Recording, reading: Reading) -> Table:
    """Columns that share a header can also be called by their places."""
    table = _read(recording, reading)
    counts = Counter(column.header for column in table.columns)
    return table._replace(
        columns=[
            own._replace(aliases=(*own.aliases, f"{own.header} column {at}")) if counts[own.header] > 1 else own
            for at, own in enumerate(table.columns, 1)
        ]
    )


def _read(recording: Recording, reading: Reading) -> Table:
    if isinstance(recording, pd.DataFrame):
        return _from_frame(recording)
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
        grids = [grid for grid in grids if sum(map(is_data, _head(grid))) > 1] or grids[:1]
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


def _head(grid: Grid) -> list[Row]:
    return list(zip(*(_trimmed(column[:HEAD_ROWS]).to_pylist() for column in grid.columns), strict=True))


def _from_grid(grid: Grid, reading: Reading) -> Table:
    cells, head = [_trimmed(column) for column in grid.columns], without_header_date(_head(grid))

    def row(index: int) -> Row:
        return head[index] if index < len(head) else tuple(column[index].as_py() for column in cells)

    if reading.header_row is None:
        header = header_index(head)
    else:
        header = int(np.searchsorted(grid.rows, reading.header_row)) if reading.header_row else None
        if header == len(grid.rows):
            raise InputError(f"--header-row {reading.header_row} is past its end")
    names = [str(position + 1) for position in range(len(cells))] if header is None else row(header)
    first, units = 0 if header is None else header + 1, ("",) * len(cells)
    below = next((index for index in range(first, min(first + 3, len(grid.rows))) if any(row(index))), None)
    if header is not None and below is not None and is_units(row(below)):
        first, units = below + 1, row(below)
    if header and any(is_data(row(index)) for index in range(header)):
        warnings.warn(
            f"the header is row {grid.rows[header]}; the numbers above it are taken as settings", stacklevel=2
        )
    upper = upper_rows([row(index) for index in range(header or 0)], tuple(names))
    units = units if any(units) else units_row(upper) or units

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
            over = [own[position] for own in upper if own[position]]
            aliases = [*over, *(split_unit(each)[0] for each in over), *(f"{each} {name}" for each in over)]
            unit = stated.strip("[]()- ") or unit or next(filter(is_unit, (split_unit(each)[1] for each in over)), "")
            columns.append(Column(text, name, unit, column[first:], (*aliases, *[str(position + 1)] * (not text))))
    return Table(columns, grid.rows[first:], grid.delimiter)
