"""The figure of a filtered recording: estimates with bands over the data, and the innovations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcfilter.report.style import GREY, INK, Look, drawable, limit_to, literal, saved, themed
from mcfilter.trace.types import Floats

_MAX_POINTS = 3000
_MAX_SENSORS, _MAX_STATES = 6, 12
_DATA: dict[str, Any] = {"color": GREY, "marker": ".", "markersize": 2, "linestyle": ""}
_DISCOUNTED: dict[str, Any] = {"color": INK, "marker": "x", "markersize": 4, "markeredgewidth": 0.8, "linestyle": ""}

_LAST: dict[str, Any] = {"color": INK, "linewidth": 0.8, "linestyle": ":"}


class Series(NamedTuple):
    """One filter's columns, a row for each time."""

    spec: str
    estimates: Any
    variances: Any
    innovations: Any
    discounted: Any
    fitted: Any  # the observations that the estimates imply
    modes: Floats | None  # their chances
    sees_future: bool


def shown_rows(is_marked: Any) -> tuple[Any, int]:
    """Rows at an even stride, with the marked ones; and that stride."""
    stride = -(-len(is_marked) // _MAX_POINTS)
    return np.union1d(np.arange(0, len(is_marked), stride), np.flatnonzero(is_marked)[:_MAX_POINTS]), stride


def recording_figure(
    times: Any,
    data: Any,
    names: Sequence[str],
    states: Sequence[str],
    filtered: Sequence[Series],
    stride: int,
    last: float | None = None,
    time_label: str = "time",
) -> bytes:
    """Past the time `last`, the estimates are forecasts. `time_label` is that of the horizontal axes."""
    specs = [series.spec for series in filtered]
    look = Look(specs, {series.spec for series in filtered if series.sees_future})
    title = "The filtered recording" + f" (one row in {stride:,} is drawn)" * (stride > 1)
    title += ": some of its sensors and states" * (len(names) > _MAX_SENSORS or len(states) > _MAX_STATES)
    # Estimated parameters come last, and are what a reader looks for.
    shown = sorted({*range(len(states))[: _MAX_STATES // 2], *range(len(states))[-_MAX_STATES // 2 :]})
    names, is_marked = names[:_MAX_SENSORS], np.any([series.discounted for series in filtered], axis=0)
    legend = {"data": _DATA} | ({"discounted": _DISCOUNTED} if is_marked.any() else {}) | look.lines(specs)
    legend |= {} if last is None else {"the forecast begins": _LAST}
    following = [(series.spec, series.modes) for series in filtered if series.modes is not None]
    modes = following[0][1].shape[1] if following else 0
    with themed():
        figure, panels = look.panels(title, 2 * len(names) + len(shown) + modes, 2, legend, 1.1)
        for index, name in enumerate(names):
            seen, surprise = panels[2 * index : 2 * index + 2]
            seen.plot(times, data[:, index], **_DATA)
            seen.plot(times[is_marked[:, index]], data[is_marked[:, index], index], **_DISCOUNTED)
            for edge in (-1.96, 1.96):
                surprise.axhline(edge, color=INK, linewidth=0.6, linestyle="--", zorder=3)
            for series in filtered:
                look.curve(seen, series.spec, times, series.fitted[:, index])
                dots: dict[str, Any] = look.dot(series.spec) | {"markersize": 1.2, "linestyle": "none", "alpha": 0.6}
                surprise.plot(times, drawable(series.innovations[:, index]), **dots)
            seen.set(ylabel=literal(name, 20), title="Data, and what the estimates imply")
            surprise.set(ylabel="deviations", title=f"Innovations of {literal(name, 20)}, with 95% limits")
        for index, axes in zip(shown, panels[2 * len(names) :], strict=False):
            settled = []
            for series in filtered:
                estimate, reach = series.estimates[:, index], 1.96 * np.sqrt(series.variances[:, index])
                band = (drawable(estimate - reach), drawable(estimate + reach))
                axes.fill_between(times, *band, color=look.colour(series.spec), alpha=0.2, linewidth=0)
                look.curve(axes, series.spec, times, estimate)
                settled += [edge[len(times) // 20 :] for edge in band]
            limit_to(axes, np.concatenate(settled), 0.5)  # a wide prior would flatten the rest
            axes.set_title(f"{literal(states[index], 30)}, with its 95% band")
        for mode, axes in enumerate(panels[len(panels) - modes :]):
            for spec, chances in following:
                look.curve(axes, spec, times, chances[:, mode])
            axes.set(title=f"The chance of mode {mode}", ylim=(-0.04, 1.04))
        for axes in panels:
            axes.set_xlabel(literal(time_label))
            if last is not None:
                axes.axvline(last, **_LAST)
        return saved(figure, "png")
