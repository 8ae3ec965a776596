"""Earlier formats, read as the present one: what they lack is worked out from what they have."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from mcfilter.tables.metadata import case_settings, declared_states
from mcfilter.tables.ranking import OVERALL, Entrant, Row, pairs, pooled, ranking_rows
from mcfilter.tables.schemas import ADDED_IN_3, ADDED_IN_4, as_stored, own_column, schema, swept_column
from mcfilter.tables.statistics import is_rough

Where = list[tuple[str, str, object]]
_ADDED_IN_2: dict[str, Row] = {
    "summary": {"lost_truths": 0, "collapsed": 0, "sees_future": False},
    "realizations": {"truth_lost": False},
    "comparisons": {"sees_future": False},
}
_DEFAULT_ORDER = 3


class Reader(Protocol):
    def __call__(self, table: str, columns: list[str] | None = None, where: Where | None = None) -> pd.DataFrame: ...


def _filter_row(spec: str) -> Row:
    name, _, options = spec.replace(" ", "").partition(":")
    order = dict(item.partition("=")[::2] for item in options.split(",")).get("order", _DEFAULT_ORDER)
    facts = {
        "ranked": name != "lifted-sde",
        "sees_future": False,
        "order": int(float(order)) if name == "carleman" else None,
    }
    return {"filter": spec, "name": name} | facts


class _Point:
    """A case at one point of its sweep, with its figures for each realization."""

    def __init__(self, read: Reader, keys: Row, settings: Row) -> None:
        self._read, self.keys, self._settings = read, keys, settings
        self._declared = declared_states(settings)
        self.states = [state for own in self._declared.values() for state in own]

    def named(self, table: str) -> Row:
        return {name if name == "case" else swept_column(name, table): value for name, value in self.keys.items()}

    def holds(self, rows: pd.DataFrame, table: str) -> pd.Series:
        return (rows[list(own := self.named(table))].fillna(math.inf) == pd.Series(own).fillna(math.inf)).all(axis=1)

    @cached_property
    def entrants(self) -> dict[str, Entrant]:
        where = [(key, "==", value) for key, value in self.named("realizations").items() if pd.notna(value)]
        found = {}
        for spec, rows in self._read("realizations", None, where).groupby("filter", sort=False):
            grid = {
                name: rows[name].to_numpy().reshape(-1, len(self.states)).T
                for name in ("mse", "mae", "max_error", "coverage95", "diverged")
            }
            diverged = grid.pop("diverged")[0]
            found[str(spec)] = Entrant(str(spec), False, ~np.isnan(grid["mse"][0]), diverged, grid)
        return found

    def is_rough(self, row: Row) -> bool:
        """Of a row of `comparisons`, or of `ranking`, which takes an indexed state as one."""
        both, names = [self.entrants[row[side]] for side in ("filter", "baseline")], self.states
        if "metric" not in row:
            places = [range(at := names.index(own[0]), at + len(own)) for own in self._declared.values()]
            both, names = [pooled(each, places) for each in both], list(self._declared)
        states = slice(None) if row["state"] == OVERALL else slice(at := names.index(row["state"]), at + 1)
        metrics = [row["metric"]] if "metric" in row else ["mse", "mae"]
        return any(is_rough(*pairs(both[0], both[1], metric, states)) for metric in metrics)

    def rmse_pooled(self, row: Row) -> float:
        names = self._settings.get("scoring", {}).get("groups", {}).get(row["group"], self.states)
        members = {each for name in names for each in self._declared.get(name, ["".join(filter(_is_plain, name))])}
        entrant = self.entrants[row["filter"]]
        squares = entrant.figures["mse"][np.isin(self.states, list(members))][:, entrant.alive]
        return math.sqrt(squares.mean()) if squares.size else math.nan


def _is_plain(character: str) -> bool:
    return character not in "[] "


class Migration:
    def __init__(self, read: Reader, metadata: Row) -> None:
        self._read, self._version, self._swept = read, metadata["format_version"], metadata["swept"]
        self._study = metadata["study"]

    def _points(self) -> Iterator[_Point]:
        columns, settings = ["case", *map(swept_column, self._swept)], case_settings(self._study)
        for case, *values in self._read("summary")[columns].drop_duplicates().itertuples(index=False):
            yield _Point(self._read, {"case": case} | dict(zip(self._swept, values, strict=True)), settings[case])

    def completed(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        if self._version < 2:
            rows = rows.assign(**{name: own for name, own in _ADDED_IN_2.get(table, {}).items() if name not in rows})
        if self._version < 3 and table in ADDED_IN_3:
            is_flag = table != "scores"
            values = np.zeros(len(rows), bool if is_flag else float)
            for point in self._points():
                own, figure = point.holds(rows, table).to_numpy(), point.is_rough if is_flag else point.rmse_pooled
                values[own] = [figure(row) for row in rows[own].to_dict("records")]
            rows = rows.assign(**{own_column(ADDED_IN_3[table], table, self._swept): values})
        if self._version < 4:
            added = {own_column(name, table, self._swept): name for name in ADDED_IN_4.get(table, "").split()}
            rows = rows.assign(**{own: False if name == "floor_rough" else math.nan for own, name in added.items()})
        return rows

    def missing(self, table: str) -> pd.DataFrame:
        rows: list[Row] = []
        if self._version < 2 and table == "filters":
            rows = [_filter_row(spec) for spec in self._read("summary")["filter"].unique()]
        elif self._version < 2 and table == "ranking":
            rows = [row for point in self._points() for row in self._ranking(point)]
        return pa.Table.from_pylist(rows, schema=schema(table, self._swept)).to_pandas()

    def _ranking(self, point: _Point) -> Iterator[Row]:
        excess = self._read("excess")
        references = excess.reference[point.holds(excess, "excess")]
        if entrants := [each for spec, each in point.entrants.items() if _filter_row(spec)["ranked"]]:
            reference = point.entrants[references.iloc[0]] if len(references) else None
            for row in ranking_rows(entrants, point.states, reference):
                yield as_stored(row | {"floor_rough": False}, "ranking", self._swept) | point.named("ranking")
