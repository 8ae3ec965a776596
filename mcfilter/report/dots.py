"""Figures with a row for each case and filter: paired ratios, coverage, excess error and pole slips."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mcfilter.report.published import percent
from mcfilter.report.style import INK, Drawn, Palette, literal, log_axis, panels
from mcfilter.report.view import View

METRICS = {"mae": "mean absolute error", "mse": "mean squared error", "max_error": "maximum error"}
_MAX_COLUMNS = 4


class _Rows:
    """A panel for each state, side by side, sharing labelled rows."""

    def __init__(self, view: View, palette: Palette, table: pd.DataFrame, title: str) -> None:
        self._palette = palette
        keys = list(dict.fromkeys(zip(table.point_label, table["filter"], strict=True)))
        points = list(table.point_label.unique())
        self._height = {key: row + 0.6 * points.index(key[0]) for row, key in enumerate(keys)}
        lost = view.summary.groupby(["point_label", "filter"]).diverged.max()
        labels = [
            (f"{literal(point)}: " if len(view.summary.point_label.unique()) > 1 else "")
            + literal(spec)
            + f" ({lost[point, spec]:,} diverged)" * bool(lost[point, spec])
            for point, spec in keys
        ]
        columns = table.state.nunique()
        across = columns if columns <= _MAX_COLUMNS else 3
        down = -(-columns // across)
        self.figure, grid = panels(down, across, title, height=0.6 + 0.25 * len(keys), sharey=True)
        self.by_state = list(zip(grid.flat, table.groupby("state", sort=False), strict=False))
        for spare in grid.flat[columns:]:
            spare.set_visible(False)
        grid[0, 0].set_yticks(list(self._height.values()), labels)
        grid[0, 0].set_ylim(max(self._height.values()) + 0.7, -0.7)

    def draw(self, axes: Any, table: pd.DataFrame, value: str, interval: bool = False, **look: Any) -> None:
        for row in table.to_dict("records"):
            height, style = self._height[row["point_label"], row["filter"]], self._palette.dot(row["filter"]) | look
            if interval:
                axes.plot(
                    [row[f"{value}_low"], row[f"{value}_high"]],
                    [height] * 2,
                    color=style["color"],
                    marker="|",
                    markersize=9,
                )
            if row.get("verdict_fdr") == "undecided":
                style["markerfacecolor"] = "white"
            axes.plot(row[value], height, **style)


def _ratio_figure(view: View, palette: Palette, metric: str) -> Figure:
    table = view.at_detailed(view.comparisons[view.comparisons.metric == metric])
    baselines = literal(" or ".join(table.baseline.unique()))
    rows = _Rows(view, palette, table, f"Paired ratio of {METRICS[metric]} to {baselines}'s")
    for axes, (state, own) in rows.by_state:
        axes.axvline(1, color=INK, linewidth=1)
        rows.draw(axes, own, "ratio", interval=True)
        log_axis(axes, "x", [1, *own.ratio])
        axes.set(title=literal(state), xlabel="ratio (below 1 is better)")
    return rows.figure


def ratios(view: View, palette: Palette) -> Iterator[Drawn]:
    for metric in METRICS if len(view.at_detailed(view.comparisons)) else ():
        yield Drawn(
            f"ratios-{metric}",
            _ratio_figure(view, palette, metric),
            "Every filter sees the same truth and observations. Bars are 95% intervals; a hollow marker is undecided "
            "with the false discovery rate held to 5%. " + view.divergences(view.at_detailed(view.summary)),
        )


def coverage(view: View, palette: Palette) -> Iterator[Drawn]:
    if not len(table := view.ranked(view.at_detailed(view.summary))):
        return
    table = table.assign(coverage95=100 * table.coverage95)
    rows = _Rows(view, palette, table, "How often the 95% interval holds the truth")
    for axes, (state, own) in rows.by_state:
        axes.axvline(95, color=INK, linewidth=1)
        rows.draw(axes, own, "coverage95")
        axes.set_xlim(min(94, axes.get_xlim()[0]), max(96, axes.get_xlim()[1]))
        axes.set(title=literal(state), xlabel="steps covered [%]")
    yield Drawn("coverage", rows.figure, "Left of the line a filter is overconfident. " + view.divergences(table))


def excess(view: View, palette: Palette) -> Iterator[Drawn]:
    if not len(table := view.at_detailed(view.labelled(view.results.excess))):
        return
    table = table.assign(**{column: 100 * table[column] for column in table.filter(like="excess")})
    title = f"Excess mean squared error over {literal(' or '.join(table.reference.unique()))}"
    rows = _Rows(view, palette, table, title)
    for axes, (state, own) in rows.by_state:
        axes.axvline(0, color=INK, linewidth=1)
        rows.draw(axes, own, "excess", interval=True)
        if own.excess.max() > 20:
            axes.set_xscale("symlog", linthresh=1)
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=literal(state), xlabel="excess [%]")
    caption = "Paired, with 95% intervals. The reference is itself a little above the optimum. "
    yield Drawn("excess", rows.figure, caption + view.divergences(view.at_detailed(view.summary)))


def slips(view: View, palette: Palette) -> Iterator[Drawn]:
    table = view.ranked(view.summary[view.summary.slips > 0])
    rates = table.groupby("point_label", sort=False)[["slips", "realizations"]].max()
    worst = (rates.slips / rates.realizations).nlargest(4).index
    if not len(table := table[table.point_label.isin(worst)]):
        return
    rows = _Rows(view, palette, table, "RMSE with pole slips (filled) and without (hollow)")
    for axes, (state, own) in rows.by_state:
        rows.draw(axes, own, "rmse")
        rows.draw(axes, own, "rmse_no_slip", markerfacecolor="none", markersize=8)
        log_axis(axes, "x", [*own.rmse, *own.rmse_no_slip])
        axes.set(title=literal(state), xlabel="RMSE" + literal(view.unit(own.case.iloc[0], state)))
    listed = "; ".join(
        f"{label}: {rate.slips:,} of {rate.realizations:,} ({percent(rate.slips / rate.realizations)})"
        for label, rate in rates.loc[worst].iterrows()
    )
    more = f" These are the highest rates of {len(rates)} points with slips." * (len(rates) > len(worst))
    yield Drawn("slips", rows.figure, f"Truths that slip a pole. {listed}.{more} {view.divergences(table)}")
