"""The figure of a filtered recording: estimates with bands over the data, and the innovations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcfilter.report.style import GREY, INK, TIME, Palette, drawable, limit_to, literal, panels, png, themed

_MAX_POINTS = 3000
_MAX_SENSORS, _MAX_STATES = 6, 12
_DISCOUNTED: dict[str, Any] = {"color": INK, "marker": "x", "markersize": 5, "linestyle": ""}


class Series(NamedTuple):
    """One filter's columns, a row for each time."""

    spec: str
    estimates: Any
    variances: Any
    innovations: Any
    discounted: Any
    fitted: Any  # the observations that the estimates imply
    sees_future: bool


def shown_rows(is_marked: Any) -> tuple[Any, int]:
    """Rows at an even stride, with the marked ones; and that stride."""
    stride = -(-len(is_marked) // _MAX_POINTS)
    return np.union1d(np.arange(0, len(is_marked), stride), np.flatnonzero(is_marked)[:_MAX_POINTS]), stride


def recording_figure(
    times: Any, data: Any, names: Sequence[str], states: Sequence[str], filtered: Sequence[Series], stride: int
) -> bytes:
    palette = Palette([series.spec for series in filtered], {series.spec for series in filtered if series.sees_future})
    is_cut = len(names) > _MAX_SENSORS or len(states) > _MAX_STATES
    # Estimated parameters come last, and are what a reader looks for.
    shown = sorted({*range(len(states))[: _MAX_STATES // 2], *range(len(states))[-_MAX_STATES // 2 :]})
    names, is_marked = names[:_MAX_SENSORS], np.any([series.discounted for series in filtered], axis=0)
    with themed():
        title = "The filtered recording" + f" (one row in {stride:,} is drawn)" * (stride > 1)
        title += ": some of its sensors and states" * is_cut
        figure, grid = panels(len(names) + -(-len(shown) // 2), 2, title, height=2.3, sharex=True)
        for index, (name, (seen, surprise)) in enumerate(zip(names, grid, strict=False)):
            seen.plot(times, data[:, index], ".", color=GREY, markersize=2.5)
            seen.plot(times[is_marked[:, index]], data[is_marked[:, index], index], **_DISCOUNTED)
            for edge in (-1.96, 1.96):
                surprise.axhline(edge, color=INK, linewidth=0.8, linestyle="--", zorder=3)
            for series in filtered:
                palette.curve(seen, series.spec, times, series.fitted[:, index])
                dots = palette.dot(series.spec) | {"markersize": 1.6, "linestyle": "none", "alpha": 0.6}
                surprise.plot(times, drawable(series.innovations[:, index]), **dots)
            seen.set(ylabel=literal(name), title="Data, and what the estimates imply" * (index == 0))
            surprise.set(ylabel="standard deviations", title=f"Normalized innovations of {literal(name)}, 95% limits")
        below = list(grid[len(names) :].flat)
        for index, axes in zip(shown, below, strict=False):
            settled = []
            for series in filtered:
                estimate, reach = series.estimates[:, index], 1.96 * np.sqrt(series.variances[:, index])
                band = (drawable(estimate - reach), drawable(estimate + reach))
                axes.fill_between(times, *band, color=palette.colour(series.spec), alpha=0.2, linewidth=0)
                palette.curve(axes, series.spec, times, estimate)
                settled += [edge[len(times) // 20 :] for edge in band]
            limit_to(axes, np.concatenate(settled), 0.5)  # a wide prior would flatten the rest
            axes.set(ylabel=literal(states[index]), title="Estimates with 95% bands" * (index < 2))
        for axes in below[len(shown) :]:
            axes.set_visible(False)
        for axes in grid[-1]:
            axes.set_xlabel(TIME)
        marks = {"data": {"color": GREY, "marker": ".", "linestyle": ""}}
        palette.legend(figure, [each.spec for each in filtered], marks | {"discounted": _DISCOUNTED} if is_marked.any() else marks)
        return png(figure)
