"""The leaderboard: as numbers, and as cells of text for one point or across all."""

import numpy as np
import pandas as pd

from mcfilter.report.digits import duration, percent, span, with_interval
from mcfilter.report.view import View
from mcfilter.tables.ranking import OVERALL

NEAR = 0.1  # a filter with no more excess error than this is as good as the best
POOR_COVERAGE = 0.9
_SAME_COST = 1.5  # times; measured costs move by nearly so much from run to run
SMOOTHER_MARK = "†"
ROUGH_MARK = "~"


def legend(rows: pd.DataFrame) -> list[str]:
    """What the marks on these rows of the board mean."""
    smoother = f"{SMOOTHER_MARK} a smoother, which sees the future"
    rough = f"{ROUGH_MARK} rough: a few realizations decide the ratio, so its interval may be too narrow"
    return [smoother] * bool(rows.sees_future.any()) + [rough] * bool(rows.is_rough.any())


def board(view: View) -> pd.DataFrame:
    """The ranking with each filter's cost, in order of rank within each point and state."""
    costs = view.labelled("costs")[["point_label", "filter", "seconds"]]
    rows = view.labelled("ranking").merge(costs, how="left", on=["point_label", "filter"])
    groups = rows.groupby(["point_label", "state"], sort=False)
    rows["tied"] = rows.groupby(["point_label", "state", "rank"])["rank"].transform("size") > 1
    return rows.iloc[np.lexsort((rows.mse_ratio, rows["rank"], groups.ngroup()))].reset_index(drop=True)


def overall(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.state == OVERALL]


def contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one point's rows, the filters that one could run in real time and rely on."""
    usable = rows[(rows.verdict != "unreliable") & (rows.diverged < rows.realizations) & rows.mse_ratio.notna()]
    return usable if usable.sees_future.all() else usable[~usable.sees_future]


def cheapest_near_best(rows: pd.DataFrame) -> str | None:
    """Within NEAR of the optimum, where one point's rows give it, or else of their best.

    An overconfident filter is passed over if another will do, and of those that cost about the same the best is taken.
    """
    if not len(rows := contenders(rows)):
        return None
    excess = rows.excess if rows.excess.notna().any() else rows.mse_ratio / rows.mse_ratio.iloc[0] - 1
    near = rows[(excess <= NEAR) & (rows.diverged <= rows.diverged.iloc[0])]
    near = next(own for own in (near[near.coverage95 >= POOR_COVERAGE], near, rows[:1]) if len(own))
    return str(near["filter"][~(near.seconds > _SAME_COST * near.seconds.min())].iloc[0])


def _names(rows: pd.DataFrame) -> list[str]:
    return [spec + SMOOTHER_MARK * smooths for spec, smooths in zip(rows["filter"], rows.sees_future, strict=True)]


def _intervals(rows: pd.DataFrame, name: str, scale: float = 1, unit: str = "") -> list[str]:
    values = scale * rows[[name, f"{name}_low", f"{name}_high"]].to_numpy()
    return [with_interval(middle, low, high, unit) for middle, low, high in values]


def _marked(rows: pd.DataFrame, texts: list[str]) -> list[str]:
    return [ROUGH_MARK * (is_rough and bool(text)) + text for is_rough, text in zip(rows.is_rough, texts, strict=True)]


def cells(rows: pd.DataFrame, metrics: tuple[str, ...]) -> pd.DataFrame:
    """A row of text for each row of the board. Columns that would be empty are left out."""
    table = pd.DataFrame(
        {
            "rank": [f"{rank}{'=' * tied}" for rank, tied in zip(rows["rank"], rows.tied, strict=True)],
            "filter": _names(rows),
            **{f"{metric.upper()} ratio": _marked(rows, _intervals(rows, f"{metric}_ratio")) for metric in metrics},
            "MSE verdict": rows.verdict,
            "coverage": rows.coverage95.map(percent),
            "diverged": rows.diverged.map("{:,}".format),
            "above optimum": _intervals(rows, "excess", 100, "%"),
            "cost": rows.seconds.map(duration),
        },
        index=rows.index,
    )
    return table.loc[:, (table != "").any() | (not len(table))]


def across(rows: pd.DataFrame, metrics: tuple[str, ...]) -> pd.DataFrame:
    """A row of text for each filter over all points, the one that most often ranks first at the top."""

    def spread(values: pd.Series, form: str) -> str:
        return span(values.dropna().tolist(), form) if values.notna().any() else ""

    groups = sorted(
        rows.groupby("filter", sort=False), key=lambda own: (-(own[1]["rank"] == 1).sum(), own[1]["rank"].mean())
    )
    table = pd.DataFrame(
        [
            {"first": f"{(own['rank'] == 1).sum()} of {len(own)}", "filter": _names(own)[0]}
            | {
                f"{metric.upper()} ratio": ROUGH_MARK * bool(own.is_rough.any()) + spread(own[f"{metric}_ratio"], ".3g")
                for metric in metrics
            }
            | {"coverage": spread(own.coverage95, ".0%"), "diverged": f"{own.diverged.sum():,}"}
            | {"above optimum": spread(own.excess.round(2) + 0.0, ".0%"), "cost": duration(own.seconds.mean())}
            for _, own in groups
        ],
        index=[spec for spec, _ in groups],
    )
    return table.loc[:, (table != "").any()]


def summary_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """Of rows of the summary."""
    errors = {
        name.upper(): [
            with_interval(mean, mean - 1.96 * se, mean + 1.96 * se) for mean, se in rows[[name, f"{name}_se"]].values
        ]
        for name in ("rmse", "mae")
    }
    others = {"median maximum": rows.max_error_median, "mean variance": rows.mean_variance}
    return pd.DataFrame(
        {"filter": _names(rows), "state": rows.state, **errors}
        | {name: values.map(lambda value: "" if pd.isna(value) else f"{value:.3g}") for name, values in others.items()}
        | {"coverage": rows.coverage95.map(percent), "diverged": rows.diverged.map("{:,}".format)}
        | ({"slips": rows.slips.map("{:,}".format)} if rows.slips.any() else {})
    )
