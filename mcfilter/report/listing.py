"""The small tables, formatted for a person to read."""

import pandas as pd

from mcfilter.report.view import View


def comparison_rows(view: View) -> pd.DataFrame:
    rows = view.comparisons[view.comparisons.metric == "mae"]
    return pd.DataFrame(
        {
            "case": rows.point_label,
            "filter": rows["filter"],
            "state": rows.state,
            "baseline": rows.baseline,
            "pairs": rows.pairs,
            "MAE ratio": rows.ratio.map("{:.4f}".format),
            "95% interval": [f"{row.ratio_low:.4f} to {row.ratio_high:.4f}" for row in rows.itertuples()],
            "verdict": rows.verdict_fdr,
        }
    )


def summary_rows(view: View) -> pd.DataFrame:
    rows = view.summary
    figures = ("mae", "mae_se", "rmse", "max_error_median", "mean_variance", "coverage95", "tail_share")
    return pd.DataFrame(
        {"case": rows.point_label}
        | {column: rows[column] for column in ("filter", "state", "diverged", "negative_variance", "slips")}
        | {column: rows[column].map(lambda value: "" if pd.isna(value) else f"{value:.4g}") for column in figures}
    )
