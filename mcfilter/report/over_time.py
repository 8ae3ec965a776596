"""Figures with time on the horizontal axis: the counterparts of the paper's Figs. 3 to 8."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import Normalize

from mcfilter.report.digits import percent, with_interval
from mcfilter.report.leaderboard import summary_cells
from mcfilter.report.style import GREY, INK, Drawn, Look, Plan, drawable, limit_to, literal, log_axis
from mcfilter.report.view import Point, View

_TRUTH: dict[str, Any] = {"color": INK, "linewidth": 0.8}
_BOUND: dict[str, Any] = {"color": INK, "linewidth": 1.6, "alpha": 0.45}
_FLOOR: dict[str, Any] = {"color": GREY, "alpha": 0.45}
_WIDE = 30  # a peak this far above the usual level would flatten the rest of a linear axis
_MOST_PICTURES = 6
SECTION = "Errors over time"


class _Series(NamedTuple):
    """One point's long tables, as arrays."""

    times: np.ndarray
    filters: list[str]
    states: dict[str, int]
    values: dict[str, np.ndarray]  # [filter, state, time]
    bound: np.ndarray | None  # [state, time]
    floor: np.ndarray | None  # [value or standard error, state, time]

    def of(self, column: str, spec: str, states: list[str]) -> np.ndarray:
        return drawable(self.values[column][self.filters.index(spec), [self.states[name] for name in states]])

    def mean_over(self, limit: np.ndarray | None, states: list[str]) -> np.ndarray | None:
        return None if limit is None else limit[..., [self.states[name] for name in states], :].mean(-2)

    @property
    def limits(self) -> dict[str, dict[str, Any]]:
        """Their entries in a legend."""
        entries = {"Cramér-Rao bound": _BOUND} if self.bound is not None else {}
        return entries | ({"the floor, with its 95% band": _FLOOR | {"linewidth": 5}} if self.floor is not None else {})


def _series(view: View, point: Point) -> _Series:
    rows = view.at(view.summary, point)
    filters, states = list(rows["filter"].unique()), list(rows.state.unique())
    tables = [
        view.read("timeseries", point, ["time", "mae", "rmse", "mean_variance"]),
        view.read("paths", point, ["truth", "estimate"], realization=0),
    ]
    values = {
        name: own.to_numpy().reshape(len(filters), len(states), -1) for t in tables if len(t) for name, own in t.items()
    }
    bound = view.read("bound", point).variance.to_numpy()
    places = {name: at for at, name in enumerate(states)}
    floor = view.read("floor", point)[["floor", "floor_se"]].to_numpy().T
    limits = (own.reshape(*own.shape[:-1], len(states), -1) if own.size else None for own in (bound, floor))
    return _Series(values["time"][0, 0], filters, places, values, *limits)


def plans(view: View) -> Iterator[Plan]:
    read = cache(partial(_series, view))
    for point in view.detailed:
        rows = view.at(view.summary, point)
        for state, members in view.declared(point.case).items():
            own = rows[rows.state.isin(members)]
            for kind, chosen in (("embedding", own[own["filter"].isin(view.unranked)]), ("errors", view.ranked(own))):
                if len(chosen):
                    draw = partial(
                        _one_state if members == [state] else _indexed_state, view, read, point, state, chosen
                    )
                    yield Plan(f"{kind}-{point.case}-{state}", SECTION, draw, point.case, state)


def _legend(look: Look, rows: pd.DataFrame) -> dict[str, Any]:
    return look.lines(rows["filter"].unique(), dict(zip(rows["filter"], rows.diverged, strict=True)))


def _no_bound(view: View, point: Point) -> str:
    reason = view.results.metadata.get("no_bound", {}).get(point.case)
    return f"There is no Cramér-Rao bound: {reason}" if reason else ""


