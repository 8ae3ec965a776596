"""The leaderboard: as numbers, and as cells of text for one point or across all."""

import numpy as np
import pandas as pd

from mcfilter.report.digits import duration, percent, span, with_interval
from mcfilter.report.view import View
from mcfilter.tables.ranking import OVERALL

NEAR = 0.1  # a filter with no more excess error than this is as good as the best
POOR_COVERAGE = 0.9
_SAME_COST = 1.5  # times; measured costs move by nearly so much from run to run
TUNED = "tuned"
SMOOTHER_MARK = "†"
SMOOTHER_LEGEND = f"{SMOOTHER_MARK} a smoother, which sees the future"
ROUGH_MARK = "~"
AT_MOST, LOOSE_MARK = "at most ", "?"
_UNINFORMATIVE = 2.0  # times a floor that may be loose


def legend(rows: pd.DataFrame) -> list[str]:
    """What the marks on these rows of the board mean."""
    rough = f"{ROUGH_MARK} rough: a few realizations decide the ratio, so its interval may be too narrow"
    loose = f"{LOOSE_MARK} the floor may be loose here, so a filter may be far nearer the optimum than is proved"
    smoother = SMOOTHER_LEGEND
    if rows.floor_ratio.notna().any():
        smoother += ", and so has no floor"
    shown = rows.sees_future.any(), rows.is_rough.any() or rows.floor_rough.any(), may_be_loose(rows).any()
    return [text for text, is_shown in zip((smoother, rough, loose), shown, strict=True) if is_shown]


def may_be_loose(rows: pd.DataFrame) -> pd.Series:
    """Only a filter that comes near the floor shows that it is tight. Without one, either may be at fault."""
    nearest = rows.groupby(["point_label", "state"]).floor_ratio.transform("min")
    return (nearest > 1 + NEAR) & rows.floor_ratio.notna()


def proved_near(rows: pd.DataFrame) -> pd.DataFrame:
    """The contenders of one point whose whole interval lies within NEAR of the floor."""
    return contenders(rows).loc[lambda own: own.floor_ratio_high <= 1 + NEAR]


def above_floor(row: pd.Series) -> str:
    ends = (100 * (row[f"floor_ratio{end}"] - 1) for end in ("", "_low", "_high"))
    return with_interval(*ends, unit="%")  # type: ignore[misc]


def _floor_cells(rows: pd.DataFrame) -> list[str]:
    def cell(row: pd.Series, is_loose: bool) -> str:
        if is_loose and row.floor_ratio > _UNINFORMATIVE:
            return f"loose floor{LOOSE_MARK}"
        return AT_MOST + ROUGH_MARK * row.floor_rough + above_floor(row) + LOOSE_MARK * is_loose

    marked = zip(rows.iterrows(), may_be_loose(rows), strict=True)
    return ["" if np.isnan(row.floor_ratio) else cell(row, is_loose) for (_, row), is_loose in marked]


def _excess_title(rows: pd.DataFrame) -> str:
    return "above reference" if rows.floor_ratio.notna().any() else "above optimum"


def tuned_values(view: View, rows: pd.DataFrame) -> list[str]:
    """For each of these rows, what was chosen for its filter there."""
    found: dict[tuple[str, str], list[str]] = {}
    for row in view.labelled("tuning").query("chosen").itertuples():
        found.setdefault((row.point_label, row.filter), []).append(f"{row.option}={row.value:.10g}")
    return [",".join(found.get(key, [])) for key in zip(rows.point_label, rows["filter"], strict=True)]


def board(view: View) -> pd.DataFrame:
    """The ranking with each filter's cost, in order of rank within each point and state."""
    costs = view.labelled("costs")[["point_label", "filter", "seconds"]]
    rows = view.labelled("ranking").merge(costs, how="left", on=["point_label", "filter"])
    groups = rows.groupby(["point_label", "state"], sort=False)
    if len(view.results.tuning):
        rows[TUNED] = tuned_values(view, rows)
    rows["tied"] = rows.groupby(["point_label", "state", "rank"])["rank"].transform("size") > 1
    return rows.iloc[np.lexsort((rows.mse_ratio, rows["rank"], groups.ngroup()))].reset_index(drop=True)


def overall(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.state == OVERALL]


def contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one point's rows, the filters that one could run in real time and rely on."""
    usable = rows[(rows.verdict != "unreliable") & (rows.diverged < rows.realizations) & rows.mse_ratio.notna()]
    return usable if usable.sees_future.all() else usable[~usable.sees_future]


def cheapest_near_best(rows: pd.DataFrame) -> str | None:
    """Within NEAR of the floor, if any of one point's rows is proved so; or else of the reference, or of their best.

    An overconfident filter is passed over if another will do, and of those that cost about the same the best is taken.
    """
    if not len(rows := contenders(rows)):
        return None
    excess = rows.excess if rows.excess.notna().any() else rows.mse_ratio / rows.mse_ratio.iloc[0] - 1
    near = proved_near(rows) if len(proved_near(rows)) else rows[excess <= NEAR]
    near = near[near.diverged <= rows.diverged.iloc[0]]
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
            TUNED: rows[TUNED] if TUNED in rows and rows[TUNED].dtype != float else "",
            **{f"{metric.upper()} ratio": _marked(rows, _intervals(rows, f"{metric}_ratio")) for metric in metrics},
            "MSE verdict": rows.verdict,
            "coverage": rows.coverage95.map(percent),
            "diverged": rows.diverged.map("{:,}".format),
            "above optimum": _floor_cells(rows),
            _excess_title(rows): _intervals(rows, "excess", 100, "%"),
            "cost": rows.seconds.map(duration),
        },
        index=rows.index,
    )
    return table.loc[:, (table != "").any() | (not len(table))]


def across(rows: pd.DataFrame, metrics: tuple[str, ...]) -> pd.DataFrame:
    """A row of text for each filter over all points, the one that most often ranks first at the top."""

    def spread(values: pd.Series, form: str) -> str:
        return span(values.dropna().tolist(), form) if values.notna().any() else ""

    def at_most(own: pd.DataFrame) -> str:
        is_loose = may_be_loose(rows)[own.index]
        if (own.floor_ratio.isna() | is_loose).all():
            return f"loose floor{LOOSE_MARK}" * bool(is_loose.any())
        proved = own.floor_ratio[~is_loose].dropna()
        text = AT_MOST + spread(proved - 1, ".1%")
        if is_loose.any():
            return text + LOOSE_MARK
        if len(proved) < len(own):
            return f"{text} (known in {len(proved)})"
        return text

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
            | {"above optimum": at_most(own)}
            | {_excess_title(rows): spread(own.excess.round(2) + 0.0, ".0%"), "cost": duration(own.seconds.mean())}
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
        for name in ("rmse", "mae", *(own for own in ("crps", "log_score") if own in rows and rows[own].notna().any()))
    }
    others = {"median maximum": rows.max_error_median, "mean variance": rows.mean_variance}
    return pd.DataFrame(
        {"filter": _names(rows), "state": rows.state, **errors}
        | {name: values.map(lambda value: "" if pd.isna(value) else f"{value:.3g}") for name, values in others.items()}
        | {"coverage": rows.coverage95.map(percent), "diverged": rows.diverged.map("{:,}".format)}
        | ({"slips": rows.slips.map("{:,}".format)} if rows.slips.any() else {})
    )
