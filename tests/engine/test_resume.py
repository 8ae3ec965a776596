import resource
import shlex
import signal
import subprocess
import time

import numpy as np
import pytest

import mcfilter
from mcfilter.engine import compiled, workers
from tests.helpers import COMMAND, assert_same_tables, command, small

OPTIONS = {"cases": ["set1", "set2"], "filters": ["ekf", "carleman"], "realizations": 2000, "report": False}
ARGUMENTS = shlex.split("run paper --case set1 --case set2 --filter ekf --filter carleman -n 2000 --no-report --out")


@pytest.fixture(scope="module")
def unbroken():
    return mcfilter.run("paper", **OPTIONS)


@pytest.fixture
def computed(monkeypatch):
    """The realizations that are run, as against read back."""
    indices, run_chunk = [], workers.run_chunk
    monkeypatch.setattr(workers, "run_chunk", lambda *args: indices.extend(range(*args[1])) or run_chunk(*args))
    return indices


def started(folder, *more):
    """A run, at the moment when it has compiled and begins to compute."""
    process = subprocess.Popen([*COMMAND, *ARGUMENTS, folder, *more], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    while not (folder / ".chunks").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


@pytest.mark.slow
def test_runs_killed_at_random_moments_resume_to_the_same_tables(tmp_path, unbroken):
    with started(tmp_path / "timed"):
        began = time.monotonic()
        while not (tmp_path / "timed" / "study.toml").exists() and time.monotonic() - began < 60:
            time.sleep(0.002)
        length = time.monotonic() - began
    cut_short = 0
    for index, share in enumerate(np.random.default_rng(1).uniform(0, 1.1, 6)):
        folder = tmp_path / str(index)
        with started(folder) as process:
            time.sleep(share * length)
            process.kill()
        cut_short += not (folder / "summary.parquet").exists()
        assert_same_tables(mcfilter.run("paper", out=folder, **OPTIONS), unbroken)
    assert cut_short > 0


@pytest.mark.slow
def test_a_busy_folder_is_refused_and_ctrl_c_leaves_the_earlier_tables(tmp_path, unbroken):
    mcfilter.run("paper", out=tmp_path, **OPTIONS)
    (tmp_path / ".chunks").rename(tmp_path / "aside")
    with started(tmp_path, "-n", "2000000") as process:
        try:
            with pytest.raises(mcfilter.InputError, match="busy"):
                mcfilter.run("paper", out=tmp_path, overwrite=True, **OPTIONS)
            assert_same_tables(mcfilter.load(tmp_path), unbroken)
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert b"Traceback" not in process.stderr.read()
    assert_same_tables(mcfilter.load(tmp_path), unbroken)
    assert_same_tables(mcfilter.run("paper", out=tmp_path, **OPTIONS), unbroken)


@pytest.mark.slow
@pytest.mark.parametrize("room", [20_000, 400_000])
def test_a_full_disk_is_reported_and_resumed(tmp_path, unbroken, room):
    full = command(*ARGUMENTS, tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert full.returncode == 1
    assert "File too large" in full.stderr
    assert "Traceback" not in full.stderr
    assert_same_tables(mcfilter.run("paper", out=tmp_path, **OPTIONS), unbroken)


def test_raising_the_count_computes_only_the_new_realizations(tmp_path, computed):
    mcfilter.run(small(), out=tmp_path, realizations=320, report=False)
    computed.clear()
    mcfilter.run(small(), out=tmp_path, realizations=320, report=False, threads=5)
    extended = mcfilter.run(small(), out=tmp_path, realizations=1001, report=False, threads=1)
    assert sorted(computed) == list(range(320, 1001))
    assert_same_tables(extended, mcfilter.run(small(), realizations=1001))
    assert_same_tables(mcfilter.run(small(), out=tmp_path, report=False), mcfilter.run(small()))


def test_damaged_and_foreign_chunks_are_computed_again(tmp_path, computed):
    first = mcfilter.run(small(), out=tmp_path / "ours", report=False)
    mcfilter.run(small(seed=2), out=tmp_path / "theirs", report=False)
    ours, theirs = (sorted((tmp_path / name / ".chunks").iterdir()) for name in ("ours", "theirs"))
    ours[0].write_bytes(ours[0].read_bytes()[:-100])
    ours[1].write_bytes(theirs[1].read_bytes())
    flipped = bytearray(ours[2].read_bytes())
    flipped[len(flipped) // 2] ^= 1
    ours[2].write_bytes(flipped)
    computed.clear()
    assert_same_tables(mcfilter.run(small(), out=tmp_path / "ours", report=False), first)
    assert sorted(computed) == list(range(96))


def test_chunks_of_other_numerics_are_not_used(tmp_path, computed, monkeypatch):
    mcfilter.run(small(), out=tmp_path, report=False)
    monkeypatch.setattr(compiled, "_numerics_digest", lambda: "another version")
    mcfilter.run(small(), out=tmp_path, report=False)
    assert len(computed) == 200
