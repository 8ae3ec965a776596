import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from distributed import Client

import mcfilter
from mcfilter.commands.plugins import load_plugins
from mcfilter.engine import cluster
from tests.helpers import assert_same_tables, command, small, swing

pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.slow]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A client of a real scheduler, and its two worker processes, each in a folder of its own."""
    with ExitStack() as stack:

        def start(*arguments):
            program = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(program, cwd=tmp_path_factory.mktemp("dask"), stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        described = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", described)
        while not (described.exists() and described.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(described.read_text())["address"]
        workers = [start("worker", address, "--nthreads", threads, "--no-nanny") for threads in ("1", "2")]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_the_command_line_gives_the_local_tables(dask, tmp_path):
    done = command(
        "run", "paper", "-n", 300, "--no-report", "--out", tmp_path, "--scheduler", dask[0].scheduler.address
    )
    assert done.returncode == 0, done.stderr
    assert_same_tables(mcfilter.load(tmp_path), mcfilter.run("paper", realizations=300))


def test_a_users_filter_and_model_travel_to_the_workers(dask):
    class Deaf(mcfilter.Filter):
        def predict(self, system, belief):
            return system.propagate(belief)

        def update(self, system, belief, sample):
            return belief

    mcfilter.register_filter("deaf", Deaf)
    options = {"filters": ["ekf", "deaf"], "realizations": 100}
    assert_same_tables(mcfilter.run("swing-pmu", client=dask[0], **options), mcfilter.run("swing-pmu", **options))
    assert dask[0].status == "running"


PLUGIN = """
import numpy as np
import mcfilter

class Scaled(mcfilter.ArrayFilter):
    gain: float = 1.0

    def run(self, model, data):
        return np.nan_to_num(data.observations - 3.3 + 0.05 * data.inputs) * [self.gain, 0], None

mcfilter.register_filter("scaled", Scaled)
"""


def test_a_plugin_its_tuning_and_a_recorded_input_travel_too(dask, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    (tmp_path / "drive.csv").write_text("time,I\n" + "".join(f"{at},{at % 3}\n" for at in range(21)))
    load_plugins([tmp_path / "mine.py"])
    keys = {"inputs.I.file": str(tmp_path / "drive.csv"), "duration": 20, "tuning.realizations": 32}
    options = {"filters": ["ekf:inflation=1..2", "scaled:gain=0..3"], "realizations": 70, "overrides": keys}
    assert_same_tables(mcfilter.run("battery", client=dask[0], **options), mcfilter.run("battery", **options))


def test_a_worker_of_another_version_is_refused(dask):
    def pretend(version):
        from mcfilter.engine import cluster

        cluster.__version__ = version
        cluster.build.cache_clear()

    dask[0].run(pretend, "0.0.1")
    try:
        with pytest.raises(mcfilter.InputError, match=r"has mcfilter version 0\.0\.1"):
            mcfilter.run(small(), client=dask[0])
    finally:
        dask[0].run(pretend, cluster.__version__)


def test_a_worker_killed_midway_changes_nothing(dask, tmp_path):
    client, workers = dask
    study = swing(realizations=40_000)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(mcfilter.run, study, out=tmp_path, client=client, report=False)
        while not (list(tmp_path.glob(".chunks/*.npz")) or running.done()):
            time.sleep(0.01)
        in_flight = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        workers[1].kill()
        assert not running.done()
        assert 0 < in_flight < 20
        assert_same_tables(running.result(200), mcfilter.run(study))


def test_an_unreachable_scheduler_is_named(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = command("run", "paper", "--scheduler", address, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert f"cannot reach a Dask scheduler at {address}" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_is_named(dask, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mcfilter.InputError, match="cluster extra"):
        mcfilter.run(small(), scheduler=dask[0].scheduler.address)
