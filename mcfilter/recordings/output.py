"""Writing a table of estimates or samples as Parquet or CSV."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mcfilter.errors import InputError
from mcfilter.files import check_writable, replacing
from mcfilter.text import spreadsheet_text


def check_destination(path: Path, *inputs: str | Path) -> None:
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"--out must end in .parquet or .csv, not {path.name!r}")
    check_writable(path, *inputs)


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


def _spreadsheet_safe(frame: pd.DataFrame) -> pa.Table:
    safe = {}
    for name, column in frame.items():
        if pd.api.types.is_string_dtype(column):
            codes, labels = pd.factorize(column)
            column = pa.array([spreadsheet_text(label) for label in labels]).take(codes)
        safe[spreadsheet_text(str(name))] = column
    return pa.table(safe)
