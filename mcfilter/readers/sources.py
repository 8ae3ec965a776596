"""The cells of a CSV, TSV or spreadsheet file, as text, before any meaning is given to them."""

import io
import zipfile
from pathlib import Path

import numpy as np

from mcfilter.errors import InputError, unknown
from mcfilter.readers.cells import Grid, columns_of
from mcfilter.readers.delimited import read_delimited
from mcfilter.readers.options import Reading
from mcfilter.text import any_text

_MAX_UNPACKED_BYTES = 2**31
_COMPRESSED = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_grids(path: Path, content: bytes, reading: Reading) -> list[Grid]:
    """One grid, or one for each sheet of a workbook that has any cells."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets(content, reading.sheet)
    if path.suffix.lower() in (".xlsx", ".parquet", ".pq"):
        raise InputError(f"it is not a valid {path.suffix} file; if it is text, name it .csv")
    if content.startswith(_COMPRESSED):
        raise InputError("it is compressed; unpack it first")
    return [read_delimited(any_text(content, reading.encoding), reading)]


def _sheets(content: bytes, sheet: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if not {"[Content_Types].xml", "mimetype", "content.xml"}.intersection(archive.namelist()):
                    raise InputError("it is a ZIP archive, and no workbook; unpack it first")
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
        Grid(columns_of([list(map(cell_text, row)) for row in rows]), 1 + np.arange(len(rows)), sheet=name)
        for name, rows in cells.items()
        if rows
    ]


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    if hasattr(value, "total_seconds"):
        return repr(value.total_seconds())
    return "" if value is None else str(value)
