"""The figure of a filtered recording: estimates with bands over the data, and the innovations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcfilter.report.over_time import TIME
from mcfilter.report.style import GREY, INK, Palette, drawable, limit_to, literal, panels, png, themed

_MAX_POINTS = 4000


class Series(NamedTuple):
    """One filter's columns, a row for each time."""

    spec: str
    estimates: Any
    variances: Any
    fitted: Any  # the observations that the estimates imply
    innovations: Any


def shown_rows(count: int) -> slice:
    return slice(None, None, -(-count // _MAX_POINTS))


def recording_figure(
    times: Any, data: Any, names: Sequence[str], states: Sequence[str], filtered: Sequence[Series], stride: int
) -> bytes:
    palette = Palette([series.spec for series in filtered])
    with themed():
        title = "The filtered recording" + f" (one row in {stride:,} is drawn)" * (stride > 1)
        figure, grid = panels(len(names) + -(-len(states) // 2), 2, title, height=2.3, sharex=True)
        for index, (name, (seen, surprise)) in enumerate(zip(names, grid, strict=False)):
            seen.plot(times, data[:, index], ".", color=GREY, markersize=2.5)
            for edge in (-1.96, 1.96):
                surprise.axhline(edge, color=INK, linewidth=0.8, linestyle="--", zorder=3)
            for series in filtered:
                palette.curve(seen, series.spec, times, series.fitted[:, index])
                dots = palette.dot(series.spec) | {"markersize": 1.6, "linestyle": "none", "alpha": 0.6}
                surprise.plot(times, drawable(series.innovations[:, index]), **dots)
            seen.set(ylabel=literal(name), title="Data, and what the estimates imply" * (index == 0))
            surprise.set(ylabel="standard deviations", title=f"Normalized innovations of {literal(name)}, 95% limits")
        below = list(grid[len(names) :].flat)
        for index, (state, axes) in enumerate(zip(states, below, strict=False)):
            settled = []
            for series in filtered:
                estimate, reach = series.estimates[:, index], 1.96 * np.sqrt(series.variances[:, index])
                band = (drawable(estimate - reach), drawable(estimate + reach))
                axes.fill_between(times, *band, color=palette.colour(series.spec), alpha=0.2, linewidth=0)
                palette.curve(axes, series.spec, times, estimate)
                settled += [edge[len(times) // 20 :] for edge in band]
            limit_to(axes, np.concatenate(settled), 0.5)  # a wide prior would flatten the rest
            axes.set(ylabel=literal(state), title="Estimates with 95% bands" * (index < 2))
        for axes in below[len(states) :]:
            axes.set_visible(False)
        for axes in grid[-1]:
            axes.set_xlabel(TIME)
        palette.legend(
            figure, [series.spec for series in filtered], data={"color": GREY, "marker": ".", "linestyle": ""}
        )
        return png(figure)
