"""Which figures a page shows, and each of them drawn."""

from typing import NamedTuple

import pandas as pd

from mcfilter.report.figures import planned
from mcfilter.report.style import Look, Plan, saved, themed
from mcfilter.report.view import View

# These keep the page small; the tables and Results.figure hold everything.
MOST_CASES, _MOST_STATE_FIGURES = 12, 16


class Shown(NamedTuple):
    plans: list[Plan]
    states: list[str]
    undrawn: int


class Picture(NamedTuple):
    png: bytes
    takeaway: str
    numbers: pd.DataFrame | None


def _ends(names: list[str], most: int) -> list[str]:
    """Estimated parameters come last, and are as likely to be looked for as the first states."""
    return names if len(names) <= most else names[: most - most // 2] + names[-(most // 2) :]


def shown_plans(view: View, board: pd.DataFrame) -> Shown:
    cases, every = list(view.settings)[:MOST_CASES], planned(view, board)
    states = list(dict.fromkeys(state for case in cases for state in view.declared(case)))
    states = _ends(states, max(2, _MOST_STATE_FIGURES // len(cases)))
    plans = [plan for plan in every if plan.case in (None, *cases) and plan.state in (None, *states)]
    return Shown(plans, states, len(every) - len(plans))


def picture(view: View, plan: Plan) -> Picture:
    with themed():
        figure, takeaway, numbers = plan.draw(Look(view.filters, view.smoothers))
        return Picture(saved(figure, "png"), takeaway, numbers)