def _middling(curves: np.ndarray) -> np.ndarray:
    """The lower median at each time, which neither a runaway filter nor a smoother moves far."""
    alive = np.maximum(np.isfinite(curves).sum(0), 1)
    return np.take_along_axis(np.sort(curves, axis=0), (alive[None] - 1) // 2, axis=0)[0]


def _squares(look: Look, panels: list[Any], series: _Series, specs: list[str], members: list[str], label: str) -> None:
    """The actual squared error beside the reported variance, on one scale."""
    actual, reported = (
        np.array([(series.of(column, spec, members) ** power).mean(0) for spec in specs])
        for column, power in (("rmse", 2), ("mean_variance", 1))
    )
    bound, usual = series.mean_over(series.bound, members), _middling(actual)
    shown = np.concatenate([actual.ravel(), reported.ravel(), [] if bound is None else bound])
    shown = shown[np.isfinite(shown)]
    level = np.median(usual[usual > 0]) if (usual > 0).any() else 0.0
    for axes, curves, title in zip(
        panels, (actual, reported), ("Mean squared error", "Reported variance"), strict=True
    ):
        if bound is not None:
            axes.plot(series.times, bound, **_BOUND)
        if (floor := series.mean_over(series.floor, members)) is not None:
            middle, reach = floor[0], 1.96 * np.nan_to_num(floor[1])
            axes.fill_between(series.times, middle - reach, middle + reach, linewidth=0.8, **_FLOOR)
        for spec, curve in zip(specs, curves, strict=True):
            look.curve(axes, spec, series.times, curve)
        if level and shown.min() >= 0 and shown.max() > _WIDE * level:
            low = max(shown[shown > 0].min(), level / 1e3)
            axes.set_ylim(low / 1.3, min(shown.max(), 1e4 * np.nanmax(usual)) * 1.3)
            log_axis(axes, "y")
        elif level:
            top = min(shown.max(), 5 * np.nanmax(usual)) * 1.05
            axes.set_ylim(max(min(shown.min(), 0), -top / 4), top)
        axes.set_title(title)
        axes.set_ylabel(label)


def _one_state(view: View, read: Any, point: Point, state: str, rows: pd.DataFrame, look: Look) -> Drawn:
    series, specs, unit = read(point), list(rows["filter"]), view.unit(point.case, state)
    is_ranked, has_path = specs[0] not in view.unranked, "truth" in series.values
    legend = {"truth" if is_ranked else "exact SDE": _TRUTH} if has_path else {}
    legend |= _legend(look, rows) | (series.limits if is_ranked else {})
    title = view.title(point, f"estimates of {state}" if is_ranked else f"the exact {state} against the lifted SDE's")
    figure, panels = look.panels(literal(title, 110), has_path + 1 + 2 * is_ranked, 2, legend)
    if has_path:
        panels[0].plot(series.times, truth := series.of("truth", specs[0], [state])[0], **_TRUTH)
        for spec in specs:
            look.curve(panels[0], spec, series.times, series.of("estimate", spec, [state])[0])
        limit_to(panels[0], truth, 1)
        panels[0].set_title("The first realization")
        panels[0].set_ylabel(literal(state + unit, 24))
    errors = np.array([series.of("mae", spec, [state])[0] for spec in specs])
    for spec, curve in zip(specs, errors, strict=True):
        look.curve(panels[has_path], spec, series.times, curve)
    limit_to(panels[has_path], np.append(_middling(errors), 0), 4 if is_ranked else np.inf)
    panels[has_path].set_title("Mean absolute error")
    panels[has_path].set_ylabel(literal(state + unit, 24))
    if is_ranked:
        _squares(
            look, panels[-2:], series, specs, [state], literal(state + view.unit(point.case, state, squared=True), 24)
        )
    for axes in panels:
        axes.set_xlabel(view.time_label(point.case))
    numbers = summary_cells(rows).drop(columns="state")
    numbers.attrs["note"] = _no_bound(view, point) * is_ranked
    return Drawn(figure, _takeaway(rows, state, is_ranked), numbers)


def _takeaway(rows: pd.DataFrame, state: str, is_ranked: bool) -> str:
    if not len(rows := rows[rows.rmse.notna()]):
        return f"No realization gave an error in {state}: every one diverged or lost its truth."
    best = rows.sort_values(["sees_future", "diverged", "rmse"]).iloc[0]
    error = with_interval(best.rmse, best.rmse - 1.96 * best.rmse_se, best.rmse + 1.96 * best.rmse_se)
    spec = best["filter"]
    if not is_ranked:
        return f"From the same start and noise, {spec} stays nearest the exact {state}, at an RMS gap of {error}."
    covered = percent(best.coverage95)
    return f"The lowest RMSE of {state} is {error}, by {spec}, whose 95% interval covers {covered}."


def _indexed_state(view: View, read: Any, point: Point, state: str, rows: pd.DataFrame, look: Look) -> Drawn:
    series, members, specs = read(point), view.declared(point.case)[state], list(rows["filter"].unique())
    pictured = specs[:_MOST_PICTURES]
    legend = _legend(look, rows) | series.limits
    title = view.title(point, f"the error of {state}, as a mean over its {len(members):,} entries and in each")
    figure, panels = look.panels(literal(title, 110), 2 + len(pictured), 2, legend, right=0.42, fits_a_page=True)
    _squares(look, panels[:2], series, specs, members, literal(state + view.unit(point.case, state, squared=True), 24))
    errors = np.array([series.of("rmse", spec, members) for spec in pictured])
    finite = errors[np.isfinite(errors)]
    scale = Normalize(0, (np.quantile(finite, 0.99) if len(finite) else 0) or 1)
    for axes, spec, picture in zip(panels[2:], pictured, errors, strict=True):
        extent = (series.times[0], series.times[-1], -0.5, len(members) - 0.5)
        colours = sns.color_palette("rocket_r", as_cmap=True).with_extremes(bad="#bbbbbb")
        image = axes.imshow(picture, cmap=colours, norm=scale, aspect="auto", origin="lower", extent=extent)
        figure.colorbar(
            image, cax=axes.inset_axes((1.02, 0, 0.035, 1)), ticks=_round_ticks(scale.vmax)
        ).outline.set_linewidth(0)
        axes.grid(False)
        axes.locator_params("y", integer=True)
        axes.set(title=f"RMSE, {look.label(spec, 44)}", ylabel=literal(f"index of {state}", 24))
    for axes in panels:
        axes.set_xlabel(view.time_label(point.case))
    means = {name: (name, "mean") for name in ("mae", "mean_variance", "coverage95")}
    pooled = rows.assign(mse=rows.rmse**2).groupby("filter", sort=False, as_index=False)
    pooled = pooled.agg(
        mse=("mse", "mean"), **means, **{name: (name, "max") for name in ("diverged", "slips", "sees_future")}
    )
    pooled = pooled.assign(
        rmse=np.sqrt(pooled.mse), rmse_se=np.nan, mae_se=np.nan, max_error_median=np.nan, state=state
    )
    numbers = summary_cells(pooled).drop(columns=["state", "median maximum"])
    numbers.attrs["note"] = _no_bound(view, point)
    return Drawn(figure, _takeaway(pooled, state, specs[0] not in view.unranked), numbers)


def _round_ticks(top: Any) -> list[float]:
    step = float(f"{top / 2.6:.1g}")
    return [0, step, 2 * step]
