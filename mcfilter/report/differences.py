"""Each filter's squared error less the baseline's, over time. Pairing separates filters whose curves overlap."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from mcfilter.report.over_time import SECTION
from mcfilter.report.style import INK, Drawn, Look, Plan, drawable, literal
from mcfilter.report.view import Point, View

_MOST_STATES = 6
_FAR = 10  # times the nearest filters' difference: a curve so far out would flatten theirs


def plans(view: View) -> Iterator[Plan]:
    for point in view.detailed:
        if len(rows := view.read("differences", point).dropna(subset="difference")):
            yield Plan(f"differences-{point.case}", SECTION, partial(_differences, view, point, rows), point.case)


def _bands(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each filter's lower and upper edge, in one state."""
    by_filter = rows.groupby("filter", sort=False)
    return {spec: drawable(curve[["difference_low", "difference_high"]].to_numpy().T) for spec, curve in by_filter}


def _off_the_scale(bands: dict[str, np.ndarray]) -> list[str]:
    sizes = {spec: np.median(np.abs(np.nan_to_num(band))) for spec, band in bands.items()}
    smallest = min(filter(None, sizes.values()), default=0)
    return [spec for spec, size in sizes.items() if size > _FAR * smallest]


def _notes(far: dict[str, list[str]]) -> dict[str, str]:
    """For the legend, from the filters that are off the scale in each state."""
    notes = {}
    for spec in {spec for specs in far.values() for spec in specs}:
        states = [state for state, specs in far.items() if spec in specs]
        if len(states) == len(far):
            notes[spec] = "off the scale"
        elif len(states) == 1:
            notes[spec] = f"off the scale in {literal(states[0], 12)}"
        else:
            notes[spec] = f"off the scale in {len(states)} states"
    return notes


def _differences(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    states, baseline = list(rows.state.unique())[:_MOST_STATES], rows.baseline.iloc[0]
    diverged = dict(view.at(view.summary, point)[["filter", "diverged"]].values)
    bands = {state: _bands(rows[rows.state == state]) for state in states}
    far = {state: _off_the_scale(bands[state]) for state in states}
    words = f"squared error less {baseline}'s, paired, with 95% bands; below 0 is better"
    if len(states) < rows.state.nunique():
        words += f" (the first {len(states)} states)"
    legend = look.lines(rows["filter"].unique(), diverged, _notes(far))
    figure, panels = look.panels(literal(view.title(point, words), 110), len(states), 2, legend, 1.6, fits_a_page=True)
    for axes, state in zip(panels, states, strict=True):
        axes.axhline(0, color=INK, linewidth=0.8)
        for spec, curve in rows[rows.state == state].groupby("filter", sort=False):
            axes.fill_between(curve.time, *bands[state][spec], color=look.colour(spec), alpha=0.2, linewidth=0)
            look.curve(axes, spec, curve.time, curve.difference)
        near = [band.ravel() for spec, band in bands[state].items() if spec not in far[state]]
        shown = np.nan_to_num(np.concatenate([[0.0], *near]))
        if reach := 0.05 * np.ptp(shown):
            axes.set_ylim(shown.min() - reach, shown.max() + reach)
        axes.set_title(f"Squared error less {literal(baseline, 26)}'s")
        axes.set_xlabel(view.time_label(point.case))
        axes.set_ylabel(literal(state + view.unit(point.case, state, squared=True), 24))
    shares = rows.assign(lower=rows.difference_high < 0).groupby("filter", sort=False).lower.mean()
    if not shares.max():
        return Drawn(figure, f"No filter's squared error is clearly below {baseline}'s at any time.")
    return Drawn(
        figure, f"{shares.idxmax()} is most often clearly below {baseline}: at {shares.max():.0%} of the times."
    )
