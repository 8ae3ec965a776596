"""The cells of a CSV, TSV or spreadsheet file, as text, before any meaning is given to them."""

import csv
import io
import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from mcfilter.errors import InputError, unknown
from mcfilter.readers.options import Reading
from mcfilter.text import any_text

HEAD_ROWS = 200
_MAX_UNPACKED_BYTES = 2**31
_NUMBER_WITH_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")


class Grid(NamedTuple):
    columns: list[pa.Array]  # of strings, with "" for an empty cell
    rows: NDArray[np.int64]  # each row's number in the file, from 1
    delimiter: str = ""
    sheet: str = ""


def read_grids(path: Path, content: bytes, reading: Reading) -> list[Grid]:
    """One grid, or one for each sheet of a workbook that has any cells."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets(content, reading.sheet)
    if path.suffix.lower() in (".xlsx", ".parquet", ".pq"):
        raise InputError(f"it is not a valid {path.suffix} file; if it is text, name it .csv")
    return [_delimited(any_text(content, reading.encoding), reading.separator)]


def _delimited(text: str, separator: str | None) -> Grid:
    first_line = 1
    if stated := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text, first_line = text[stated.end() :], 2
    text = text.rstrip("\x1a")
    if separator is None:
        delimiter = stated[1] if stated else _delimiter(text)
    else:
        delimiter = {"tab": "\t", "space": " "}.get(separator, separator)
    if len(delimiter) != 1:
        raise InputError(f"--separator takes one character, or the word tab or space, not {separator!r}")
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text)
    try:
        return _regular(text, delimiter, first_line) or _irregular(text, delimiter, first_line)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}. Look for a quotation mark that is never closed") from None


def _delimiter(text: str) -> str:
    lines = [re.sub(r'"[^"]*"', "x", line) for line in text[:200_000].split("\n")[:HEAD_ROWS] if line.strip()]
    # Rows of data show the delimiter, where titles may hold any punctuation.
    data = [line for line in lines if re.search(r"\d", line) and not re.search(r"[^\W\d]{4}", line)] or lines
    data = data[len(data) // 2 :]
    for candidate in "\t;|,":
        if sum(candidate in line for line in data) > len(data) / 2:
            is_one_column = candidate == "," and all(map(_NUMBER_WITH_COMMA.fullmatch, data))
            above = [line for line in lines if not _NUMBER_WITH_COMMA.fullmatch(line)]
            return ";" if is_one_column and above and not any("," in line for line in above) else candidate
    return " " if sum(len(line.split()) > 1 for line in data) > len(data) / 2 else ","


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)


def _regular(text: str, delimiter: str, first_line: int) -> Grid | None:
    """The quick way, for a file with no quotes whose rows are all of one width."""
    head = list(islice(_rows(text[:200_000], delimiter), HEAD_ROWS))
    if '"' in text or delimiter == " " or len(Counter(map(len, head))) != 1 or not head[0]:
        return None
    names = [str(index) for index in range(len(head[0]))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Grid([column.combine_chunks() for column in table.columns], first_line + np.arange(len(table)), delimiter)


def _irregular(text: str, delimiter: str, first_line: int) -> Grid:
    reader = _rows(text, delimiter)
    rows, ends = [], [0]
    for row in reader:
        if reader.line_num - ends[-1] > 1 and sum(map(str.count, row, "\n" * len(row))) > 5:
            raise InputError(f"a quotation mark on row {ends[-1] + first_line} is not closed; remove it")
        rows.append(row)
        ends.append(reader.line_num)
    return Grid(_columns(rows), first_line + np.array(ends[:-1], np.int64), delimiter)


def _columns(rows: list[list[str]]) -> list[pa.Array]:
    width = max(map(len, rows), default=0)
    if width * len(rows) > 20 * sum(map(len, rows)) + 1_000_000:
        raise InputError(f"one row has {width:,} cells, far more than the others; mend or remove it")
    return [pa.array([row[index] if index < len(row) else "" for row in rows], pa.string()) for index in range(width)]


def _sheets(content: bytes, sheet: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise InputError("the workbook unpacks to over 2 GiB; save the recording as CSV or Parquet")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown("sheet", sheet, book.sheet_names)
        names = book.sheet_names if sheet is None else [sheet]
        cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a readable workbook ({error})") from None
    return [
        Grid(_columns([list(map(cell_text, row)) for row in rows]), 1 + np.arange(len(rows)), sheet=name)
        for name, rows in cells.items()
        if rows
    ]


def cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    if hasattr(value, "total_seconds"):
        return repr(value.total_seconds())
    return "" if value is None else str(value)
