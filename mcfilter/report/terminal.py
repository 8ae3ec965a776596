"""A run's answer as plain text, within a screen."""

import textwrap

import pandas as pd

from mcfilter.report import leaderboard
from mcfilter.report.verdict import answer, cautions, verdict
from mcfilter.report.view import View

LINES, COLUMNS = 24, 100
_SHORTEST_NAME = 24


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, COLUMNS, subsequent_indent="  ", break_on_hyphens=False)


def aligned(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *table.astype(str).values.tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - most // 3 - 3]}...{text[-(most // 3) :]}"


def _fitted(table: pd.DataFrame, lead: str) -> list[str]:
    """Where it is too wide it loses verdicts, lesser intervals, zero counts, the second ratio and parts of names."""

    def excess() -> int:
        return max(map(len, aligned(table))) - COLUMNS

    beside = [column for column in ("MSE ratio", "MAE ratio") if column != lead and column in table]
    if excess() > 0 and "unreliable" not in table.values:
        table = table.drop(columns="MSE verdict", errors="ignore")
    for column in table.columns.intersection([*beside, "above optimum", "MAE"]):
        if excess() > 0:
            table = table.assign(**{column: table[column].str.replace(r" \[.*", "", regex=True)})
    if excess() > 0 and "diverged" in table and (table.diverged.astype(str) == "0").all():
        table = table.drop(columns="diverged")
    table = table.drop(columns=beside * (excess() > 0))
    for column in table.columns.intersection(["case", "filter"]):
        most = max(_SHORTEST_NAME, table[column].str.len().max() - max(excess(), 0))
        table = table.assign(**{column: [_shortened(name, most) for name in table[column]]})
    return [line[:COLUMNS] for line in aligned(table)]


def with_cases(view: View, rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if len(view.points) > 1:
        table.insert(0, "case", rows.point_label.mask(rows.point_label.duplicated(), ""))
    return table


def _table(view: View, board: pd.DataFrame, room: int) -> list[str]:
    rows = leaderboard.overall(board)
    if not rows.point_label.duplicated().any():  # no second filter, so the errors themselves are the answer
        table = with_cases(view, view.summary, leaderboard.summary_cells(view.summary))
        table = table.drop(columns=["median maximum", "mean variance"])
    elif len(rows) < room or rows.point_label.nunique() == 1:
        table = with_cases(view, rows, leaderboard.cells(rows, view.metrics))
    else:
        table = leaderboard.across(rows, view.metrics)
    lines = _fitted(table, f"{view.metrics[0].upper()} ratio")
    return lines if len(lines) <= room else [*lines[: room - 1], f"... and {len(lines) - room + 1:,} more rows"]


def brief(view: View, room: int = LINES) -> list[str]:
    board, notes = leaderboard.board(view), cautions(view)
    closing = wrapped(answer(view, board)) + leaderboard.legend(leaderboard.overall(board))
    table = _table(view, board, max(6, room - len(closing) - 2 * bool(notes)))
    lines = [*table, *closing]
    for at, note in enumerate(notes):
        own, is_last = wrapped(f"- {note}"), at == len(notes) - 1
        if len(lines) + len(own) + (not is_last) > room:
            lines += [textwrap.shorten(f"- {note}", COLUMNS, placeholder=" ...")] * (len(lines) + 2 <= room)
            return [*lines, "- The report and --verbose have every caution in full."]
        lines += own
    return lines


def full(view: View) -> list[str]:
    board, lines = leaderboard.board(view), []
    rows = leaderboard.overall(board)
    for own, table in (
        (view.summary, leaderboard.summary_cells(view.summary)),
        (rows, leaderboard.cells(rows, view.metrics)),
    ):
        lines += [*aligned(with_cases(view, own, table)), ""] * bool(len(own))
    if len(compared := view.comparisons):
        columns = ["point_label", "filter", "state", "metric", "ratio", "ratio_low", "ratio_high", "verdict_fdr"]
        columns += ["is_rough"] * bool(compared.is_rough.any())
        lines += [
            *aligned(
                compared[columns].round(4).fillna("").rename(columns={"point_label": "case", "is_rough": "rough"})
            ),
            "",
        ]
    lines += wrapped(answer(view, board)) + leaderboard.legend(leaderboard.overall(board))
    return lines + [line for note in verdict(view) + cautions(view) for line in wrapped(f"- {note}")]
