"""`run` and `report`."""

import re
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from mcfilter.report.listing import comparison_rows, summary_rows
from mcfilter.report.verdict import cautions, verdict
from mcfilter.report.view import View
from mcfilter.results import load
from mcfilter.tables.folder import REPORT

_MAX_PRINTED_ROWS = 64


def run(study: str, out: Path | None, assignments: list[str], report: bool, **options: Any) -> None:
    from mcfilter import running
    from mcfilter.study.overrides import parse_assignments
    from mcfilter.study.source import Study

    overrides, read = parse_assignments(assignments), Study.read(study)
    # A name from a stranger's file must not lead out of results/.
    name = re.sub(r"[^\w.-]+", "_", str(overrides.get("name", read._keys["name"])))[:100].strip(".") or "study"
    out = out or Path("results") / name
    view = View(running.run(read, out=out, overrides=overrides, report=report, **options))
    _print_table(summary_rows(view) if view.comparisons.empty else comparison_rows(view))
    for sentence in verdict(view) + cautions(view):
        print(textwrap.fill(sentence, 118, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
    if len(view.comparisons):
        print("Verdicts hold the false discovery rate to 5% over all of the study's comparisons.")
    print(f"\nTables: {out}" + f"\nReport: {out / REPORT}" * report)


def _print_table(table: pd.DataFrame) -> None:
    print(table.head(_MAX_PRINTED_ROWS).to_string(index=False))
    print(f"... and {len(table) - _MAX_PRINTED_ROWS:,} more rows in the tables\n" * (len(table) > _MAX_PRINTED_ROWS))


def report(folder: Path) -> None:
    results = load(folder)
    from mcfilter.report.page import write_report  # Seaborn is slow to import

    print(write_report(results, folder))
