"""How time and memory grow, and what the engine adds to its kernels. Usage: python -m bench.scaling FOLDER"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mcfilter
from bench import ours, problem_sizes
from bench.measuring import Figure, best_of, command
from mcfilter.engine import workers
from mcfilter.engine.chunk import Chunk
from mcfilter.tables.metadata import processor_name

SET1 = "run paper --case set1 --filter ekf --filter carleman --no-report --threads 2"


def commands() -> Iterator[Figure]:
    cold = command("run paper", cold=True)
    command("run paper -n 32 --no-report")
    warm = command("run paper")
    yield Figure("paper with its report, empty cache [s]", cold.seconds, "180 or less")
    yield Figure("paper with its report, cached [s]", warm.seconds, "30 or less")
    yield Figure("paper with its report, peak memory [MB]", max(cold.megabytes, warm.megabytes), "under 1000")
    yield Figure("--help [s]", min(command("--help").seconds for _ in range(5)), "0.3 or less")
    quick = min(command("run paper -n 64 --no-report").seconds for _ in range(3))
    yield Figure("64 realizations of paper, no report [s]", quick, "3 or less")


def overheads() -> Iterator[Figure]:
    variants = ("run paper", "run paper --no-report", "run paper --no-step-check")
    whole, undrawn, unchecked = best_of(*(partial(command, each) for each in variants), rounds=5)
    yield Figure("paper: what the report adds [%]", 100 * (whole / undrawn - 1), "33 or less")
    yield Figure("paper: what the step check adds [%]", 100 * (whole / unchecked - 1), "5 or less")


def memory() -> Iterator[Figure]:
    usual, longer, more, million = (
        command(f"{SET1} {rest}").megabytes for rest in ("", "--set dt=0.0005", "-n 100000", "-n 1000000")
    )
    yield Figure("memory at 10 times the steps", longer / usual, "1")
    yield Figure("memory at 10 times the realizations", more / usual, "1.5 or less")
    yield Figure("memory for a million realizations [MB]", million, "under 1000")


def growth() -> Iterator[Figure]:
    def run(**keys: object) -> Callable[[], object]:
        return lambda: mcfilter.run(ours.study("ekf", "carleman", **keys), threads=2)

    usual, more, longer = best_of(run(), run(realizations=100_000), run(duration=100.0, record_interval=0.02))
    yield Figure("time at 10 times the realizations", more / usual, "10")
    yield Figure("time at 10 times the steps", longer / usual, "10")


def orders() -> Iterator[Figure]:
    lifts = [("swing", order, "") for order in range(2, 8)] + [("wscc9", 3, ",about=estimate")]
    for study, order, option in lifts:
        spec = f"carleman:order={order}{option}"
        compiling = command(f"run {study} --filter {spec} -n 1 --no-report", cold=True).seconds
        runs = [mcfilter.run(study, filters=[spec], realizations=64, threads=1).costs for _ in range(3)]
        each = 1e9 * min(costs.seconds.item() for costs in runs) / runs[0].operations.item()
        yield Figure(f"{study}, {spec}: a first run, compiling included [s]", compiling, "60 or less")
        yield Figure(f"{study}, {spec}: operations for a realization", runs[0].operations.item())
        yield Figure(f"{study}, {spec}: time for each operation [ns]", each, "about constant")


def sweep() -> Iterator[Figure]:
    run_chunk, kernel_seconds = workers.run_chunk, []

    def watched(*arguments: object) -> Chunk:
        chunk = run_chunk(*arguments)
        kernel_seconds.append(chunk.seconds.sum())
        return chunk

    grid = {"phi": np.geomspace(0.01, 100, 20).tolist(), "D": np.linspace(0.1, 1, 10).tolist()}
    mcfilter.run(ours.study("ekf", "carleman", scheme="heun"), realizations=1)
    workers.run_chunk = watched
    try:
        with tempfile.TemporaryDirectory() as folder:
            study = ours.study("ekf", "carleman", scheme="heun", sweep=grid, realizations=4000)
            [seconds] = best_of(lambda: mcfilter.run(study, out=folder, report=False, threads=2), rounds=1)
    finally:
        workers.run_chunk = run_chunk
    yield Figure(
        "200-point sweep: time above its kernels' [%]", 100 * (2 * seconds / sum(kernel_seconds) - 1), "under 10"
    )


def cluster() -> Iterator[Figure]:
    from distributed import Client, LocalCluster

    def run(**where: object) -> Callable[[], object]:
        return lambda: mcfilter.run(ours.study("ekf", "carleman", scheme="heun"), realizations=400_000, **where)

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local, Client(local) as client:
        threads, dask = best_of(run(threads=2), run(client=client), rounds=2)
    yield Figure("a long run on threads [s]", threads)
    yield Figure("the same on Dask, as a ratio", dask / threads, "1.25 or less")


def main(folder: Path, *chosen: str) -> None:
    figures = []
    print(processor_name())
    for part in (commands, overheads, memory, growth, orders, sweep, cluster, *problem_sizes.PARTS):
        for figure in part() if part.__name__ in chosen or not chosen else ():
            print(f"{figure.measure:<80}{figure.value:>14,.3f}   {figure.target}", flush=True)
            figures.append(figure)
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(figures).assign(processor=processor_name()).to_parquet(folder / "scaling.parquet")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
