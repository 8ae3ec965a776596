"""Published maximum errors, set against the realizations."""

import pandas as pd

from mcfilter.report.view import Point, View


def largest_errors(view: View, point: Point) -> pd.DataFrame:
    """Empty unless the case has published figures. Diverged realizations stay in, as NaN, and reach nothing."""
    if not view.settings[point.case]["published"]:
        return pd.DataFrame(columns=["filter", "state", "max_error"])
    return view.ranked(view.read("realizations", point, ["filter", "state", "max_error"]))


def shares(view: View, point: Point, errors: pd.DataFrame) -> pd.DataFrame:
    """For each published number and each filter, the share of realizations whose maximum error is no larger."""
    rows = [
        (figure["label"], state, figure["max_error"][state], spec, (own <= figure["max_error"][state]).mean())
        for figure in view.settings[point.case]["published"]
        for (state, spec), own in errors.groupby(["state", "filter"], sort=False)["max_error"]
        if state in figure["max_error"]
    ]
    return pd.DataFrame(rows, columns=["source", "state", "published", "filter", "share"])


def percent(share: float) -> str:
    """Never rounds a few realizations to none, or most to all."""
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def percent_range(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))
