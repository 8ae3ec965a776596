"""A run's answer as plain text, within a screen."""

import textwrap

import pandas as pd

from mcfilter.report import leaderboard
from mcfilter.report.digits import span
from mcfilter.report.verdict import answer, cautions, verdict
from mcfilter.report.view import View

LINES, COLUMNS = 24, 100
_SHORTEST_NAME = 24
_INTERVAL = r" \[.*\]"


def wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, COLUMNS, subsequent_indent="  ", break_on_hyphens=False)


def aligned(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *table.astype(str).values.tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - most // 3 - 3]}...{text[-(most // 3) :]}"


def _width(table: pd.DataFrame) -> int:
    return max(map(len, aligned(table)))


def _with_names_shortened(table: pd.DataFrame) -> pd.DataFrame:
    for column in table.columns.intersection(["case", "filter"]):
        most = max(_SHORTEST_NAME, table[column].str.len().max() - max(_width(table) - COLUMNS, 0))
        table = table.assign(**{column: [_shortened(name, most) for name in table[column]]})
    return table


def _narrowed(table: pd.DataFrame, lead: str) -> pd.DataFrame:
    """It loses columns, the least needed first, and only then intervals, the second ratio and parts of names."""
    beside = [column for column in ("MSE ratio", "MAE ratio") if column != lead and column in table]
    spare = ["MSE verdict"] * ("unreliable" not in table.values)
    spare += ["diverged"] * ("diverged" in table and bool((table.diverged.astype(str) == "0").all()))
    for column in (*spare, leaderboard.TUNED, "above reference", "coverage", "cost", "diverged", "MSE verdict"):
        if _width(table) > COLUMNS:
            table = table.drop(columns=column, errors="ignore")
    table = _with_names_shortened(table)
    cuts = [("above optimum", _INTERVAL), *((column, "(?<=,) ") for column in (*beside, lead)), ("MAE", _INTERVAL)]
    for column, pattern in cuts:
        if column in table and _width(table) > COLUMNS:
            table = table.assign(**{column: table[column].str.replace(pattern, "", regex=True)})
    if _width(table) > COLUMNS:
        table = table.drop(columns="above optimum", errors="ignore")
    if beside and _width(table) > COLUMNS:
        table = table.assign(**{column: table[column].str.replace(_INTERVAL, "", regex=True) for column in beside})
    return table.drop(columns=beside * (_width(table) > COLUMNS))


def _fitted(table: pd.DataFrame, lead: str, room: int) -> list[str]:
    """What does not fit beside the ratios follows in a second table, if there are lines to spare."""
    first = _narrowed(table, lead)
    lines, left = aligned(first), table.columns.difference([*first, "MSE verdict"], sort=False)
    is_telling = [(table[column].astype(str) != "0").any() for column in left]
    if any(is_telling) and 2 * len(lines) < room:
        second = pd.concat([first.filter(["case", "filter"]), table[left]], axis=1)
        lines += ["", *aligned(_with_names_shortened(second))]
    return [line[:COLUMNS] for line in lines]


def with_cases(view: View, rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if len(view.points) > 1:
        table.insert(0, "case", rows.point_label.mask(rows.point_label.duplicated(), ""))
    return table


def _table(view: View, board: pd.DataFrame, room: int) -> list[str]:
    rows = leaderboard.overall(board)
    if not rows.point_label.duplicated().any():  # no second filter, so the errors themselves are the answer
        table = with_cases(view, view.summary, leaderboard.summary_cells(view.summary))
        table = table.drop(columns=["median maximum", "mean variance"])
        if len(view.results.tuning):
            table[leaderboard.TUNED] = leaderboard.tuned_values(view, view.summary)
    elif len(rows) < room or rows.point_label.nunique() == 1:
        table = with_cases(view, rows, leaderboard.cells(rows, view.metrics))
    else:
        table = leaderboard.across(rows, view.metrics)
    lines = _fitted(table, f"{view.metrics[0].upper()} ratio", room)
    return lines if len(lines) <= room else [*lines[: room - 1], f"... and {len(lines) - room + 1:,} more rows"]


def _tuned(view: View) -> str:
    """Where the table has no room for them: the values chosen, or their span over the cases."""
    chosen = view.results.tuning.query("chosen").groupby(["filter", "option"], sort=False).value
    listed = (f"{option}={span(own.tolist(), 'g')} for {spec}" for (spec, option), own in chosen)
    return textwrap.shorten(f"Tuned: {'; '.join(listed)}.", 3 * COLUMNS - 20, placeholder=" ...")


def brief(view: View, room: int = LINES) -> list[str]:
    board, notes = leaderboard.board(view), cautions(view)
    closing = wrapped(answer(view, board)) + leaderboard.legend(leaderboard.overall(board))
    table = _table(view, board, max(6, room - len(closing) - 2 * bool(notes)))
    if len(view.results.tuning) and not any(f"  {leaderboard.TUNED}" in line for line in table):
        closing += wrapped(_tuned(view))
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
