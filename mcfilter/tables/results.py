"""A run's tables as DataFrames."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mcfilter.errors import InputError
from mcfilter.tables.metadata import read_metadata
from mcfilter.tables.migration import Migration, Where
from mcfilter.tables.schemas import TABLES

STAGED = ".staged"  # holds a whole set of new tables while they are moved into place
_MOST_COPIED = 2**24  # bytes: a larger file is mapped into memory, and read as it is needed
_ESSENTIAL = ("summary", "realizations", "timeseries", "comparisons", "paths")


class Tables:
    """Each table is read when it is first asked for. docs/tables.md describes them."""

    def __init__(self, sources: Mapping[str, pa.Buffer], folder: Path | None = None) -> None:
        self._sources = sources
        self.folder = folder
        stamps = {name: read_metadata(source, self._name(name)) for name, source in sources.items()}
        self.metadata: dict[str, Any] = stamps["summary"]
        for name, stamp in stamps.items():
            if stamp["run"] != self.metadata["run"]:
                raise InputError(f"{self._name(name)} comes from another run than summary.parquet; run the study again")

    def _name(self, table: str) -> str:
        return str((self.folder or Path()) / f"{table}.parquet")

    def _read(self, table: str, columns: list[str] | None = None, where: Where | None = None) -> pd.DataFrame:
        migration = Migration(self._read, self.metadata)
        if table not in self._sources:
            return migration.missing(table)
        try:
            source = pa.BufferReader(self._sources[table])
            found = pq.read_table(source, columns=columns, filters=where, pre_buffer=False).to_pandas()
        except (pa.ArrowInvalid, OSError) as error:
            raise InputError(f"{self._name(table)} is damaged ({error}); run the study again") from None
        return migration.completed(table, found) if columns is None else found

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._read("summary")

    @cached_property
    def realizations(self) -> pd.DataFrame:
        return self._read("realizations")

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        return self._read("timeseries")

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        return self._read("comparisons")

    @cached_property
    def paths(self) -> pd.DataFrame:
        return self._read("paths")

    @cached_property
    def excess(self) -> pd.DataFrame:
        return self._read("excess")

    @cached_property
    def consistency(self) -> pd.DataFrame:
        return self._read("consistency")

    @cached_property
    def costs(self) -> pd.DataFrame:
        return self._read("costs")

    @cached_property
    def scores(self) -> pd.DataFrame:
        return self._read("scores")

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return self._read("ranking")

    @cached_property
    def bound(self) -> pd.DataFrame:
        return self._read("bound")

    @cached_property
    def optimum(self) -> pd.DataFrame:
        return self._read("optimum")

    @cached_property
    def floor(self) -> pd.DataFrame:
        return self._read("floor")

    @cached_property
    def differences(self) -> pd.DataFrame:
        return self._read("differences")

    @cached_property
    def tuning(self) -> pd.DataFrame:
        return self._read("tuning")

    @cached_property
    def modes(self) -> pd.DataFrame:
        return self._read("modes")

    @cached_property
    def filters(self) -> pd.DataFrame:
        return self._read("filters")

    @cached_property
    def warnings(self) -> pd.DataFrame:
        return self._read("warnings")

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, pa.Buffer], Path | None]]:
        return type(self), (self._sources, self.folder)

    def __repr__(self) -> str:
        return f"<Results of {self.metadata['study']['name']!r}: {', '.join(self._sources)}>"


def opened(folder: Path) -> dict[str, pa.Buffer]:
    """The files of a folder's tables. They stay as they are now, even if a later run replaces them."""
    sources = {name: source for name in TABLES if (source := _opened(folder, f"{name}.parquet")) is not None}
    if "summary" not in sources:
        raise InputError(f"{folder} holds no mcfilter results: it has no summary.parquet. Run a study into it first")
    read_metadata(sources["summary"], str(folder / "summary.parquet"))
    if missing := [name for name in _ESSENTIAL if name not in sources]:
        raise InputError(f"{folder} lacks {missing[0]}.parquet; run the study again")
    return sources


def _opened(folder: Path, name: str) -> pa.Buffer | None:
    for path in (folder / STAGED / name, folder / name):
        try:
            # Windows cannot replace a file that is mapped.
            if os.name == "nt" or path.stat().st_size <= _MOST_COPIED:
                return pa.py_buffer(path.read_bytes())
            with pa.memory_map(str(path)) as file:
                return file.read_buffer()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            raise InputError(f"cannot read {path}: {error}") from None
    return None
