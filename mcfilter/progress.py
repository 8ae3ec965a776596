"""Progress, on a terminal's stderr or in a notebook's cell. Elsewhere it keeps quiet."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_NOTEBOOK_PAUSE = 0.25  # seconds between two displays


class Bar:
    def begin(self, description: str, total: float | None = None) -> None:
        pass

    def advance(self, amount: float, description: str) -> None:
        pass


class _TerminalBar(Bar):
    def __init__(self, display: "Progress") -> None:
        self._display, self._task = display, display.add_task("", visible=False)

    def begin(self, description: str, total: float | None = None) -> None:
        self._display.remove_task(self._task)
        self._task = self._display.add_task(description, total=total)

    def advance(self, amount: float, description: str) -> None:
        self._display.update(self._task, advance=amount, description=description)


class _NotebookBar(Bar):
    """One line of text that rewrites itself, which needs no widgets."""

    def __init__(self) -> None:
        self._done, self._total, self._shown_at, self._width = 0.0, 0.0, 0.0, 0

    def begin(self, description: str, total: float | None = None) -> None:
        self._done, self._total, self._shown_at = 0.0, total or 0.0, 0.0
        self.advance(0, description)

    def advance(self, amount: float, description: str) -> None:
        self._done += amount
        if time.monotonic() - self._shown_at >= _NOTEBOOK_PAUSE:
            self._shown_at = time.monotonic()
            self.show(f"{description} {min(1, self._done / self._total):.0%}" if self._total else description)

    def show(self, line: str) -> None:
        print(f"\r{line:<{self._width}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._width = len(line)


def _is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def progress_bar() -> Iterator[Bar]:
    if _is_notebook():
        try:
            yield (bar := _NotebookBar())
        finally:
            bar.show("")
        return
    if not (sys.stderr and sys.stderr.isatty()):
        yield Bar()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        yield _TerminalBar(display)
