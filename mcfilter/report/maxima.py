"""The distribution of maximum errors, with the published numbers marked."""

from collections.abc import Iterator

import numpy as np
import seaborn as sns

from mcfilter.report.published import largest_errors, percent, percent_range, shares
from mcfilter.report.style import INK, Drawn, Palette, literal, log_axis, panels
from mcfilter.report.view import View

_BINS = 60


def maxima(view: View, palette: Palette) -> Iterator[Drawn]:
    for point in view.detailed:
        errors = largest_errors(view, point)
        if not len(reached := shares(view, point, errors)):
            continue
        rows = view.ranked(view.at(view.summary, point))
        title = f"{literal(point.label)}: each realization's maximum error, and the published numbers"
        figure, grid = panels(1, reached.state.nunique(), title, height=4.2)
        for axes, (state, marks) in zip(grid.flat, reached.groupby("state", sort=False), strict=True):
            own = {spec: errors[state, spec].loc[lambda values: values > 0] for spec in marks["filter"].unique()}
            ends = [end for values in own.values() for end in values.agg(["min", "max"]).dropna()]
            extent = np.log10([*ends, *marks.published])
            edges = np.linspace(extent.min() - 0.1, extent.max() + 0.1, _BINS + 1)
            for spec, values in own.items():
                share = 100 * np.histogram(np.log10(values), edges)[0] / rows.realizations.max()
                palette.curve(axes, spec, 10 ** ((edges[1:] + edges[:-1]) / 2), share)
            axes.set_xlim(10 ** edges[[0, -1]])
            log_axis(axes, "x")
            top = axes.get_ylim()[1]
            axes.set_ylim(0, 1.6 * top)
            for place, ((source, value), mark) in enumerate(marks.groupby(["source", "published"], sort=False)):
                height = top * (1.55 - 0.27 * (place % 2))
                axes.vlines(value, 0, height, color=INK, linewidth=1)
                axes.annotate(
                    f"{literal(source)}: {value:g}\nreached by {percent_range(mark.share)}",
                    (value, height),
                    xytext=(4, 0),
                    textcoords="offset points",
                    va="top",
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
                )
            unit = literal(view.unit(point.case, state))
            axes.set(xlabel=f"maximum error of {literal(state)}{unit}", ylabel="realizations in each bin [%]")
        sns.despine(figure)
        palette.legend(figure, rows["filter"].unique(), rows.groupby("filter").diverged.max())
        listed = " ".join(
            f"{source}, {state} ≤ {value:g}: "
            + ", ".join(f"{r.filter} {percent(r.share)}" for r in mark.itertuples())
            + "."
            for (source, state, value), mark in reached.groupby(["source", "state", "published"], sort=False)
        )
        yield Drawn(
            f"maxima-{point.label}", figure, f"Shares that reach each number. {listed} {view.divergences(rows)}"
        )
