"""The leaderboard, or the absolute errors, as LaTeX, Markdown or CSV. Users' names stay text in each."""

import re

import pandas as pd

from mcfilter.errors import InputError, unknown
from mcfilter.report import leaderboard
from mcfilter.report.digits import digits
from mcfilter.report.view import View
from mcfilter.tables.ranking import OVERALL
from mcfilter.tables.schemas import ADDED_IN_4, swept_column
from mcfilter.text import spreadsheet_text

_FLOOR_COLUMNS = ADDED_IN_4["ranking"].split()
_IN_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", leaderboard.SMOOTHER_MARK: r"\dag{}"},
}


def _cells(view: View, rows: pd.DataFrame) -> list[list[str]]:
    table = leaderboard.cells(rows, view.metrics)
    if len(view.points) > 1:
        table.insert(0, "case", rows.point_label)
    return [list(table.columns), *table.values.tolist()]


def _note(rows: pd.DataFrame) -> str:
    marks = "".join(f" {each}." for each in leaderboard.legend(rows))
    return f"Ratios are to {' or '.join(rows.baseline.unique())}, with 95% intervals; = marks a tie.{marks}"


def _latex(cells: list[list[str]], note: str) -> str:
    def escaped(text: str) -> str:
        # After a line break, a bracket or a star would be read as part of that command.
        return re.sub(r"^(?=\s*[\[*])|(?<=-)(?=-)", "{}", text.translate(str.maketrans(_IN_LATEX)))

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{{'l' * (header.count(' & ') + 1)}}}"
    return "\n".join([f"% {escaped(note)}", begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _markdown(cells: list[list[str]], note: str) -> str:
    def escaped(text: str) -> str:
        plain = re.sub(r"[\\`*_|~$]|(?<=\])[(\[]", r"\\\g<0>", text)
        return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, *body = ([*map(escaped, row)] for row in cells)
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([*lines, "", escaped(note)])


def _csv(view: View, rows: pd.DataFrame) -> str:
    table = rows.drop(columns=["point_label", "state", *_FLOOR_COLUMNS])
    table[_FLOOR_COLUMNS] = rows[_FLOOR_COLUMNS]  # last, so that the others keep their places
    if len(view.results.tuning):
        table[leaderboard.TUNED] = table.pop(leaderboard.TUNED)
    for name in ("mse_ratio", "mae_ratio", "excess", "floor_ratio"):
        own = [name, f"{name}_low", f"{name}_high"]
        table[own] = [digits(*values) for values in rows[own].to_numpy()]
    for name in ("case", "filter", "baseline"):
        table[name] = rows[name].map(spreadsheet_text)
    table = table.assign(coverage95=rows.coverage95.round(3), seconds=rows.seconds.map(lambda own: float(f"{own:.2g}")))
    return str(table.to_csv(index=False, lineterminator="\n")).rstrip("\n")


def _absolute_cells(view: View, rows: pd.DataFrame) -> list[list[str]]:
    cells = leaderboard.summary_cells(rows)
    table = cells[["filter", "state", "RMSE", "MAE", "coverage", "diverged"]]
    table = table.assign(state=[row.state + view.unit(row.case, row.state) for row in rows.itertuples()])
    if len(view.points) > 1:
        table.insert(0, "case", rows.point_label)
    table = table.loc[:, (table != "").any()]
    return [list(table.columns), *table.values.tolist()]


def _absolute_note(rows: pd.DataFrame) -> str:
    note = "Errors are in each state's own unit, with 95% intervals, over the realizations that did not diverge."
    if rows.sees_future.any():
        note += f" {leaderboard.SMOOTHER_LEGEND}."
    return note


def _absolute_csv(view: View, rows: pd.DataFrame) -> str:
    swept = [swept_column(name, "summary") for name in view.results.metadata["swept"]]
    figures = ["realizations", "diverged", "rmse", "rmse_se", "mae", "mae_se", "coverage95"]
    table = rows[["case", *swept, "filter", "state", *figures]]
    table = table.assign(**{name: rows[name].map(spreadsheet_text) for name in ("case", "filter", "state")})
    return str(table.to_csv(index=False, lineterminator="\n")).rstrip("\n")


_TYPESETTERS = {"latex": _latex, "markdown": _markdown}
FORMATS = (*_TYPESETTERS, "csv")


def _only(rows: pd.DataFrame, column: str, wanted: str | None) -> pd.DataFrame:
    if wanted is None:
        return rows
    if not (rows[column] == wanted).any():
        raise unknown(column, wanted, filter(None, rows[column].unique()))
    return rows[rows[column] == wanted]


def _absolute_errors(view: View, kind: str, case: str | None, state: str | None) -> str:
    rows = _only(view.summary, "case", case)
    # The name of an indexed state stands for all its members.
    members = [member for name in rows.case.unique() for member in view.declared(name).get(state or "", [])]
    rows = rows[rows.state.isin(members)] if members else _only(rows, "state", state or None)
    if kind == "csv":
        return _absolute_csv(view, rows)
    return _TYPESETTERS[kind](_absolute_cells(view, rows), _absolute_note(rows))


def formatted(
    view: View, kind: str, case: str | None = None, state: str | None = None, *, absolute: bool = False
) -> str:
    """The leaderboard, or if `absolute` each state's errors, for one `case` and one `state` where they are given."""
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if absolute:
        return _absolute_errors(view, kind, case, state)
    if not len(rows := leaderboard.board(view)):
        raise InputError("these results rank no filter, so they have no leaderboard; --absolute gives their errors")
    rows = _only(_only(rows, "case", case), "state", state or OVERALL)
    if kind == "csv":
        return _csv(view, rows)
    return _TYPESETTERS[kind](_cells(view, rows), _note(rows))
