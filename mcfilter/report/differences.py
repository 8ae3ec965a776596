"""Each filter's squared error less the baseline's, over time. Pairing separates filters whose curves overlap."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mcfilter.report.over_time import SECTION
from mcfilter.report.style import INK, TIME, Drawn, Look, Plan, drawable, literal
from mcfilter.report.view import Point, View

_MOST_STATES = 6
_FAR = 10  # times the nearest filters' difference: a curve so far out would flatten theirs


def plans(view: View) -> Iterator[Plan]:
    for point in view.detailed:
        if len(rows := view.read("differences", point).dropna(subset="difference")):
            yield Plan(f"differences-{point.case}", SECTION, partial(_differences, view, point, rows), point.case)


def _differences(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    states, baseline = list(rows.state.unique())[:_MOST_STATES], rows.baseline.iloc[0]
    diverged = dict(view.at(view.summary, point)[["filter", "diverged"]].values)
    title = view.title(point, f"squared error less {baseline}'s, paired, with 95% bands; below 0 is better")
    figure, panels = look.panels(
        literal(title, 110), len(states), 2, look.lines(rows["filter"].unique(), diverged), 1.6
    )
    for axes, state in zip(panels, states, strict=True):
        axes.axhline(0, color=INK, linewidth=0.8)
        bands = {}
        for spec, own in rows[rows.state == state].groupby("filter", sort=False):
            bands[spec] = drawable(own[["difference_low", "difference_high"]].to_numpy().T)
            axes.fill_between(own.time, *bands[spec], color=look.colour(spec), alpha=0.2, linewidth=0)
            look.curve(axes, spec, own.time, own.difference)
        sizes = {spec: np.median(np.abs(np.nan_to_num(band))) for spec, band in bands.items()}
        near = [spec for spec, size in sizes.items() if size <= _FAR * min(filter(None, sizes.values()), default=0)]
        shown = np.nan_to_num(np.concatenate([[0.0], *(bands[spec].ravel() for spec in near)]))
        if reach := 0.05 * np.ptp(shown):
            axes.set_ylim(shown.min() - reach, shown.max() + reach)
        far = [look.label(spec, 24) for spec in bands if spec not in near]
        axes.set(xlabel=TIME, ylabel=literal(state + view.unit(point.case, state, squared=True), 24))
        axes.set_title(f"Off the scale: {far[0] if len(far) == 1 else f'{len(far)} filters'}" if far else "")
    shares = rows.assign(lower=rows.difference_high < 0).groupby("filter", sort=False).lower.mean()
    if not shares.max():
        return Drawn(figure, f"No filter's squared error is clearly below {baseline}'s at any time.")
    return Drawn(
        figure, f"{shares.idxmax()} is most often clearly below {baseline}: at {shares.max():.0%} of the times."
    )
