"""What Windows, a notebook and another computer need, as far as it can be shown here."""

import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

import mcfilter
from mcfilter.engine import cluster
from mcfilter.engine.compiled import CompiledCase
from mcfilter.files import source_digest
from mcfilter.kernels.programs import forget_programs
from mcfilter.study import limits
from mcfilter.study.plan import expand, outline
from mcfilter.tables import results as stored
from mcfilter.trace.folding import LITERALS
from tests.helpers import COMMAND, assert_same_tables, scalar, small


@pytest.mark.parametrize("most_copied", [0, 2**24])
def test_results_pickle_hold_no_file_and_outlast_a_later_run(tmp_path, monkeypatch, most_copied):
    monkeypatch.setattr(stored, "_MOST_COPIED", most_copied)
    due, first = mcfilter.run(small()), mcfilter.run(small(), out=tmp_path, report=False)
    assert [file for file in psutil.Process().open_files() if str(tmp_path) in file.path] == []
    mcfilter.run(small(seed=9), out=tmp_path, report=False, overwrite=True)
    assert_same_tables(pickle.loads(pickle.dumps(first)), due)
    assert_same_tables(first, due)


def test_line_endings_change_no_digest(tmp_path):
    for name, text in (("a", b"x\ny\n"), ("b", b"x\r\ny\r\n"), ("c", b"x\nz\n")):
        (tmp_path / name).write_bytes(text)
    first, second, third = (source_digest([tmp_path / name]) for name in "abc")
    assert first == second != third


def test_a_worker_takes_the_callers_literals_and_checks_its_own_memory(monkeypatch):
    study = scalar("-exp(0.371)*x", "1", 0.0, 1.0, duration=0.1)
    case = expand(outline(study, {}))[0]
    key, sent = CompiledCase(case).key, cluster.packed(case)
    LITERALS["exp", 0.371] *= 1 + 2**-52  # as another library might have it
    forget_programs()
    assert CompiledCase(expand(outline(study, {}))[0]).key != key
    with monkeypatch.context() as patched:
        patched.setattr(limits, "memory_here", lambda: 1)
        with pytest.raises(mcfilter.InputError, match=r"a worker.*memory"):
            cluster.run_task(cluster.build(), key, sent, (0, 32))
    assert cluster.run_task(cluster.build(), key, sent, (0, 32))


def test_a_notebook_shows_progress(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    mcfilter.run(small())
    assert "\rRunning" in capsys.readouterr().err


def test_redirected_output_is_utf8():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    shown = subprocess.run([*COMMAND, "show", "growth-bound"], env=environment, capture_output=True)
    assert "Cramér" in shown.stdout.decode()
