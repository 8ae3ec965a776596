"""Each mode's chance along one path, over the times at which the truth is in that mode."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from mcfilter.report.over_time import SECTION
from mcfilter.report.style import GREY, Drawn, Look, Plan, literal
from mcfilter.report.view import Point, View


def plans(view: View) -> Iterator[Plan]:
    for point in view.detailed:
        if "modes" in view.settings[point.case] and len(rows := view.read("modes", point, realization=0)):
            yield Plan(f"modes-{point.case}", SECTION, partial(_chances, view, point, rows), point.case)


def _chances(view: View, point: Point, rows: pd.DataFrame, look: Look) -> Drawn:
    values = view.settings[point.case]["modes"]["parameters"]
    legend = {"the true mode": {"color": GREY, "alpha": 0.3, "linewidth": 6}} | look.lines(rows["filter"].unique())
    title = view.title(point, "each mode's chance, in the first realization")
    figure, panels = look.panels(literal(title, 110), rows["mode"].nunique(), 1, legend, 0.7)
    for axes, (mode, in_mode) in zip(panels, rows.groupby("mode"), strict=True):
        for spec, own in in_mode.groupby("filter", sort=False):
            look.curve(axes, spec, own.time, own.chance)
        axes.fill_between(own.time, 0, 1.0 * (own.true_mode == mode), step="pre", color=GREY, alpha=0.3, linewidth=0)
        listed = ", ".join(f"{name} = {each[mode]}" for name, each in values.items())
        axes.set(
            ylim=(-0.04, 1.04),
            xlabel=view.time_label(point.case),
            ylabel="chance",
            title=literal(f"Mode {mode}: {listed}"),
        )
    right = rows[rows["mode"] == rows.true_mode].groupby("filter", sort=False).chance.mean().fillna(0)
    return Drawn(figure, f"On this path {right.idxmax()} gives the true mode a mean chance of {right.max():.0%}.")
