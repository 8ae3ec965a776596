"""Every filter's paired error ratios, with their intervals, for all cases at once."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from mcfilter.report.digits import span
from mcfilter.report.leaderboard import overall
from mcfilter.report.style import INK, LETTER, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.verdict import METRICS
from mcfilter.report.view import View

SECTION = "Which filter"
_MOST_ROWS = 48


def plans(view: View, board: pd.DataFrame) -> Iterator[Plan]:
    rows = overall(board)
    rows = rows[(rows.verdict != "baseline") & ~rows.case.map(lambda case: bool(view.swept(case))).astype(bool)]
    if rows.mse_ratio.notna().any():
        yield Plan("ratios", SECTION, partial(_ratios, view, rows))


def _ratios(view: View, rows: pd.DataFrame, look: Look) -> Drawn:
    shown = rows[rows.case.isin(rows.case[:_MOST_ROWS])]
    cases = {case: at for at, case in enumerate(shown.case.unique())}
    specs = [spec for spec in view.filters if spec in set(shown["filter"])]
    baseline = " or ".join(rows.baseline.unique())
    # Filters are told by the legend, so that their long names leave room for the intervals.
    legend = {
        label: style | {"linestyle": ""}
        for label, style in look.lines(specs, rows.groupby("filter").diverged.sum().to_dict()).items()
    }
    left = 0.15 + LETTER * min(18, max(map(len, cases))) * (len(view.points) > 1)
    title = literal(f"Paired error ratios to {baseline}, over all states, with 95% intervals", 110)
    height = 0.3 + 0.085 * (len(specs) + 1) * len(cases)
    figure, panels = look.panels(title, 2, 2, legend, min(height, 7), left)
    for axes, metric in zip(panels, view.metrics, strict=True):
        axes.axvline(1, color=INK, linewidth=0.8)
        for row in shown.to_dict("records"):
            place = cases[row["case"]] + (specs.index(row["filter"]) - (len(specs) - 1) / 2) / (len(specs) + 1)
            ratio, low, high = (row[f"{metric}_ratio{end}"] for end in ("", "_low", "_high"))
            hollow: dict[str, Any] = (
                {} if (low > 1 or high < 1) and row["verdict"] != "unreliable" else {"markerfacecolor": "white"}
            )
            axes.plot([low, ratio, high], [place] * 3, markevery=[1], linewidth=1, **look.dot(row["filter"]) | hollow)
        log_axis(axes, "x", [1, *shown[f"{metric}_ratio"]])
        axes.set_yticks(list(cases.values()), [literal(case, 18) * (len(view.points) > 1) for case in cases])
        axes.grid(False, axis="y")
        for edge in range(1, len(cases)):
            axes.axhline(edge - 0.5, color="#cccccc", linewidth=0.5)
        axes.set(
            ylim=(len(cases) - 0.5, -0.5),
            title=METRICS[metric].capitalize(),
            xlabel="below 1 is better; hollow is undecided",
        )
    lead = view.metrics[0]
    wins = ((rows[f"{lead}_ratio_high"] < 1) & (rows.verdict != "unreliable")).sum()
    ratios = span(rows[f"{lead}_ratio"].dropna().tolist(), ".4g")
    return Drawn(
        figure,
        f"The {METRICS[lead]} is {ratios} times {baseline}'s, and clearly lower in {wins} of {len(rows)} comparisons.",
    )
