"""The tables as the report walks them: by point, which is a case at one value of each swept parameter."""

from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mcfilter.tables.metadata import case_settings, declared_states
from mcfilter.tables.results import Tables
from mcfilter.tables.schemas import ADDED_IN_4, own_column, swept_column


class Point(NamedTuple):
    case: str
    swept: tuple[tuple[str, float], ...]  # names and values

    @property
    def label(self) -> str:
        return self.case + "".join(f", {name} = {value:.12g}" for name, value in self.swept)


class View:
    def __init__(self, results: Tables) -> None:
        self.results = results
        self.settings = case_settings(results.metadata["study"])
        self.summary = self.labelled("summary")
        self.facts = results.filters.set_index("filter")
        self.filters: list[str] = list(self.facts.index)
        self.smoothers = set(self.facts.index[self.facts.sees_future])
        self.unranked = set(self.facts.index[~self.facts.ranked])

    def swept(self, case: str) -> list[str]:
        return [name for name, values in self.settings[case]["sweep"].items() if len(values) > 1]

    def _points_of(self, name: str) -> list[Point]:
        swept = {case: self.swept(case) for case in self.settings}
        columns = {key: swept_column(key, name) for key in self.results.metadata["swept"]}
        rows = getattr(self.results, name)[["case", *columns.values()]].to_dict("records")
        return [Point(row["case"], tuple((key, row[columns[key]]) for key in swept[row["case"]])) for row in rows]

    def labelled(self, name: str) -> pd.DataFrame:
        """A small table, with a `point_label` column; and if it has intervals, `is_rough`."""
        labels = pd.Series([point.label for point in self._points_of(name)], dtype=object)
        rows, swept = getattr(self.results, name).assign(point_label=labels), self.results.metadata["swept"]
        for column in set(ADDED_IN_4.get(name, "").split()) & set(swept):
            rows = rows.rename(columns={column: f"parameters.{column}", own_column(column, name, swept): column})
        if name in ("comparisons", "ranking"):
            rows["is_rough"] = rows[own_column("rough", name, swept)]
        return rows

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        return self.labelled("comparisons")

    @cached_property
    def points(self) -> dict[str, Point]:
        return {point.label: point for point in self._points_of("summary")}

    @cached_property
    def detailed(self) -> list[Point]:
        """Those that get figures of their own: each case, at the first point of its sweep."""
        first: dict[str, Point] = {}
        for point in self.points.values():
            first.setdefault(point.case, point)
        return list(first.values())

    @property
    def metrics(self) -> tuple[str, str]:
        """The squared error leads, since a conditional mean minimizes it; but a paper's absolute errors come first."""
        return ("mae", "mse") if any(own["published"] for own in self.settings.values()) else ("mse", "mae")

    def at(self, table: pd.DataFrame, point: Point) -> pd.DataFrame:
        return table[table.point_label == point.label]

    def read(self, table: str, point: Point, columns: list[str] | None = None, **equal: Any) -> pd.DataFrame:
        """One point's rows of a large table."""
        keys = {"case": point.case} | {swept_column(name, table): value for name, value in point.swept} | equal
        return self.results._read(table, columns, [(column, "==", value) for column, value in keys.items()])

    def ranked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[~table["filter"].isin(self.unranked)]

    def declared(self, case: str) -> dict[str, list[str]]:
        return declared_states(self.settings[case])

    def unit(self, case: str, state: str, *, squared: bool = False) -> str:
        """Ready to follow an axis label; empty where the model states none."""
        unit = self.settings[case]["model"]["units"].get(state)
        return "" if not unit else f" [({unit})²]" if squared and "/" in unit else f" [{unit}{'²' * squared}]"

    def time_label(self, case: str) -> str:
        unit = (self.settings[case].get("clock") or {}).get("unit")
        return f"time [{unit}]" if unit else "time"

    def title(self, point: Point, words: str) -> str:
        return f"{point.label}: {words}" if len(self.points) > 1 else words[:1].upper() + words[1:]
