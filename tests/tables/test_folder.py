import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pyarrow.parquet as pq
import pytest

import mcfilter
from mcfilter.engine import workers
from mcfilter.tables import folder, lock
from mcfilter.tables.schemas import TABLES, VERSION_1_COLUMNS
from tests.helpers import ROOT, assert_same_tables, command, small

VERSION_1 = ROOT / "tests" / "tables" / "version-1"


def contents(path):
    return {each: each.read_bytes() for each in path.rglob("*") if each.is_file()}


def test_another_studys_folder_is_left_alone_unless_overwritten(tmp_path):
    mcfilter.run(small(), out=tmp_path, report=False)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(mcfilter.InputError, match=r"another study.*--overwrite"):
        mcfilter.run(small(seed=2), out=tmp_path, report=False)
    assert contents(tmp_path) == before
    replaced = mcfilter.run(small(seed=2), out=tmp_path, report=False, overwrite=True)
    assert_same_tables(replaced, mcfilter.run(small(seed=2)))
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_own_study_file_is_never_replaced(tmp_path):
    (tmp_path / "study.toml").write_text("model = 'swing'")
    for overwrite in (False, True):
        with pytest.raises(mcfilter.InputError, match=r"study\.toml"):
            mcfilter.run(small(), out=tmp_path, overwrite=overwrite)
    assert contents(tmp_path) == {tmp_path / "study.toml": b"model = 'swing'"}


def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mcfilter.InputError, match="cannot write to"):
        mcfilter.run(small(), out=tmp_path / "file" / "out")


def test_a_crash_while_the_tables_move_in_leaves_a_whole_set(tmp_path, monkeypatch):
    mcfilter.run(small(), out=tmp_path, report=False)
    replace = os.replace

    def crash_at_paths(source, target):
        if target.name == "paths.parquet":
            raise KeyboardInterrupt
        replace(source, target)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(folder.os, "replace", crash_at_paths)
        mcfilter.run(small(), out=tmp_path, realizations=200, report=False)
    assert_same_tables(mcfilter.load(tmp_path), mcfilter.run(small(), realizations=200))


def test_a_version_1_folder_opens_whole_and_its_study_still_runs(tmp_path):
    stored = mcfilter.load(VERSION_1)
    assert stored.metadata["format_version"] == 1
    rerun = mcfilter.run(VERSION_1 / "study.toml")
    for table in VERSION_1_COLUMNS:
        plain = pd.read_parquet(VERSION_1 / f"{table}.parquet")
        assert len(plain)
        pd.testing.assert_frame_equal(getattr(stored, table)[plain.columns], plain)
        assert getattr(rerun, table)[plain.columns].dtypes.equals(plain.dtypes)
    exact = [table.summary[~table.summary["filter"].str.contains("enkf")] for table in (rerun, stored)]
    pd.testing.assert_frame_equal(
        exact[0][exact[1].columns].drop(columns="collapsed"), exact[1].drop(columns="collapsed"), rtol=1e-9
    )
    assert stored.warnings.empty and list(stored.warnings) == list(rerun.warnings)
    assert set(stored.leaderboard["filter"]) == set(rerun.leaderboard["filter"])
    shutil.copytree(VERSION_1, tmp_path / "copy")
    assert command("report", tmp_path / "copy").returncode == 0
    assert "Leaderboard" in (tmp_path / "copy" / "report.html").read_text()


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_later_folder_opens_whole_and_its_study_still_runs(version):
    path = VERSION_1.with_name(f"version-{version}")
    stored, rerun = mcfilter.load(path), mcfilter.run(path / "study.toml")
    assert stored.metadata["format_version"] == version
    for file in path.glob("*.parquet"):
        plain = pd.read_parquet(file)
        assert len(plain) or (version, file.stem) == (4, "bound"), file  # modes have no Cramér-Rao bound
        pd.testing.assert_frame_equal(getattr(stored, file.stem)[plain.columns], plain)
    for table in TABLES:
        assert getattr(stored, table).dtypes.equals(getattr(rerun, table).dtypes), table
    pd.testing.assert_frame_equal(rerun.summary, stored.summary, rtol=1e-9)
    assert "ranks first" in " ".join(str(stored).split()) or "tie" in str(stored)


@pytest.mark.parametrize("damage", [b"", b"{", b'{"study": "0123456789abcdef0123456789abcdef", "check": ""}'])
def test_a_damaged_claim_loses_no_chunk(tmp_path, damage, monkeypatch):
    first = mcfilter.run(small(), out=tmp_path, report=False)
    (tmp_path / "summary.parquet").unlink()
    (tmp_path / ".mcfilter.json").write_bytes(damage)
    monkeypatch.setattr(workers, "run_chunk", None)
    assert_same_tables(mcfilter.run(small(), out=tmp_path, report=False, overwrite=True), first)


def test_without_flock_a_live_run_holds_the_folder_and_a_dead_one_does_not(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with lock.locked(tmp_path / "lock"):
        mark = (tmp_path / "lock.holder").read_text()
        with pytest.raises(lock.Busy), lock.locked(tmp_path / "lock"):
            pass
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    (tmp_path / "lock.holder").write_text(mark.replace(f" {os.getpid()}", f" {dead.pid}"))
    with lock.locked(tmp_path / "lock"):
        assert (tmp_path / "lock.holder").read_text() == mark


def test_newer_damaged_and_missing_tables_are_named(tmp_path):
    with pytest.raises(mcfilter.InputError, match="no mcfilter results"):
        mcfilter.load(tmp_path)
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "paths.parquet").write_bytes(b"PAR1")
    with pytest.raises(mcfilter.InputError, match=r"paths\.parquet is damaged"):
        mcfilter.load(tmp_path)
    table = pq.read_table(tmp_path / "summary.parquet")
    pq.write_table(
        table.replace_schema_metadata({"mcfilter": json.dumps({"format_version": 99})}), tmp_path / "summary.parquet"
    )
    with pytest.raises(mcfilter.InputError, match=r"version 99.*upgrade"):
        mcfilter.load(tmp_path)
