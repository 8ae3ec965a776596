"""A result folder: claiming it for one study, and replacing its tables all at once."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w
from filelock import FileLock, Timeout

from mcfilter.errors import InputError
from mcfilter.files import PARTIAL_SUFFIX, write_atomically
from mcfilter.tables.metadata import read_metadata, study_identity
from mcfilter.tables.results import STAGED
from mcfilter.tables.schemas import TABLES

CHUNKS = ".chunks"
REPORT, FIGURES = "report.html", "figures"
FIGURE_MARK = "mcfilter report"  # in the header of each figure, which tells ours from a user's
_STUDY, _STUDY_HEADER = "study.toml", "# Written by mcfilter, with every default filled in.\n"
_CLAIM, _LOCK, _STAGING = ".mcfilter.json", ".mcfilter.lock", ".staging"


def remove_figures(folder: Path) -> None:
    for path in (folder / FIGURES).glob("*.png"):
        with path.open("rb") as file:
            is_ours = FIGURE_MARK.encode() in file.read(200)
        if is_ours:
            path.unlink()


class ResultFolder:
    def __init__(self, path: Path, study: dict[str, Any], overwrite: bool) -> None:
        self.path, self._study, self._overwrite = path, study, overwrite
        self._identity = study_identity(study)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """The lock is the operating system's, so it dies with its process."""
        lock = FileLock(self.path / _LOCK)
        try:
            try:
                if not (self.path / _LOCK).exists():
                    self._check()  # a stranger's folder does not get so much as a lock file
                self.path.mkdir(parents=True, exist_ok=True)
                lock.acquire(blocking=False)
                self._claim()
            except Timeout:
                raise InputError(
                    f"{self.path} is busy: another run is using it. Wait, or choose another --out"
                ) from None
            except OSError as error:
                raise InputError(f"cannot write to {self.path}: {error.strerror}. Choose another --out") from None
            yield
        finally:
            lock.release()

    def _held(self) -> dict[str, Any]:
        """The study that the folder is for, and whether its last run finished."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.path / _CLAIM).read_text()))
        with suppress(InputError):
            return {"study": study_identity(read_metadata(self.path / "summary.parquet", "")["study"])}
        return {}

    def _check(self) -> None:
        if not self.path.exists():
            return
        study_file = self.path / _STUDY
        held = self._held().get("study")
        others = [entry.name for entry in self.path.iterdir() if entry.name != _LOCK and entry.suffix != PARTIAL_SUFFIX]
        if others and held != self._identity and not self._overwrite:
            what = (
                "the results of another study, or of other settings" if held else f"other files, such as {min(others)}"
            )
            raise InputError(f"{self.path} holds {what}. Choose another --out, or give --overwrite")
        if not held and study_file.exists() and _STUDY_HEADER.strip().encode() not in study_file.read_bytes():
            raise InputError(f"{study_file} is not mcfilter's own, and a run would replace it. Choose another --out")

    def _claim(self) -> None:
        self._check()
        held = self._held()
        self._move_in()
        shutil.rmtree(self.path / _STAGING, ignore_errors=True)
        # An interrupted run carries on even under --overwrite, so that repeating a command always resumes it.
        if self._overwrite and held != {"study": self._identity, "finished": False}:
            shutil.rmtree(self.path / CHUNKS, ignore_errors=True)
        self._mark(finished=False)

    def _mark(self, *, finished: bool) -> None:
        write_atomically(self.path / _CLAIM, json.dumps({"study": self._identity, "finished": finished}).encode())

    @contextmanager
    def new_tables(self, run: str) -> Iterator[dict[str, str]]:
        """Paths to write the tables to. They replace the earlier ones only if the block succeeds."""
        staging = self.path / _STAGING
        staging.mkdir()
        try:
            yield {name: str(staging / f"{name}.parquet") for name in TABLES}
            (staging / _STUDY).write_text(_STUDY_HEADER + tomli_w.dumps(self._study), encoding="utf-8")
            for path in staging.iterdir():
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            if self._stored_run() != run:
                (self.path / REPORT).unlink(missing_ok=True)
                remove_figures(self.path)
            staging.rename(self.path / STAGED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self._move_in()

    def finish(self) -> None:
        self._mark(finished=True)

    def _stored_run(self) -> str | None:
        with suppress(InputError):
            return str(read_metadata(self.path / "summary.parquet", "")["run"])
        return None

    def _move_in(self) -> None:
        """Also completes a move that a crash cut short; until then, `load` reads across both places."""
        staged = self.path / STAGED
        if staged.is_dir():
            for path in list(staged.iterdir()):
                os.replace(path, self.path / path.name)
            staged.rmdir()
