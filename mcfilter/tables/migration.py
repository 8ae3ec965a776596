"""Format 1, read as the present format: the columns and tables that it lacks are worked out from those that it has."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mcfilter.tables.ranking import Entrant, ranking_rows
from mcfilter.tables.schemas import schema, swept_column

ADDED_COLUMNS: dict[str, dict[str, Any]] = {
    "summary": {"lost_truths": 0, "collapsed": 0, "sees_future": False},
    "realizations": {"truth_lost": False},
    "comparisons": {"sees_future": False},
}
_DEFAULT_ORDER = 3


def _filter_row(spec: str) -> dict[str, Any]:
    name, _, options = spec.replace(" ", "").partition(":")
    order = dict(item.partition("=")[::2] for item in options.split(",")).get("order", _DEFAULT_ORDER)
    facts = {
        "ranked": name != "lifted-sde",
        "sees_future": False,
        "order": int(float(order)) if name == "carleman" else None,
    }
    return {"filter": spec, "name": name} | facts


def _ranking_rows(read: Callable[..., pd.DataFrame], swept: list[str]) -> list[dict[str, Any]]:
    keys, excess = ["case", *map(swept_column, swept)], read("excess")
    rows: list[dict[str, Any]] = []
    for point in read("summary")[keys].drop_duplicates().to_dict("records"):
        where = [(key, "==", value) for key, value in point.items() if pd.notna(value)]
        own, entrants = read("realizations", None, where), {}
        for spec, its in own.groupby("filter", sort=False):
            states = list(its.state.unique())
            grid = {
                name: its[name].to_numpy().reshape(-1, len(states)).T
                for name in ("mse", "mae", "coverage95", "diverged")
            }
            if _filter_row(str(spec))["ranked"]:
                diverged = grid.pop("diverged")[0]
                entrants[spec] = Entrant(str(spec), False, ~diverged, diverged, grid)
        references = excess.reference[np.all([excess[key] == value for key, _, value in where], axis=0)]
        named = {"case": point["case"]} | {swept_column(name, "ranking"): point[swept_column(name)] for name in swept}
        if entrants:
            reference = entrants[references.iloc[0]] if len(references) else None
            rows += (named | row for row in ranking_rows(list(entrants.values()), states, reference))
    return rows


def missing_table(table: str, read: Callable[..., pd.DataFrame], swept: list[str]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    if table == "filters":
        rows = [_filter_row(spec) for spec in read("summary")["filter"].unique()]
    elif table == "ranking":
        rows = _ranking_rows(read, swept)
    return pa.Table.from_pylist(rows, schema=schema(table, swept)).to_pandas()
