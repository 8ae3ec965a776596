"""Each tuned filter's score against each of its options."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.report.style import INK, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import Point, View

_MOST_PANELS = 12
_CHOSEN: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 8, "markerfacecolor": "none", "linestyle": ""}
_DIVERGED: dict[str, Any] = {"color": INK, "marker": "x", "markersize": 4, "linestyle": ""}


def plans(view: View) -> Iterator[Plan]:
    trials = view.labelled("tuning")
    for point in view.detailed:
        if len(rows := view.at(trials, point)):
            yield Plan(f"tuning-{point.case}", "Tuning", partial(_scores, view, point, rows), point.case)


def _scores(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    groups = list(rows.groupby(["filter", "option"], sort=False))[:_MOST_PANELS]
    score = view.settings[point.case].get("tuning", {}).get("score", "mse")
    legend = {"chosen": _CHOSEN} | ({"diverged": _DIVERGED} if rows.diverged.any() else {})
    title = view.title(point, "each trial's score, on the tuning's own realizations; lower is better")
    figure, panels = look.panels(literal(title, 110), len(groups), 2, legend)
    for axes, ((spec, option), own) in zip(panels, groups, strict=True):
        sound, is_alone = own[np.isfinite(own.score)].sort_values("value"), (rows["filter"] == spec).sum() == len(own)
        axes.plot(sound.value, sound.score, **look.dot(spec), linewidth=0.9 * is_alone)
        axes.plot(sound.value[sound.chosen], sound.score[sound.chosen], **_CHOSEN)
        lost = own.value[own.diverged > 0]
        axes.plot(lost, np.full(len(lost), 0.95), transform=axes.get_xaxis_transform(), **_DIVERGED)
        if own.value.min() > 0:
            log_axis(axes, "x", own.value)
        if score != "log_score":
            log_axis(axes, "y", sound.score)
        axes.set(xlabel=literal(option), ylabel=score.upper().replace("LOG_SCORE", "log score"), title=look.label(spec))
    chosen = rows[rows.chosen]
    listed = (f"{spec}: {option} = {value:g}" for spec, option, value in chosen[["filter", "option", "value"]].values)
    return Drawn(figure, f"Chosen for {'; '.join(listed)}.")
