"""Writing a table of estimates or samples as Parquet or CSV."""

import os
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mcfilter.errors import InputError
from mcfilter.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def check_destination(path: Path, *inputs: str | Path) -> None:
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"--out must end in .parquet or .csv, not {path.name!r}")
    if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"--out {path} is the input itself; choose another name")
    existing = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(f"cannot write to {path}; choose another --out")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            if path.suffix.lower() == ".parquet":
                frame.to_parquet(temporary, index=False)
            else:
                pyarrow.csv.write_csv(_spreadsheet_safe(frame), temporary)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror or error}") from None


def _as_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from taking text for a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _spreadsheet_safe(frame: pd.DataFrame) -> pa.Table:
    safe = {}
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column):
            codes, labels = pd.factorize(column)
            column = pa.array([_as_text(label) for label in labels]).take(codes)
        safe[_as_text(str(name))] = column
    return pa.table(safe)
