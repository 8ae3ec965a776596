"""Figures with time on the horizontal axis: the counterparts of the paper's Figs. 3 to 8, and the NEES."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.report.style import GREY, INK, Drawn, Palette, drawable, limit_to, literal, log_axis, panels
from mcfilter.report.view import Point, View

TIME = "time [s]"
_TRUTH = {"color": INK, "linewidth": 1.0}
_ACTUAL = {"color": GREY, "linewidth": 2.5, "alpha": 0.7}
_MAX_STATES = 10
_WIDE = 30  # a peak this far above the usual level would flatten the rest of a linear axis


def _split(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(list(table.groupby(["filter", "state"], sort=False)))


def _contents(rows: pd.DataFrame) -> tuple[list[str], list[str], pd.Series]:
    """The filters, the states to draw, and each filter's count of diverged realizations."""
    return list(rows["filter"].unique()), list(rows.state.unique())[:_MAX_STATES], rows.groupby("filter").diverged.max()


def _notes(view: View, rows: pd.DataFrame) -> str:
    return (
        f" Only the first {_MAX_STATES} states are drawn." * (rows.state.nunique() > _MAX_STATES)
        + " "
        + view.divergences(rows)
    )


def _errors_figure(view: View, palette: Palette, point: Point, rows: pd.DataFrame, truth: str, title: str) -> Any:
    """Columns: one path where any is kept, the mean absolute error, and its ratio where filters are ranked."""
    filters, states, lost = _contents(rows)
    series, paths = _split(view.read("timeseries", point)), view.read("paths", point)
    first_path = _split(paths[paths.realization == 0])
    has_ratio = len(filters) > 1 and filters[0] not in view.unranked
    figure, grid = panels(
        len(states), bool(first_path) + 1 + has_ratio, f"{literal(point.label)}: {title}", sharex=True
    )
    for state, row in zip(states, grid, strict=True):
        axes, unit = list(row), literal(view.unit(point.case, state))
        if first_path:
            shown, exact = axes.pop(0), first_path[filters[0], state]
            shown.plot(exact.time, drawable(exact.truth), **_TRUTH)
            for spec in filters:
                palette.curve(shown, spec, exact.time, first_path[spec, state].estimate)
            limit_to(shown, exact.truth, 1)
            shown.set(ylabel=literal(state) + unit, title="The first realization" * (state == states[0]))
        baseline = series[filters[0], state].mae.to_numpy()
        for spec in filters:
            own = series[spec, state]
            band = (own.mae + sign * 1.96 * own.mae_se for sign in (-1, 1))
            axes[0].fill_between(own.time, *band, color=palette.colour(spec), alpha=0.2, linewidth=0)
            palette.curve(axes[0], spec, own.time, own.mae)
            if has_ratio:
                palette.curve(axes[1], spec, own.time, own.mae / np.where(baseline > 0, baseline, np.nan))
        limit_to(axes[0], np.append(baseline, 0), 3 if has_ratio else math.inf)
        axes[0].set_ylim(bottom=max(0, axes[0].get_ylim()[0]))
        axes[0].set(
            ylabel=f"|error| of {literal(state)}{unit}", title="Mean absolute error, 95% band" * (state == states[0])
        )
        if has_ratio:
            log_axis(axes[1], "y", np.concatenate([line.get_ydata() for line in axes[1].lines]))
            axes[1].set(
                ylabel="ratio", title=f"Mean absolute error over {literal(filters[0])}'s" * (state == states[0])
            )
    for bottom in grid[-1]:
        bottom.set_xlabel(TIME)
    palette.legend(figure, filters, lost, **({truth: _TRUTH} if first_path else {}))
    return figure


def embedding(view: View, palette: Palette) -> Iterator[Drawn]:
    for point in view.detailed:
        rows = view.at(view.summary, point)
        if len(rows := rows[rows["filter"].isin(view.unranked)]):
            figure = _errors_figure(view, palette, point, rows, "exact SDE", "the exact SDE against the lifted one")
            caption = "Both take the same start and the same noise, so their gap is the error of the embedding alone."
            yield Drawn(f"embedding-{point.label}", figure, caption + _notes(view, rows))


