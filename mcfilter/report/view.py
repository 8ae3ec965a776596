"""The tables as the report walks them: by point, which is a case at one value of each swept parameter."""

from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mcfilter.tables.metadata import case_settings
from mcfilter.tables.results import Tables
from mcfilter.tables.schemas import swept_column

MAX_DETAILED_POINTS = 12


class Point(NamedTuple):
    case: str
    swept: tuple[tuple[str, float], ...]  # columns and values

    @property
    def label(self) -> str:
        return self.case + "".join(f", {column} = {value:g}" for column, value in self.swept)


class View:
    def __init__(self, results: Tables) -> None:
        self.results = results
        self.settings = case_settings(results.metadata["study"])
        self.summary = self.labelled(results.summary)
        self.comparisons = self.labelled(results.comparisons)

    def swept_columns(self, case: str) -> list[str]:
        return [swept_column(name) for name, values in self.settings[case]["sweep"].items() if len(values) > 1]

    def _points_of(self, table: pd.DataFrame) -> list[Point]:
        columns = ["case", *map(swept_column, self.results.metadata["swept"])]
        swept = {case: self.swept_columns(case) for case in self.settings}
        rows = table[columns].to_dict("records")
        return [Point(row["case"], tuple((column, row[column]) for column in swept[row["case"]])) for row in rows]

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A small table, with a `point_label` column."""
        return table.assign(point_label=pd.Series([point.label for point in self._points_of(table)], dtype=object))

    @cached_property
    def detailed(self) -> list[Point]:
        """Those that get figures of their own: each case, at the first point of its sweep."""
        first: dict[str, Point] = {}
        for point in self._points_of(self.results.summary):
            first.setdefault(point.case, point)
        return list(first.values())[:MAX_DETAILED_POINTS]

    def at_detailed(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table.point_label.isin([point.label for point in self.detailed])]

    def at(self, table: pd.DataFrame, point: Point) -> pd.DataFrame:
        return table[table.point_label == point.label]

    def read(self, table: str, point: Point, columns: list[str] | None = None, **equal: str) -> pd.DataFrame:
        """One point's rows of a large table."""
        where: list[Any] = [
            (column, "==", value) for column, value in [("case", point.case), *point.swept, *equal.items()]
        ]
        return self.results._read(table, columns, where)

    @cached_property
    def filters(self) -> list[str]:
        return list(self.summary["filter"].unique())

    @cached_property
    def unranked(self) -> set[str]:
        """The systems that are not filters."""
        return {spec for spec in self.filters if filter_parts(spec)[0] == "lifted-sde"}

    def ranked(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[~table["filter"].isin(self.unranked)]

    def unit(self, case: str, state: str, *, squared: bool = False) -> str:
        """Ready to follow an axis label; empty where the model states none."""
        unit = self.settings[case]["model"]["units"].get(state)
        return "" if not unit else f" [({unit})²]" if squared and "/" in unit else f" [{unit}{'²' * squared}]"

    def divergences(self, rows: pd.DataFrame) -> str:
        """A sentence on the realizations that these rows of the summary leave out, or nothing."""
        lost = rows[rows.diverged > 0].drop_duplicates(["point_label", "filter"])
        listed = [f"{r.filter} in {r.point_label}: {r.diverged:,} of {r.realizations:,}" for r in lost.itertuples()]
        more = f"; and {len(listed) - 12} more in the summary" * (len(listed) > 12)
        return f"Diverged, and so left out: {'; '.join(listed[:12])}{more}." if listed else ""


def filter_parts(spec: str) -> tuple[str, dict[str, str]]:
    name, _, options = spec.replace(" ", "").partition(":")
    return name, dict(item.partition("=")[::2] for item in options.split(",") if item)
