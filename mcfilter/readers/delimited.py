"""The cells of a text file, with its comments left out and each name over its own column."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mcfilter.errors import InputError
from mcfilter.readers.cells import HEAD_ROWS, Grid, columns_of
from mcfilter.readers.lines import Line, lined_up, split_at_blanks
from mcfilter.readers.options import Reading
from mcfilter.readers.separators import guess_separator, named_separator

_COMMENT = re.compile(
    r"""(?mx)^[ \t]*
    (?![#%][,;|])                        # a column that is called # or %
    (?!\#(N/A|NV|[A-Z/0]+[!?]))          # a spreadsheet's error
    (?!\#(\d+|[0-9a-fA-F]{6})[,;|\t ])   # a label such as #12, or a colour
    (\#|%|//).*"""
)


def read_delimited(text: str, reading: Reading) -> Grid:
    first_line = 1
    if stated := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text = text[stated.end() :]
        first_line = 2
    text = text.rstrip("\x1a")
    bare, comments = _without_comments(text, first_line)
    if reading.separator is not None:
        separator = named_separator(reading.separator)
    else:
        separator = stated[1] if stated else guess_separator(bare)
    try:
        if separator != " " and set(comments) <= {first_line} and (whole := _regular(text, separator, first_line)):
            return whole
        head, rest = _head_and_rest(bare, separator, first_line, max(comments, default=0))
        grid = _irregular(head, comments, separator, first_line, reading.header_row)
        if rest is None:
            return grid
        # Between blanks, the head's dates may have been joined to their times, and then the others' must be too.
        if separator != " " or sum(bool(cells[-1].as_py()) for cells in grid.columns) == len(rest.columns):
            return _stacked(grid, rest)
        return _irregular(bare, comments, separator, first_line, reading.header_row)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV: {error}. Look for a quotation mark that is never closed") from None


def _head_and_rest(text: str, separator: str, first_line: int, last_comment: int) -> tuple[str, Grid | None]:
    """The first lines, and the cells of the others if those can be read the quick way; otherwise the whole text."""
    count = max(last_comment, first_line) + 2 * HEAD_ROWS
    *lines, rest = text.split("\n", count)
    head = text[: len(text) - len(rest)]
    if len(lines) < count or head.count('"') % 2:
        return text, None
    if separator == " " and ("\t" in rest or lines[-1].split(" ") != lines[-1].split()):
        return text, None
    grid = _regular(rest, separator, first_line + count)
    return (text, None) if grid is None else (head, grid)


def _irregular(text: str, comments: dict[int, str], separator: str, first_line: int, header_row: int | None) -> Grid:
    lines = [line for line in _lines(text, separator, first_line) if line.number not in comments]
    lines = lined_up(lines, comments, separator, header_row)
    numbers = np.array([line.number for line in lines], np.int64)
    return Grid(columns_of([line.cells for line in lines]), numbers, separator)


def _stacked(*grids: Grid) -> Grid:
    columns = []
    for place in range(max(len(grid.columns) for grid in grids)):
        parts = [grid.columns[place] if place < len(grid.columns) else pa.repeat("", len(grid.rows)) for grid in grids]
        columns.append(pa.concat_arrays(parts))
    return Grid(columns, np.concatenate([grid.rows for grid in grids]), grids[0].delimiter)


def _without_comments(text: str, first_line: int) -> tuple[str, dict[int, str]]:
    """The text with its comment lines left blank, and those lines by their numbers."""
    if not any(mark in text for mark in ("#", "%", "//")):
        return text, {}
    comments = {}
    number = first_line
    position = 0
    for found in _COMMENT.finditer(text):
        number += text.count("\n", position, found.start())
        position = found.start()
        comments[number] = found[0]
    return _COMMENT.sub("", text), comments


def _regular(text: str, separator: str, first_line: int) -> Grid | None:
    """The quick way, for a file with no quotes whose rows are all of one width."""
    if '"' in text or not separator.isascii():
        return None
    head = list(islice(csv.reader(io.StringIO(text[:200_000]), delimiter=separator), HEAD_ROWS))
    if len(Counter(map(len, head))) != 1 or not head[0]:
        return None
    if head[0][0].startswith(("#", "%", "//")) and not all(cell.strip() for cell in head[0]):
        return None  # a comment that a spreadsheet has padded
    names = [str(index) for index in range(len(head[0]))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Grid([column.combine_chunks() for column in table.columns], first_line + np.arange(len(table)), separator)


def _lines(text: str, separator: str, first_line: int) -> list[Line]:
    texts = text.removesuffix("\n").split("\n")
    if separator == " ":
        return [Line(number, line, split_at_blanks(line)) for number, line in enumerate(texts, first_line)]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    lines = []
    start = 0
    for cells in reader:
        if reader.line_num - start > 1 and sum(cell.count("\n") for cell in cells) > 5:
            raise InputError(f"a quotation mark on row {start + first_line} is not closed; remove it")
        lines.append(Line(start + first_line, texts[start], cells))
        start = reader.line_num
    return lines
