"""A second process that draws a report's figures from the last, while the run draws them from the first.

It starts with the run, so that it has imported Seaborn by the time the tables are ready. If it fails or lags, the run
draws every figure itself.
"""

import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# It imports from where this process does, and never from the working folder.
_PROGRAM = "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; from mcfilter.report.helper import serve; serve()"


class Helper:
    def __init__(self, process: subprocess.Popen[bytes] | None = None) -> None:
        self._process = process
        self.pictures: dict[str, Any] = {}  # by the figure's name, as they arrive
        self.reader = threading.Thread(target=self._collect, daemon=True)

    def begin(self, folder: Path) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError), self._process.stdin as pipe:
                pickle.dump(folder.absolute(), pipe)
            self.reader.start()

    def _collect(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while self._process and self._process.stdout:
                self.pictures.update(pickle.load(self._process.stdout))


@contextmanager
def drawing_helper(is_wanted: bool) -> Iterator[Helper]:
    process = None
    if is_wanted and sys.executable:
        with suppress(OSError):
            arguments = [sys.executable, "-c", _PROGRAM, *filter(None, sys.path)]
            process = subprocess.Popen(
                arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
    helper = Helper(process)
    try:
        yield helper
    finally:
        if process:
            process.kill()
            if helper.reader.is_alive():
                helper.reader.join()
            with suppress(OSError), process:
                pass


def serve() -> None:
    from mcfilter.report import leaderboard
    from mcfilter.report.pictures import picture, shown_plans
    from mcfilter.report.view import View
    from mcfilter.tables.results import Tables, opened

    folder = pickle.load(sys.stdin.buffer)
    view = View(Tables(opened(folder), folder))
    for plan in reversed(shown_plans(view, leaderboard.board(view)).plans):
        pickle.dump({plan.name: picture(view, plan)}, sys.stdout.buffer)
        sys.stdout.buffer.flush()
