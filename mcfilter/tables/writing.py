"""Streaming a study's chunks into Parquet, so that memory holds one case's figures and no more."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.notices import Notice
from mcfilter.study.case import Case
from mcfilter.tables import rows
from mcfilter.tables.ranking import Row
from mcfilter.tables.schemas import METADATA_KEY, TABLES, as_stored, schema, swept_column
from mcfilter.tables.tally import Tally, with_discoveries_controlled
from mcfilter.trace.types import Floats

_ROW_GROUP = 65_536
_REPETITIVE = ("time", "realizations", "nees_low", "nees_high")


class _TableWriter:
    """Row groups are of one size however the rows arrive, so that the bytes do not depend on the chunks."""

    def __init__(self, sink: Any, table_schema: pa.Schema, keys: list[str]) -> None:
        self._schema = table_schema
        repeated = [f.name for f in table_schema if f.type == pa.string() or f.name in (*keys, *_REPETITIVE)]
        # Measured floats hardly compress, and trying would cost more than the rest of the writing.
        compression = {
            f.name: "none" if f.type == pa.float64() and f.name not in repeated else "snappy" for f in table_schema
        }
        self._writer = pq.ParquetWriter(
            sink, table_schema, use_dictionary=repeated, write_statistics=keys, compression=compression
        )
        self._held = table_schema.empty_table()

    def add_columns(self, keys: Row, columns: rows.Columns) -> None:
        count = len(next(iter(columns.values())))
        arrays = [
            pa.repeat(pa.scalar(keys[field.name], field.type), count) if field.name in keys else columns[field.name]
            for field in self._schema
        ]
        self._add(pa.table(arrays, schema=self._schema))

    def add_rows(self, listed: Iterable[Row]) -> None:
        self._add(pa.Table.from_pylist(list(listed), schema=self._schema))

    def _add(self, table: pa.Table) -> None:
        self._held = pa.concat_tables([self._held, table])
        while len(self._held) >= _ROW_GROUP:
            self._writer.write_table(self._held[:_ROW_GROUP].combine_chunks())
            self._held = self._held[_ROW_GROUP:]

    def flush(self) -> None:
        self._writer.write_table(self._held.combine_chunks())

    def close(self) -> None:
        self._writer.close()


def swept_parameters(cases: Iterable[Case]) -> list[str]:
    return list(dict.fromkeys(name for case in cases for name in case.swept))


def _keys(case: Case, swept: list[str], table: str) -> Row:
    """A case that does not sweep a key shows the value that it has for it, if that is one number."""
    settings = case.settings.model_dump(include={"truth"}, exclude_none=True)

    def value(name: str) -> float | None:
        held: Any = settings
        for key in name.split("."):
            held = held.get(key) if isinstance(held, dict) else None
        found = case.swept.get(name, case.parameters.get(name, held))
        return found if isinstance(found, int | float) else None

    return {"case": case.name} | {swept_column(name, table): value(name) for name in swept}


def _filter_rows(case: Case) -> dict[str, Row]:
    return {
        spec: {
            "filter": spec,
            "name": case.specs[spec].name,
            "ranked": each.is_ranked,
            "sees_future": each.traits().sees_future,
        }
        | {"order": each.traits().order}
        for spec, each in case.filters.items()
    }


def write_tables(
    sinks: Mapping[str, Any],
    metadata: dict[str, Any],
    chunks: Iterable[tuple[CompiledCase, Span, Chunk]],
    bounds: Mapping[CompiledCase, Floats],
    notices: list[Notice],
) -> None:
    """`notices` may grow until the last case is summed up."""
    stamp, swept = {METADATA_KEY: json.dumps(metadata)}, metadata["swept"]
    small: dict[str, list[Row]] = {
        name: [] for name in ("summary", "comparisons", "excess", "costs", "scores", "ranking", "optimum", "tuning")
    }
    filters: dict[str, Row] = {}
    with ExitStack() as stack:
        writers = {}
        for name in TABLES:
            key_columns = ["case", *(swept_column(parameter, name) for parameter in swept)]
            writer = _TableWriter(sinks[name], schema(name, swept).with_metadata(stamp), key_columns)
            writers[name] = stack.enter_context(closing(writer))
        for compiled, its_chunks in groupby(chunks, key=lambda item: item[0]):
            case, tally = compiled.case, Tally(compiled, compiled.case.settings.realizations)
            keys = {name: _keys(case, swept, name) for name in TABLES}
            for _, span, chunk in its_chunks:
                figures = rows.realization_figures(compiled, chunk)
                tally.add(span, chunk, figures)
                writers["realizations"].add_columns(keys["realizations"], rows.realizations(compiled, span, figures))
                if len(chunk.path_frames):
                    writers["paths"].add_columns(keys["paths"], rows.paths(compiled, span, chunk))
                    if chances := rows.modes(compiled, span, chunk):
                        writers["modes"].add_columns(keys["modes"], chances)
            series = tally.series.total()
            writers["timeseries"].add_columns(keys["timeseries"], rows.timeseries(compiled, series))
            writers["consistency"].add_columns(keys["consistency"], rows.consistency(compiled, series))
            for name, columns in (
                ("differences", rows.differences(compiled, series)),
                ("floor", tally.floor.over_time()),
            ):
                if columns:
                    writers[name].add_columns(keys[name], columns)
            if compiled in bounds:
                writers["bound"].add_columns(keys["bound"], rows.bound(compiled, bounds[compiled]))
            tally.warn()
            for name, listed in small.items():
                listed += (row | as_stored(row, name, swept) | keys[name] for row in getattr(tally, name)())
            filters |= _filter_rows(case)
            del tally  # before the next case's is made
        small["comparisons"] = list(with_discoveries_controlled(small["comparisons"]))
        small |= {"filters": list(filters.values()), "warnings": [notice._asdict() for notice in notices]}
        for name, listed in small.items():
            writers[name].add_rows(listed)
        for writer in writers.values():
            writer.flush()
