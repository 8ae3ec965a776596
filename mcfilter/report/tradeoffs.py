"""What more work buys, and whether a filter knows its own error: cost, Carleman order, and the NEES."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Rectangle

from mcfilter.report.digits import duration
from mcfilter.report.leaderboard import NEAR, cheapest_near_best, overall, proved_near
from mcfilter.report.style import GREY, INK, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import Point, View

SECTION = "Cost and consistency"
_FAR_WORSE = 1.5
_BAND: dict[str, Any] = {"color": GREY, "alpha": 0.4}
_STRIP_BOTTOM = 0.9  # of a panel's height
_STRIP: dict[str, Any] = {"color": "#E69F00", "alpha": 0.15}
_OPTIMUM: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.8}


def plans(view: View, board: pd.DataFrame) -> Iterator[Plan]:
    for point in view.detailed:
        rows = view.at(overall(board), point)
        if rows.mse_ratio.notna().any():
            yield Plan(f"costs-{point.case}", SECTION, partial(_tradeoffs, view, point, rows), point.case)


def _is_far(rows: pd.DataFrame) -> pd.Series:
    """Where most filters are close, the scale stays on them, and the far worse ones are off it."""
    is_far = rows.mse_ratio > _FAR_WORSE * max(1, rows.mse_ratio.min())
    return is_far & (is_far.mean() < 0.5)


def _ratios_against(axes: Any, look: Look, rows: pd.DataFrame, places: pd.Series, optimum: float) -> None:
    """Filters that are off the scale stand in a strip along the top. The legend has their ratios."""
    is_far = _is_far(rows)
    if is_far.any():
        axes.add_patch(Rectangle((0, _STRIP_BOTTOM), 1, 1, transform=axes.transAxes, linewidth=0, **_STRIP))
    for row, place, far in zip(rows.itertuples(), places, is_far, strict=True):
        if far:
            axes.plot(place, 0.95, transform=axes.get_xaxis_transform(), **look.dot(row.filter))
        else:
            heights = [row.mse_ratio_low, row.mse_ratio, row.mse_ratio_high]
            axes.plot([place] * 3, heights, markevery=[1], linewidth=1, **look.dot(row.filter) | {"markersize": 4.5})
    if np.isfinite(optimum):
        axes.axhline(optimum, **_OPTIMUM)
    axes.margins(x=0.1, y=0.25 if is_far.any() else 0.08)
    log_axis(axes, "y", rows.mse_ratio[~is_far])
    if is_far.any():  # a tick beside the strip would seem to give the ratios in it
        to_share = axes.transScale + axes.transLimits
        low, _ = axes.get_ylim()
        axes.set_yticks([y for y in axes.get_yticks() if y >= low and to_share.transform((1, y))[1] < _STRIP_BOTTOM])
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
    axes.set(title=f"Consistency: above {states} is overconfident", ylabel="mean NEES")


def _tradeoffs(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    consistency = view.read("consistency", point)
    orders = rows["filter"].map(view.facts.order).astype(float).dropna()
    optimum = (rows.mse_ratio / (1 + rows.excess))[rows.excess == 0].min()
    has_nees, has_orders = bool(consistency.groupby("time").nees.count().median() > 0), orders.nunique() > 1
    is_far = _is_far(rows)
    if has_orders:
        is_far |= _is_far(rows.loc[orders.index]).reindex(rows.index, fill_value=False)
    notes = {row.filter: f"ratio {row.mse_ratio:.3g}" for row in rows[is_far].itertuples()}
    specs = [spec for spec in view.filters if spec in set(rows["filter"])]
    legend = look.lines(specs, dict(rows[["filter", "diverged"]].values), notes)
    if notes:
        legend["off the scale"] = _STRIP | {"linewidth": 7, "solid_capstyle": "butt"}
    legend |= {"optimum": _OPTIMUM} if np.isfinite(optimum) else {}
    legend |= (
        {"95% band of the NEES": _BAND | {"linewidth": 5}} if consistency.nees_low.notna().any() and has_nees else {}
    )
    title = literal(view.title(point, "what each filter costs, and whether it knows its own error"), 110)
    figure, panels = look.panels(title, 1 + has_nees + has_orders, 2, legend, 1.5, fits_a_page=True)
    _ratios_against(panels[0], look, rows, 1e3 * rows.seconds, optimum)
    panels[0].xaxis.set_major_formatter("{x:g}")  # a common factor would be written over the label
    log_axis(panels[0], "x", 1e3 * rows.seconds)
    panels[0].set(title="Accuracy against cost", xlabel="processor time for one realization [ms]")
    if has_nees:
        _nees(panels[1], look, consistency)
        panels[1].set_xlabel(view.time_label(point.case))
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
