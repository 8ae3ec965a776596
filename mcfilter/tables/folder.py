"""A result folder: claiming it for one study, and replacing its tables all at once."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from mcfilter.errors import InputError
from mcfilter.files import PARTIAL_SUFFIX, sync_to_disk, write_atomically
from mcfilter.tables.lock import Busy, locked
from mcfilter.tables.metadata import read_metadata, study_identity
from mcfilter.tables.results import STAGED
from mcfilter.tables.schemas import TABLES

CHUNKS = ".chunks"
REPORT, FIGURES = "report.html", "figures"
FIGURE_FORMATS = ("png", "pdf", "svg")
FIGURE_MARK = "mcfilter report"  # in the header of each figure, which tells ours from a user's
_STUDY, _STUDY_HEADER = "study.toml", "# Written by mcfilter, with every default filled in.\n"
_CLAIM, _LOCK, _STAGING = ".mcfilter.json", ".mcfilter.lock", ".staging"


def remove_figures(folder: Path, formats: Iterable[str] = FIGURE_FORMATS) -> None:
    for path in (folder / FIGURES).glob("*.*"):
        if path.suffix[1:] in formats and path.is_file() and FIGURE_MARK.encode() in path.read_bytes():
            path.unlink()


class ResultFolder:
    def __init__(self, path: Path, study: dict[str, Any], overwrite: bool) -> None:
        self.path, self._study, self._overwrite = path, study, overwrite
        self._identity = study_identity(study)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with ExitStack() as stack:
            try:
                if not (self.path / _LOCK).exists():
                    self._check()  # a stranger's folder does not get so much as a lock file
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locked(self.path / _LOCK))
                self._claim()
            except Busy:
                raise InputError(
                    f"{self.path} is busy: another run is using it. Wait, or choose another --out"
                ) from None
            except OSError as error:
                raise InputError(f"cannot write to {self.path}: {error.strerror}. Choose another --out") from None
            yield

    def _held(self) -> dict[str, Any]:
        """The study that the folder is for, and whether its last run finished."""
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            claim = json.loads((self.path / _CLAIM).read_text())
            is_whole = claim.pop("check", claim["study"][::-1]) == claim["study"][::-1]
            if is_whole and re.fullmatch("[0-9a-f]{32}", claim["study"]):
                return {"study": claim["study"], "finished": claim["finished"]}
        with suppress(InputError):
            return {"study": study_identity(read_metadata(self.path / "summary.parquet", "")["study"])}
        # With no claim and no tables, only a run's working files show that it is ours. A chunk's name says what made
        # it, so whichever study they are of, none can be mistaken for this one's.
        is_ours = (self.path / _CLAIM).exists() or ((self.path / CHUNKS).is_dir() and (self.path / _LOCK).exists())
        return {"study": self._identity, "finished": False} if is_ours else {}

    def _check(self) -> None:
        if not self.path.exists():
            return
        study_file = self.path / _STUDY
        held = self._held().get("study")
        others = [
            entry.name
            for entry in self.path.iterdir()
            if not entry.name.startswith(_LOCK) and entry.suffix != PARTIAL_SUFFIX
        ]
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
        if self._overwrite and (held.get("study") != self._identity or held.get("finished")):
            shutil.rmtree(self.path / CHUNKS, ignore_errors=True)
        self._mark(finished=False)

    def _mark(self, *, finished: bool) -> None:
        claim = {"study": self._identity, "finished": finished, "check": self._identity[::-1]}
        write_atomically(self.path / _CLAIM, json.dumps(claim).encode())

    @contextmanager
    def new_tables(self, run: str) -> Iterator[dict[str, str]]:
        """Paths to write the tables to. They replace the earlier ones only if the block succeeds."""
        staging = self.path / _STAGING
        staging.mkdir()
        try:
            yield {name: str(staging / f"{name}.parquet") for name in TABLES}
            (staging / _STUDY).write_text(_STUDY_HEADER + tomli_w.dumps(self._study), encoding="utf-8")
            for path in [*staging.iterdir(), staging]:
                sync_to_disk(path)
            if self._stored_run() != run:
                (self.path / REPORT).unlink(missing_ok=True)
                remove_figures(self.path)
            staging.rename(self.path / STAGED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self._move_in()

    def keep(self, files: dict[str, bytes]) -> None:
        """Those that its study.toml needs, to run again."""
        for name, content in files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            write_atomically(self.path / name, content)

    def resize(self, study: dict[str, Any]) -> None:
        """To the same study with another number of realizations."""
        self._study = study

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
            sync_to_disk(self.path)
