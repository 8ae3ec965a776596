"""Published maximum errors, set against the realizations."""

import pandas as pd

from mcfilter.report.digits import percent
from mcfilter.report.view import Point, View

Maxima = dict[tuple[str, str], pd.Series]  # by state and filter


def largest_errors(view: View, point: Point) -> Maxima:
    """Empty unless the case has published figures. Diverged realizations stay in, as NaN, and reach nothing."""
    rows = view.ranked(view.at(view.summary, point))
    cells = zip(rows.state, rows["filter"], strict=True) if view.settings[point.case]["published"] else ()
    # One series at a time, since the names beside a million rows would take far more memory than the numbers.
    return {
        (state, spec): view.read("realizations", point, ["max_error"], state=state, filter=spec).max_error
        for state, spec in cells
    }


def shares(view: View, point: Point, errors: Maxima) -> pd.DataFrame:
    """For each published number and each filter, the share of realizations whose maximum error is no larger."""
    rows = [
        (figure["label"], state, figure["max_error"][state], spec, (own <= figure["max_error"][state]).mean())
        for figure in view.settings[point.case]["published"]
        for (state, spec), own in errors.items()
        if state in figure["max_error"]
    ]
    return pd.DataFrame(rows, columns=["source", "state", "published", "filter", "share"])


def percent_range(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))
