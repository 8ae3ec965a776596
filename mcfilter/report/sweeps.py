"""Heat maps of the paired ratio over a sweep."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from mcfilter.report.style import Drawn, Palette, literal, panels
from mcfilter.report.view import View

_TICKS = (0.33, 0.8, 0.95, 0.99, 1, 1.01, 1.05, 1.25, 3)
_WRITTEN_COLUMNS = 12


def _shade(ratio: Any) -> Any:
    """Stretched near 1, where a difference of a few percent is often the whole story."""
    return np.arcsinh(np.log(ratio) / 0.02)


def _cell_text(row: Any, has_room: bool) -> str:
    is_undecided = row.verdict_fdr == "undecided"
    if not has_room:
        return "†" if row.lost else "·" if is_undecided else ""
    if np.isnan(row.ratio):
        return "all †" if row.lost else "none"
    number = f"{row.ratio:.3f}" if row.ratio < 10 else f"{row.ratio:.0f}" if row.ratio < 1e4 else f"{row.ratio:.0e}"
    return (f"({number})" if is_undecided else number) + f"\n†{row.lost:,}" * bool(row.lost)


def _joined(table: pd.DataFrame, columns: list[str]) -> list[str]:
    return [", ".join(f"{value:g}" for value in values) for values in table[columns].to_numpy()]


def heat_maps(view: View, _: Palette) -> Iterator[Drawn]:
    totals = view.summary[["point_label", "filter", "state", "realizations"]]
    errors = view.comparisons[view.comparisons.metric == "mae"].merge(totals)
    for case, table in errors.groupby("case", sort=False):
        if not (swept := view.swept_columns(case)):
            continue
        # With one swept parameter the filters are the rows; with more, each filter has a map of its own.
        down = _joined(table, swept[:-1]) if swept[:-1] else list(map(literal, table["filter"]))
        table = table.assign(across=_joined(table, swept[-1:]), down=down, lost=table.realizations - table.pairs)
        maps = table.groupby(["filter", "state"] if swept[:-1] else ["state"], sort=False)
        has_room = table.across.nunique() <= _WRITTEN_COLUMNS and table.down.nunique() <= 2 * _WRITTEN_COLUMNS
        columns = 2 if table.across.nunique() <= 7 and table.state.nunique() % 2 == 0 else 1
        height = min(1.0 + 0.36 * table.down.nunique(), 10)
        title = f"{literal(case)}: mean absolute error over {literal(table.baseline.iloc[0])}'s"
        figure, grid = panels(len(maps) // columns, columns, title, height=height)
        colours = ScalarMappable(
            Normalize(*_shade(np.array([1 / _TICKS[-1], _TICKS[-1]]))), sns.color_palette("vlag", as_cmap=True)
        )
        figure.set_layout_engine("none")  # Seaborn draws the figure after each map, and need not lay it out each time
        for axes, (key, own) in zip(grid.flat, maps, strict=True):
            _draw_map(axes, own, colours, has_room)
            axes.set(title=literal(": ".join(key)), xlabel=literal(swept[-1]), ylabel=literal(", ".join(swept[:-1])))
            axes.set_visible(False)
        for axes in grid.flat:
            axes.set_visible(True)
        figure.set_layout_engine("constrained")
        bar = figure.colorbar(
            colours, ax=grid, location="bottom", shrink=0.6, aspect=45, pad=0.01, fraction=0.03, extend="both"
        )
        bar.set_ticks(_shade(np.array(_TICKS[1:-1])), labels=[f"{tick:g}" for tick in _TICKS[1:-1]])
        bar.set_label("paired ratio: blue is better, red is worse")
        yield Drawn(
            f"sweep-{case}",
            figure,
            "Brackets, or a dot, mark a cell that is undecided with the false discovery rate held to 5%. A dagger "
            "counts the realizations in which either filter diverged; the ratio leaves those out, and so flatters it.",
        )


def _draw_map(axes: Any, table: pd.DataFrame, colours: ScalarMappable, has_room: bool) -> None:
    table = table.assign(text=[_cell_text(row, has_room) for row in table.itertuples()], shade=_shade(table.ratio))
    table = table.drop_duplicates(["down", "across"])

    def grid(column: str) -> pd.DataFrame:
        wide = table.pivot(index="down", columns="across", values=column)
        return wide.loc[table.down.unique(), table.across.unique()]

    shades = grid("shade").astype(float)
    sns.heatmap(
        shades.fillna(colours.norm.vmax),
        annot=grid("text"),
        fmt="",
        annot_kws={"fontsize": 8},
        cmap=colours.cmap,
        norm=colours.norm,
        cbar=False,
        linewidths=0.5 * has_room,
        ax=axes,
    )
    axes.tick_params(axis="y", rotation=0)
