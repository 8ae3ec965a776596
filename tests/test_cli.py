import os
import pty
import subprocess
import sys

import pandas as pd
import pytest

from mcfilter.filters.registry import BUILT_IN
from mcfilter.study.source import built_in
from tests.helpers import COMMAND, command

SMALL = ["run", "paper", "-n", "40", "--case", "set2", "--filter", "ekf", "--filter", "carleman", "--no-report"]


def test_run_writes_plain_parquet_and_keeps_stderr_quiet(tmp_path):
    done = command(*SMALL, "--set", "scheme=euler", "--set", "parameters.phi=0.01", "--seed", 3, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "carleman" in done.stdout
    summary = pd.read_parquet(tmp_path / "results" / "paper" / "summary.parquet")
    assert summary[["case", "filter", "state"]].values.tolist()[-1] == ["set2", "carleman", "omega"]
    stored = (tmp_path / "results" / "paper" / "study.toml").read_text()
    assert all(line in stored for line in ('scheme = "euler"', "phi = 0.01", "seed = 3"))


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *SMALL], cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # how a terminal says that it has closed
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert b"Compiling" in shown
    assert b"Running" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run papre", "Did you mean 'paper'"),
        ("run missing.toml", "missing.toml"),
        ("run paper --case set3", "unknown case"),
        ("run paper --set dt", "KEY=VALUE"),
        ("run paper --threads 0", "threads"),
        ("report nowhere", "no mcfilter results"),
        ("lift paper --order 0", "order"),
        ("filter pendulum missing.csv --out out.csv", "missing.csv"),
        ("filter pendulum missing.csv --out out.txt", ".parquet or .csv"),
    ],
)
def test_bad_input_exits_2_with_the_cause(arguments, cause, tmp_path):
    done = command(*arguments.split(), cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_list_show_and_lift():
    listed = command("list").stdout
    assert all(name in listed for name in [*BUILT_IN, *built_in("studies"), "jitter=0.0"])
    assert command("show", "wscc9").stdout == built_in("studies")["wscc9"]
    assert (
        "monomials xi = delta, omega, delta**2, delta*omega, omega**2\n"
        in command("lift", "paper", "--order", 2).stdout
    )
    assert r"\delta^{2} \omega" in command("lift", "paper", "--latex").stdout


def test_help_imports_nothing_heavy():
    script = "import sys, mcfilter.cli; print({'numpy', 'numba', 'pandas', 'sympy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
