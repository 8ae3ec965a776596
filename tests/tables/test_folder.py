import json
import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest

import mcfilter
from mcfilter.tables import folder
from mcfilter.tables.schemas import TABLES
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
    for table in TABLES:
        plain = pd.read_parquet(VERSION_1 / f"{table}.parquet")
        assert len(plain)
        pd.testing.assert_frame_equal(getattr(stored, table)[plain.columns], plain)
        assert getattr(rerun, table)[plain.columns].dtypes.equals(plain.dtypes)
    pd.testing.assert_frame_equal(rerun.summary[stored.summary.columns], stored.summary, rtol=1e-9)
    shutil.copytree(VERSION_1, tmp_path / "copy")
    assert command("report", tmp_path / "copy").returncode == 0
    assert "Verdict" in (tmp_path / "copy" / "report.html").read_text()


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
