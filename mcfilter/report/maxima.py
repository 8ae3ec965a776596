"""The distribution of maximum errors, with the published numbers marked: the counterpart of the paper's Table 2."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mcfilter.report.digits import percent
from mcfilter.report.published import largest_errors, shares
from mcfilter.report.style import INK, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import Point, View

SECTION = "Published maximum errors"
_BINS = 50


def plans(view: View) -> Iterator[Plan]:
    for point in view.detailed:
        figures = view.settings[point.case]["published"]
        if any(each["max_error"] for each in figures) and len(view.ranked(view.at(view.summary, point))):
            yield Plan(f"maxima-{point.case}", SECTION, partial(_maxima, view, point), point.case)


def _maxima(view: View, point: Point, look: Look) -> Drawn:
    errors, rows = largest_errors(view, point), view.ranked(view.at(view.summary, point))
    reached = shares(view, point, errors)
    legend = look.lines(rows["filter"].unique(), dict(rows[["filter", "diverged"]].values))
    title = literal(view.title(point, "each realization's maximum error, and the published numbers"), 110)
    figure, panels = look.panels(title, reached.state.nunique(), 2, legend, 1.5)
    for axes, (state, marks) in zip(panels, reached.groupby("state", sort=False), strict=True):
        own = {spec: errors[state, spec].loc[lambda values: values > 0] for spec in marks["filter"].unique()}
        extent = np.log10(
            [*(end for values in own.values() for end in values.agg(["min", "max"]).dropna()), *marks.published]
        )
        edges = np.linspace(extent.min() - 0.1, extent.max() + 0.1, _BINS + 1)
        for spec, values in own.items():
            share = 100 * np.histogram(np.log10(values), edges)[0] / rows.realizations.max()
            look.curve(axes, spec, 10 ** ((edges[1:] + edges[:-1]) / 2), share)
        top = axes.get_ylim()[1]
        axes.set(xlim=10 ** edges[[0, -1]], ylim=(0, 1.35 * top), ylabel="realizations [%]")
        log_axis(axes, "x")
        for place, (source, value) in enumerate(
            marks[["source", "published"]].drop_duplicates().sort_values("published").values
        ):
            height = top * (1.32 - 0.14 * (place % 2))
            axes.plot([value, value], [0, height], color=INK, linewidth=0.8)
            axes.text(value, height, f" {literal(source, 24)}: {value:g}", va="top", size=6.5)
        axes.set_xlabel(literal(f"maximum error of {state}{view.unit(point.case, state)}"))
    hardest = reached.loc[reached.groupby(["source", "state"]).share.idxmax()].sort_values("share").iloc[0]
    takeaway = f"No filter keeps {hardest.state} within {hardest.published:g} ({hardest.source}) in " + (
        f"more than {percent(hardest.share)} of the realizations." if hardest.share else "any realization."
    )
    names = [f"{row.source}: {row.state} ≤ {row.published:g}" for row in reached.itertuples()]
    numbers = reached.assign(published=names).pivot_table("share", "published", "filter", sort=False).map(percent)
    return Drawn(figure, takeaway, numbers.rename_axis("realizations that reach").reset_index())
