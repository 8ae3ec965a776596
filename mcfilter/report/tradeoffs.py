"""What more work buys: error against Carleman order, and against cost."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mcfilter.report.style import GREY, INK, Drawn, Palette, literal, log_axis, panels
from mcfilter.report.view import View, filter_parts

_PAPER_ORDER = 3
_FAR_WORSE = 1.1


def _squared_error_ratios(view: View) -> pd.DataFrame:
    return view.at_detailed(view.comparisons[view.comparisons.metric == "mse"])


def _grid(table: pd.DataFrame, title: str) -> tuple[Any, Iterator[tuple[Any, pd.DataFrame]]]:
    groups = table.groupby(["point_label", "state"], sort=False)
    columns = min(len(groups), 2 if table.state.nunique() % 3 else 3)
    figure, grid = panels(-(-len(groups) // columns), columns, title, height=3.0)
    for axes, (point, state) in zip(grid.flat, (key for key, _ in groups), strict=False):
        axes.set(title=literal(f"{point}: {state}"), ylabel=f"MSE over {literal(table.baseline.iloc[0])}'s")
    for axes in grid.flat[len(groups) :]:
        axes.set_visible(False)
    return figure, zip(grid.flat, (own for _, own in groups), strict=False)


def _mark(axes: Any, palette: Palette, row: Any, x: float) -> None:
    axes.plot([x, x], [row.ratio_low, row.ratio_high], color=palette.colour(row.filter), linewidth=1.2)
    axes.plot(x, row.ratio, **palette.dot(row.filter) | {"markersize": 7})


def _zoom(axes: Any, palette: Palette, rows: pd.DataFrame) -> None:
    """Where most filters are close, keep the scale on them, and write the far worse ones along the top edge."""
    near = rows[rows.ratio <= _FAR_WORSE]
    if len(near) < len(rows) / 2 or len(near) == len(rows):
        log_axis(axes, "y", [1, *rows.ratio])
        return
    low, high = min(1, near.ratio_low.min(), axes.get_ylim()[1]), max(1, near.ratio_high.max())
    low = min([low, *(line.get_ydata()[0] for line in axes.lines if line.get_gid())])
    margin = 0.12 * (high - low) or 0.01
    axes.set_ylim(low - margin, high + 2 * margin)
    for row in rows[rows.ratio > _FAR_WORSE].itertuples():
        place = {"xy": (row.x, 0.98), "xycoords": ("data", "axes fraction"), "ha": "center", "va": "top"}
        axes.annotate(f"↑{row.ratio:.3g}", color=palette.colour(row.filter), fontweight="bold", **place)


def orders(view: View, palette: Palette) -> Iterator[Drawn]:
    table = _squared_error_ratios(view)
    parts = {spec: filter_parts(spec) for spec in view.filters}
    order = {
        spec: float(options.get("order", _PAPER_ORDER)) for spec, (name, options) in parts.items() if name == "carleman"
    }
    carleman = table[table["filter"].isin(order)].assign(x=lambda rows: rows["filter"].map(order))
    if carleman.x.nunique() < 2:
        return
    references = view.labelled(view.results.excess).groupby("point_label").reference.first()
    figure, cells = _grid(carleman, "Error against Carleman order")
    optimum = {"color": INK, "linestyle": "--", "linewidth": 1.2}
    for axes, own in cells:
        point, state = own.point_label.iloc[0], own.state.iloc[0]
        axes.axhline(1, color=GREY, linewidth=1.5)
        best = table[(table.point_label == point) & (table.state == state) & (table["filter"] == references.get(point))]
        for row in best.itertuples():
            axes.axhline(row.ratio, gid="optimum", **optimum)
            axes.axhspan(row.ratio_low, row.ratio_high, color=INK, alpha=0.08, linewidth=0)
        own = own.assign(
            x=own.x + 0.08 * (own.groupby("x").cumcount() - (own.groupby("x").x.transform("size") - 1) / 2)
        )
        for row in own.itertuples():
            _mark(axes, palette, row, row.x)
        _zoom(axes, palette, own)
        axes.set(xlabel="order", xticks=sorted(set(order.values())))
    others = {"baseline": {"color": GREY, "linewidth": 1.5}} | (
        {"optimum (particle filter)": optimum} if len(references) else {}
    )
    palette.legend(figure, carleman["filter"].unique(), **others)
    caption = "Paired ratios with 95% intervals; an arrow gives a ratio that is off the scale. "
    yield Drawn("orders", figure, caption + view.divergences(view.at_detailed(view.summary)))


def costs(view: View, palette: Palette) -> Iterator[Drawn]:
    table, spent = _squared_error_ratios(view), view.labelled(view.results.costs)
    if not (len(table) and len(spent)):
        return
    baselines = table.drop_duplicates(["point_label", "state"])
    baselines = baselines.assign(filter=baselines.baseline, ratio=1.0, ratio_low=1.0, ratio_high=1.0)
    table = pd.concat([baselines, table]).merge(spent[["point_label", "filter", "seconds"]])
    if not len(table := table[table.seconds > 0].assign(x=lambda rows: 1e3 * rows.seconds)):
        return
    figure, cells = _grid(table, "Accuracy against cost")
    for axes, own in cells:
        axes.axhline(1, color=GREY, linewidth=1)
        for row in own.itertuples():
            _mark(axes, palette, row, row.x)
        log_axis(axes, "x", own.x)
        _zoom(axes, palette, own)
        axes.set_xlabel("processor time for one realization [ms]")
    palette.legend(figure, table["filter"].unique())
    caption = "Lower left is better; an arrow gives a ratio that is off the scale. Times were measured during the run. "
    yield Drawn("costs", figure, caption + view.divergences(view.at_detailed(view.summary)))
