"""A progress bar on stderr, which keeps quiet when that is not a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Bar:
    def __init__(self, display: Any = None) -> None:
        self._display = display
        self._task = None

    def begin(self, description: str, total: float | None = None) -> None:
        if self._display is not None:
            if self._task is not None:
                self._display.remove_task(self._task)
            self._task = self._display.add_task(description, total=total)

    def advance(self, amount: float, description: str) -> None:
        if self._display is not None:
            self._display.update(self._task, advance=amount, description=description)


@contextmanager
def progress_bar() -> Iterator[Bar]:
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
        yield Bar(display)