def tracking(view: View, palette: Palette) -> Iterator[Drawn]:
    for point in view.detailed:
        if len(rows := view.ranked(view.at(view.summary, point))):
            figure = _errors_figure(view, palette, point, rows, "truth", "estimates and their errors")
            caption = (
                f"Errors are means over {rows.realizations.max():,} realizations, and the band is that of the mean."
            )
            yield Drawn(f"errors-{point.label}", figure, caption + _notes(view, rows))


def variances(view: View, palette: Palette) -> Iterator[Drawn]:
    for point in view.detailed:
        if not len(rows := view.ranked(view.at(view.summary, point))):
            continue
        (filters, states, lost), series = _contents(rows), _split(view.read("timeseries", point))
        columns = min(len(filters), 4)
        bands = math.ceil(len(filters) / columns)
        title = f"{literal(point.label)}: reported variance beside the actual mean squared error"
        figure, grid = panels(len(states) * bands, columns, title, height=2.0, sharex=True)
        for state, block in zip(states, grid.reshape(len(states), -1), strict=True):
            for spec, axes in zip(filters, block, strict=False):
                own = series[spec, state]
                axes.plot(own.time, own.rmse**2, **_ACTUAL)
                axes.plot(own.time, drawable(own.mean_variance), color=palette.colour(spec), linewidth=1.3)
                shown = drawable([own.rmse**2, own.mean_variance])
                if shown.min() > 0 and shown.max() > _WIDE * np.median(shown):
                    log_axis(axes, "y")
                axes.set_title(literal(spec) + f"\n({lost[spec]:,} diverged)" * bool(lost[spec]), fontsize="medium")
            for axes in block[len(filters) :]:
                axes.set_visible(False)
            for axes in block[::columns]:
                axes.set_ylabel(literal(state + view.unit(point.case, state, squared=True)))
        for bottom in grid[-1]:
            bottom.set_xlabel(TIME)
        palette.legend(figure, [], **{"actual mean squared error (in colour: the filter's mean variance)": _ACTUAL})
        caption = "An honest filter's variance lies on its own squared error. A smaller variance alone is no merit."
        yield Drawn(f"variance-{point.label}", figure, caption + _notes(view, rows))


def consistency(view: View, palette: Palette) -> Iterator[Drawn]:
    tables = [(point, view.read("consistency", point)) for point in view.detailed]
    if not (tables := [(point, table) for point, table in tables if table.nees.notna().any()]):
        return
    columns = min(len(tables), 2)
    figure, grid = panels(
        math.ceil(len(tables) / columns), columns, "Joint NEES against its chi-square band", height=2.8
    )
    for (point, table), axes in zip(tables, grid.flat, strict=False):
        states = table.states.iloc[0]
        band = table.groupby("time").agg(low=("nees_low", "max"), high=("nees_high", "min"))
        axes.fill_between(band.index, band.low, band.high, color=GREY, alpha=0.45, linewidth=0)
        for spec, own in table.groupby("filter", sort=False):
            palette.curve(axes, spec, own.time, own.nees)
        axes.set(title=literal(point.label), xlabel=TIME, ylabel="mean NEES")
        low, high = axes.get_ylim()
        if (baseline := table.groupby("filter", sort=False).nees.median().iloc[0]) > 2 * states:
            axes.set_ylim(states / 2, min(high, 5 * baseline))
            log_axis(axes, "y")
        else:
            axes.set_ylim(max(low, 0), min(high, 3 * states))
    for axes in grid.flat[len(tables) :]:
        axes.set_visible(False)
    rows = view.ranked(view.at_detailed(view.summary))
    palette.legend(figure, rows["filter"].unique(), **{"95% band": {"color": GREY, "alpha": 0.45, "linewidth": 8}})
    yield Drawn(
        "nees",
        figure,
        "A consistent filter stays near the number of states: above it is overconfident, below it too cautious. "
        "Curves far above the baseline's leave the axes. A realization is left out while its covariance is not "
        "positive definite, and the band is that of the filter with the most realizations. "
        + "A single pole slip can dominate this mean. " * bool(rows.slips.any())
        + view.divergences(rows),
    )
