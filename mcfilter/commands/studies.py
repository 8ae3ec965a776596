"""`run`, `report` and `table`."""

import re
import sys
import warnings
from pathlib import Path
from typing import Any

from mcfilter.errors import InputError
from mcfilter.notices import RunWarning
from mcfilter.report import terminal
from mcfilter.report.formats import formatted
from mcfilter.report.view import View
from mcfilter.results import load
from mcfilter.tables.folder import FIGURES, REPORT


class _Warnings:
    """Prints the first of each kind as it arises, since a sweep can repeat one at every point."""

    def __init__(self, verbose: bool) -> None:
        self._verbose, self._kinds = verbose, set[str]()
        self.lines = self.unprinted = 0

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        kind = message.kind if isinstance(message, RunWarning) else str(message)
        if kind in self._kinds and not self._verbose:
            self.unprinted += 1
            return
        self._kinds.add(kind)
        print(*(lines := terminal.wrapped(f"warning: {message}")), sep="\n", file=sys.stderr)
        self.lines += len(lines)


def named_files(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if not all(name and path for name, _, path in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError(f"--estimates takes NAME=FILE, with another name each time, not {texts}")
    return {name: path for name, _, path in pairs}


def run(study: str, out: Path | None, assignments: list[str], report: bool, verbose: bool, **options: Any) -> None:
    from mcfilter import running
    from mcfilter.study.overrides import parse_assignments
    from mcfilter.study.source import Study

    overrides, read = parse_assignments(assignments), Study.read(study)
    # A name from a stranger's file must not lead out of results/.
    name = re.sub(r"[^\w.-]+", "_", str(overrides.get("name", read._keys["name"])))[:100].strip(".") or "study"
    out = out or Path("results") / name
    warnings.showwarning = warned = _Warnings(verbose)
    view = View(running.run(read, out=out, overrides=overrides, report=report, **options))
    closing = [f"warning: {warned.unprinted:,} more like those above are in warnings.parquet"] * bool(warned.unprinted)
    closing += [f"{view.summary.realizations.max():,} realizations were run."] * bool(options["precision"])
    closing.append(f"Report and tables: {out / REPORT}" if report else f"Tables: {out}")
    room = terminal.LINES - warned.lines - len(closing)
    print(*(terminal.full(view) if verbose else terminal.brief(view, room)), *closing, sep="\n")


def report(folder: Path, kind: str | None) -> None:
    results = load(folder)
    from mcfilter.report.page import write_report  # Seaborn is slow to import
    from mcfilter.report.pictures import shown_plans

    print(write_report(results, folder, kind))
    if kind:
        print(f"Figures for one column: {folder / FIGURES}")
        if undrawn := shown_plans(results._view, results._board).undrawn:
            print(f"{undrawn:,} more are not on the page; mcfilter.load(DIR).figure(NAME, one_column=True) draws any.")


def table(folder: Path, kind: str, case: str | None, state: str | None, absolute: bool = False) -> None:
    print(formatted(View(load(folder)), kind, case, state, absolute=absolute))
