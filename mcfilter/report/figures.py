"""Every figure that a result has, by name."""

import pandas as pd

from mcfilter.report import differences, maxima, modes, over_time, ratios, sweeps, tradeoffs, tuning
from mcfilter.report.style import Plan
from mcfilter.report.view import View


def planned(view: View, board: pd.DataFrame) -> list[Plan]:
    return [
        *sweeps.plans(view, board),
        *ratios.plans(view, board),
        *over_time.plans(view),
        *differences.plans(view),
        *modes.plans(view),
        *maxima.plans(view),
        *tradeoffs.plans(view, board),
        *tuning.plans(view),
    ]
