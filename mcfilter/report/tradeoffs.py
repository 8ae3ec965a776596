"""What more work buys, and whether a filter knows its own error: cost, Carleman order, and the NEES."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.report.digits import duration
from mcfilter.report.leaderboard import NEAR, cheapest_near_best, overall, proved_near
from mcfilter.report.style import GREY, INK, TIME, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import Point, View

SECTION = "Cost and consistency"
_FAR_WORSE = 1.5
_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.4}
_OPTIMUM: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.8}


def plans(view: View, board: pd.DataFrame) -> Iterator[Plan]:
    for point in view.detailed:
        rows = view.at(overall(board), point)
        if rows.mse_ratio.notna().any():
            yield Plan(f"costs-{point.case}", SECTION, partial(_tradeoffs, view, point, rows), point.case)


def _ratios_against(axes: Any, look: Look, rows: pd.DataFrame, places: pd.Series, optimum: float) -> None:
    """Where most filters are close, the scale stays on them, and the far worse ones are written along the top."""
    is_far = rows.mse_ratio > _FAR_WORSE * max(1, rows.mse_ratio.min())
    is_far &= is_far.mean() < 0.5
    for row, place, far in zip(rows.itertuples(), places, is_far, strict=True):
        if far:
            axes.plot(place, 0.96, transform=axes.get_xaxis_transform(), **look.dot(row.filter))
            axes.text(
                place,
                0.91,
                f"↑{row.mse_ratio:.3g}",
                transform=axes.get_xaxis_transform(),
                ha="center",
                va="top",
                size=6,
            )
        else:
            heights = [row.mse_ratio_low, row.mse_ratio, row.mse_ratio_high]
            axes.plot([place] * 3, heights, markevery=[1], linewidth=1, **look.dot(row.filter) | {"markersize": 4.5})
    if np.isfinite(optimum):
        axes.axhline(optimum, **_OPTIMUM)
    axes.margins(x=0.1, y=0.25 if is_far.any() else 0.08)
    log_axis(axes, "y", rows.mse_ratio[~is_far])
    axes.set_ylabel("MSE ratio to the baseline")


def _nees(axes: Any, look: Look, table: pd.DataFrame) -> None:
    states = table.states.iloc[0]
    band = table.groupby("time").agg(low=("nees_low", "max"), high=("nees_high", "min"))
    axes.fill_between(band.index, band.low, band.high, linewidth=0, **_BAND)
    for spec, own in table.groupby("filter", sort=False):
        look.curve(axes, spec, own.time, own.nees)
    low, high = axes.get_ylim()
    if (best := table.groupby("filter").nees.median().min()) > 2 * states:
        axes.set_ylim(states / 2, min(high, 20 * best))
        log_axis(axes, "y")
    else:
        axes.set_ylim(max(low, 0), min(high, 3 * states))
    axes.set(title=f"Consistency: above {states} is overconfident", xlabel=TIME, ylabel="mean NEES")


def _tradeoffs(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    consistency = view.read("consistency", point)
    orders = rows["filter"].map(view.facts.order).astype(float).dropna()
    optimum = (rows.mse_ratio / (1 + rows.excess))[rows.excess == 0].min()
    has_nees, has_orders = bool(consistency.groupby("time").nees.count().median() > 0), orders.nunique() > 1
    legend = look.lines(
        [spec for spec in view.filters if spec in set(rows["filter"])], dict(rows[["filter", "diverged"]].values)
    )
    legend |= {"optimum": _OPTIMUM} if np.isfinite(optimum) else {}
    legend |= (
        {"95% band of the NEES": _BAND | {"linewidth": 5}} if consistency.nees_low.notna().any() and has_nees else {}
    )
    title = literal(view.title(point, "what each filter costs, and whether it knows its own error"), 110)
    figure, panels = look.panels(title, 1 + has_nees + has_orders, 2, legend, 1.5)
    _ratios_against(panels[0], look, rows, 1e3 * rows.seconds, optimum)
    log_axis(panels[0], "x", 1e3 * rows.seconds)
    panels[0].set(title="Accuracy against cost", xlabel="processor time for one realization [ms]")
    if has_nees:
        _nees(panels[1], look, consistency)
    if has_orders:
        nudges = orders.groupby(orders).cumcount() - (orders.groupby(orders).transform("size") - 1) / 2
        _ratios_against(panels[-1], look, rows.loc[orders.index], orders + 0.15 * nudges, optimum)
        panels[-1].set(title="Accuracy against Carleman order", xlabel="order", xticks=sorted(set(orders)))
    if (pick := cheapest_near_best(rows)) is None:
        return Drawn(figure, "No filter is reliable here.")
    cost, best = (
        duration(rows.seconds[rows["filter"] == pick].item()),
        "optimum" if np.isfinite(optimum) or len(proved_near(rows)) else "best",
    )
    return Drawn(
        figure,
        f"{pick} is the cheapest filter within {NEAR:.0%} of the {best}" + f", at {cost} a realization." * bool(cost),
    )
