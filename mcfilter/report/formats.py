"""The leaderboard as LaTeX, Markdown or CSV. Users' names stay text in each."""

import re
from collections.abc import Callable

import pandas as pd

from mcfilter.errors import InputError, unknown
from mcfilter.report import leaderboard
from mcfilter.report.digits import digits
from mcfilter.report.view import View
from mcfilter.tables.ranking import OVERALL
from mcfilter.tables.schemas import ADDED_IN_4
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


def _latex(view: View, rows: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        # After a line break, a bracket or a star would be read as part of that command.
        return re.sub(r"^(?=\s*[\[*])|(?<=-)(?=-)", "{}", text.translate(str.maketrans(_IN_LATEX)))

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in _cells(view, rows))
    begin = rf"\begin{{tabular}}{{{'l' * (header.count(' & ') + 1)}}}"
    return "\n".join(
        [f"% {escaped(_note(rows))}", begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
    )


def _markdown(view: View, rows: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        plain = re.sub(r"[\\`*_|~$]|(?<=\])[(\[]", r"\\\g<0>", text)
        return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, *body = ([*map(escaped, row)] for row in _cells(view, rows))
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([*lines, "", escaped(_note(rows))])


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


FORMATS: dict[str, Callable[[View, pd.DataFrame], str]] = {"latex": _latex, "markdown": _markdown, "csv": _csv}


def formatted(view: View, kind: str, case: str | None = None, state: str | None = None) -> str:
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if not len(rows := leaderboard.board(view)):
        raise InputError("these results rank no filter, so they have no leaderboard")
    for column, wanted in (("case", case), ("state", state or OVERALL)):
        if wanted is not None and not (rows[column] == wanted).any():
            raise unknown(column, wanted, filter(None, rows[column].unique()))
        rows = rows if wanted is None else rows[rows[column] == wanted]
    return FORMATS[kind](view, rows)
