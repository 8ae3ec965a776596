"""A run's results: its tables, its leaderboard and its figures."""

from __future__ import annotations

import os
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mcfilter.errors import unknown
from mcfilter.report import leaderboard, terminal
from mcfilter.report.verdict import answer, cautions
from mcfilter.report.view import View
from mcfilter.tables.results import Tables, opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcfilter.report.style import Plan

_MOST_SHOWN_ROWS, _MOST_SHOWN_WARNINGS = 40, 8


class Results(Tables):
    """Each table of docs/tables.md is an attribute."""

    @cached_property
    def _view(self) -> View:
        return View(self)

    @cached_property
    def _board(self) -> pd.DataFrame:
        return leaderboard.board(self._view)

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The `ranking` over all states together, in order of rank, with `tied` and the cost in `seconds`."""
        return (
            leaderboard.overall(self._board).drop(columns=["point_label", "state", "is_rough"]).reset_index(drop=True)
        )

    @cached_property
    def _plans(self) -> dict[str, Plan]:
        from mcfilter.report.figures import planned  # Seaborn is slow to import

        return {plan.name: plan for plan in planned(self._view, self._board)}

    @property
    def figure_names(self) -> list[str]:
        return list(self._plans)

    def figure(self, name: str | None = None, *, one_column: bool = False) -> Figure:
        """A new Matplotlib figure, two columns of a journal wide or else one. By default the first that is named."""
        from mcfilter.report.style import COLUMN_WIDTH, PAGE_WIDTH, Look, themed

        if (name := name or self.figure_names[0]) not in self._plans:
            raise unknown("figure", name, self._plans)
        with themed():
            look = Look(self._view.filters, self._view.smoothers, COLUMN_WIDTH if one_column else PAGE_WIDTH)
            figure = self._plans[name].draw(look).figure
            figure.draw_without_rendering()  # ticks take their look when they are first drawn
        return figure

    def __str__(self) -> str:
        notes = [
            line
            for note in self.warnings.message[:_MOST_SHOWN_WARNINGS]
            for line in terminal.wrapped(f"warning: {note}")
        ]
        return "\n".join([*notes, *terminal.brief(self._view)])

    def _repr_html_(self) -> str:
        view, rows = self._view, leaderboard.overall(self._board)
        if len(rows) > _MOST_SHOWN_ROWS:
            table = leaderboard.across(rows, view.metrics)
        else:
            table = terminal.with_cases(view, rows, leaderboard.cells(rows, view.metrics))
        notes = [
            *self.warnings.message[:_MOST_SHOWN_WARNINGS],
            *cautions(view),
            *leaderboard.legend(rows),
        ]
        listed = "".join(f"<li>{escape(note)}</li>" for note in notes if note)
        # The classes keep a notebook from reading dollar signs in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(answer(view, self._board))}</b></p>'
            f"{table.to_html(index=False, border=0)}<ul>{listed}</ul></div>"
        )


def load(folder: str | os.PathLike[str]) -> Results:
    """The results stored in a folder. They stay as they are now, even if a later run replaces the files."""
    return Results(opened(Path(folder)), Path(folder))
