"""Each tuned filter's score against each of its options."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mcfilter.report.style import INK, PAGE_WIDTH, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import Point, View

_MOST_PANELS = 12
_WIDE = 30  # times the chosen value: a linear axis so long would hide the trials around it
_CHOSEN: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 8, "markerfacecolor": "none", "linestyle": ""}
_DIVERGED: dict[str, Any] = {"color": INK, "marker": "x", "markersize": 4, "linestyle": ""}


def plans(view: View) -> Iterator[Plan]:
    trials = view.labelled("tuning")
    for point in view.detailed:
        if len(rows := view.at(trials, point)):
            yield Plan(f"tuning-{point.case}", "Tuning", partial(_scores, view, point, rows), point.case)


def _scale_values(axes: Axes, values: pd.Series, chosen: float) -> None:
    """Logarithmic over a wide range. One that holds 0 is linear up to the decade of the chosen value."""
    if values.min() > 0:
        log_axis(axes, "x", values)
    elif 0 < abs(chosen) < values.abs().max() / _WIDE:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(abs(chosen))))
        axes.autoscale_view()
        _thin_out_ticks(axes, 5)
        axes.xaxis.set_major_formatter("{x:g}")


def _thin_out_ticks(axes: Axes, most: int) -> None:
    low, high = axes.get_xlim()
    ticks = [tick for tick in axes.get_xticks() if low <= tick <= high]
    axes.set_xticks(ticks[:: max(1, math.ceil(len(ticks) / most))])


def _scores(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    every_group = list(rows.groupby(["filter", "option"], sort=False))
    groups = every_group[:_MOST_PANELS]
    score = view.settings[point.case].get("tuning", {}).get("score", "mse")
    # Many panels stand closer together, where the legend must name the filters.
    is_crowded = len(groups) > (2 if look.width < PAGE_WIDTH else 4)
    legend = {"chosen": _CHOSEN} | ({"diverged": _DIVERGED} if rows.diverged.any() else {})
    if is_crowded:
        legend |= {look.label(spec): look.dot(spec) | {"linestyle": ""} for (spec, _), _ in groups}
    words = "each trial's score, on the tuning's own realizations; lower is better"
    if len(groups) < len(every_group):
        words += f" (the first {len(groups)} options)"
    title = literal(view.title(point, words), 110)
    if is_crowded:
        figure, panels = look.panels(title, len(groups), 3, legend, 0.9, 0.6, narrow_across=2, fits_a_page=True)
    else:
        figure, panels = look.panels(title, len(groups), 2, legend)
    for axes, ((spec, option), trials) in zip(panels, groups, strict=True):
        sound = trials[np.isfinite(trials.score)].sort_values("value")
        is_only_option = (rows["filter"] == spec).sum() == len(trials)
        axes.plot(sound.value, sound.score, **look.dot(spec), linewidth=0.9 if is_only_option else 0)
        axes.plot(sound.value[sound.chosen], sound.score[sound.chosen], clip_on=False, **_CHOSEN)
        lost = trials.value[trials.diverged > 0]
        axes.plot(lost, np.full(len(lost), 0.95), transform=axes.get_xaxis_transform(), **_DIVERGED)
        _scale_values(axes, trials.value, trials.value[trials.chosen].iloc[0])
        if score != "log_score":
            log_axis(axes, "y", sound.score)
        axes.set_xlabel(literal(option, 20 if is_crowded else 60))
        axes.set_ylabel(score.upper().replace("LOG_SCORE", "log score"))
        if is_crowded:
            _thin_out_ticks(axes, 3 if look.width < PAGE_WIDTH else 5)
        else:
            axes.set_title(look.label(spec))
    chosen = rows[rows.chosen]
    listed = (
        f"{spec}: {option} = {value:.10g}" for spec, option, value in chosen[["filter", "option", "value"]].values
    )
    return Drawn(figure, f"Chosen for {'; '.join(listed)}.")
