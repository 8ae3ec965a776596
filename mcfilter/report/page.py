"""report.html, which holds its own figures, and figures/ beside it."""

import base64
import re
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.errors import InputError, unknown
from mcfilter.files import write_atomically
from mcfilter.report import leaderboard
from mcfilter.report.colours import colour
from mcfilter.report.pictures import MOST_CASES, Picture, picture, shown_plans
from mcfilter.report.rerun import rerun_command, rerun_notes
from mcfilter.report.set_up import facts
from mcfilter.report.style import COLUMN_WIDTH, Look, Plan, saved, themed
from mcfilter.report.templates import own_file, rendered
from mcfilter.report.typesetting import equations
from mcfilter.report.verdict import answer, cautions, verdict
from mcfilter.report.view import View
from mcfilter.tables.folder import FIGURE_FORMATS, FIGURES, REPORT, remove_figures
from mcfilter.tables.results import Tables

# These keep the page small; the tables hold everything.
_MOST_BOARD_ROWS, _MOST_EQUATIONS, _MOST_WARNINGS = 1500, 40, 60
_PRINT_DPI = 400
_SORTED_BY = {"rank": "rank", "MSE ratio": "mse_ratio", "MAE ratio": "mae_ratio", "coverage": "coverage95"}
_SORTED_BY |= {"diverged": "diverged", "above optimum": "distance", "above reference": "excess", "cost": "seconds"}


def write_report(
    results: Tables, folder: Path, kind: str | None = None, ready: Mapping[str, Picture] | None = None
) -> Path:
    """With a `kind` of file, the figures are also drawn for one column of a journal. `ready` may grow meanwhile."""
    if kind not in (None, *FIGURE_FORMATS):
        raise unknown("format", kind, FIGURE_FORMATS)
    view = View(results)
    board, findings = leaderboard.board(view), verdict(view)
    plans, states, undrawn = shown_plans(view, board)
    files: dict[str, bytes] = {}
    sections: dict[str, list[dict[str, Any]]] = {}
    for number, plan in enumerate(plans, 1):
        stem = f"{number:02}-{re.sub(r'[^A-Za-z0-9_]+', '-', plan.name)[:60].strip('-')}"
        image, takeaway, numbers = (ready or {}).get(plan.name) or picture(view, plan)
        files[f"{stem}.png"] = image
        shown = {"image": base64.b64encode(image).decode(), "takeaway": takeaway, "numbers": numbers}
        sections.setdefault(plan.section, []).append(shown | _keys(plan, view, states))
        if kind:
            with themed():
                narrow = plan.draw(Look(view.filters, view.smoothers, COLUMN_WIDTH)).figure
                files[f"{stem}.{kind}"] = saved(narrow, kind, _PRINT_DPI)
    page = _page(view, board, states, sections, undrawn, findings)
    try:
        (folder / FIGURES).mkdir(exist_ok=True)
        remove_figures(folder, {"png", kind or "png"})
        for name, content in files.items():
            write_atomically(folder / FIGURES / name, content)
        write_atomically(folder / REPORT, page.encode(errors="backslashreplace"))
    except OSError as error:
        raise InputError(f"cannot write the report to {folder}: {error.strerror}") from None
    return folder / REPORT


def _keys(plan: Plan, view: View, states: list[str]) -> dict[str, Any]:
    """The page's script knows cases and states by number."""
    case = "" if plan.case is None else list(view.settings).index(plan.case)
    return {"name": plan.name, "case": case, "state": "" if plan.state is None else states.index(plan.state)}


def _boards(view: View, board: pd.DataFrame, labels: list[str], states: list[str]) -> Iterator[dict[str, Any]]:
    rows = board[board.point_label.isin(labels) & board.state.isin(["", *states])]
    rows = rows.assign(distance=rows.floor_ratio if rows.floor_ratio.notna().any() else rows.excess)
    cells = leaderboard.cells(rows, view.metrics)
    for (label, state), own in rows.groupby(["point_label", "state"], sort=False):
        if not (state and len(states) == 1):
            table = cells.loc[own.index].loc[:, lambda text: (text != "").any()]
            keys = {"point": labels.index(label), "state": states.index(state) if state else "all"}
            title = ", ".join(filter(None, [label * (len(view.points) > 1), state or "all states" * (len(states) > 1)]))
            order = own[list(table.columns.map(_SORTED_BY).dropna())].set_axis(
                table.columns.intersection(list(_SORTED_BY)), axis=1
            )
            yield keys | {
                "title": title,
                "table": table,
                "order": order,
                "specs": own["filter"],
                "baseline": own.baseline.iloc[0],
            }


def _page(
    view: View, board: pd.DataFrame, states: list[str], sections: dict[str, Any], undrawn: int, findings: list[str]
) -> str:
    cases, labels = list(view.settings), list(view.points)
    room = max(1, _MOST_BOARD_ROWS // (len(view.filters) * (1 + len(states))))
    spaced = {labels[at] for at in np.linspace(0, len(labels) - 1, min(room, len(labels))).round().astype(int)}
    labels = [label for label in labels if label in spaced | {point.label for point in view.detailed[:MOST_CASES]}]
    rows, notes = leaderboard.overall(board), [*view.results.warnings.message, *cautions(view)]
    set_ups: dict[tuple[Any, ...], list[int]] = {}
    for case in dict.fromkeys(view.points[label].case for label in labels):
        set_ups.setdefault(tuple(equations(view.settings[case]["model"])), []).append(cases.index(case))
    # The run's warnings can repeat at every point of a sweep, so one of each kind leads.
    repeats = [*view.results.warnings.kind.duplicated(), *[False] * len(notes)]
    notes = [note for _, note in sorted(zip(repeats, notes, strict=False), key=lambda pair: pair[0])]
    rerun = view.results.metadata.get("rerun", {})
    return rendered(
        resources.files("mcfilter.report") / "page.html",
        script=own_file("page.js"),
        metadata=view.results.metadata,
        rerun_command=rerun_command(rerun),
        rerun_notes=rerun_notes(rerun),
        answer=answer(view, board),
        warnings=notes[:_MOST_WARNINGS],
        unlisted=max(0, len(notes) - _MOST_WARNINGS),
        points=[(label, cases.index(view.points[label].case)) for label in labels],
        all_points=len(view.points),
        states=states,
        boards=list(_boards(view, board, labels, states)),
        across=leaderboard.across(rows, view.metrics) if rows.point_label.nunique() > 1 else None,
        is_swept=len(view.points) > len(cases),
        colours={spec: colour(at) for at, spec in enumerate(view.filters)},
        has_floor=board.floor_ratio.notna().any(),
        legend=". ".join(leaderboard.legend(board)),
        set_ups=[
            (lines, [(at, cases[at], facts(view.settings[cases[at]])) for at in own]) for lines, own in set_ups.items()
        ],
        most_equations=_MOST_EQUATIONS,
        family=int(view.comparisons.p_value.notna().sum()),
        sections=sections,
        undrawn=undrawn,
        verdict=findings,
    )
