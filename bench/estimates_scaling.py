"""How the time and the memory of scoring a file of estimates grow at ten times the realizations.

    python -m bench.estimates_scaling [REALIZATIONS]

Each figure comes from a process of its own, which has already scored a small file. It exits with 1 if the processor
time of any format grows more than twelvefold.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.io import savemat

import mcfilter
from bench.measuring import Usage

MOST_GROWTH = 12
WARM_UP = 64  # realizations
MODEL = {"states": ["x"], "transition": ["0.5*x"], "noise": [0.5], "observation": ["x"], "observation_noise": [0.3]}
STUDY = mcfilter.Study(model=MODEL, initial={"mean": [0.0], "variances": [1.0]}, duration=200.0, filters=["ekf"])
Result = TypeVar("Result")


def write_files(folder: Path, count: int) -> list[str]:
    """The sensor's readings as estimates, in each format and order."""
    folder.mkdir()
    data = mcfilter.simulate(STUDY, count)
    estimate = np.nan_to_num(data.observations)
    realizations, times = np.meshgrid(data.realizations, data.times, indexing="ij")
    columns = {"realization": realizations, "time": times, "estimate": estimate[..., 0]}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table.to_parquet(folder / "by-realization.parquet")
    table.sample(frac=1, random_state=0).to_parquet(folder / "shuffled.parquet", index=False)
    pd.DataFrame({name: values.ravel("F") for name, values in columns.items()}).to_parquet(folder / "by-time.parquet")
    np.savez(folder / "by-realization.npz", estimate=estimate)
    np.savez_compressed(folder / "by-time-compressed.npz", estimate=np.asfortranarray(estimate))
    savemat(folder / "plain.mat", {"estimate": estimate})
    savemat(folder / "compressed.mat", {"estimate": estimate}, do_compression=True)
    return sorted(path.name for path in folder.iterdir())


def score(folder: Path, name: str, count: int) -> Usage:
    for size in (WARM_UP, count):
        began = time.process_time()
        mcfilter.run(STUDY, realizations=size, estimates={"mine": folder / str(size) / name}, threads=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Usage(time.process_time() - began, peak / (1e6 if sys.platform == "darwin" else 1e3))


def in_a_new_process(function: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(count: int) -> bool:
    ratios = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for size in (WARM_UP, count, 10 * count):
            names = in_a_new_process(write_files, folder / str(size), size)
        print(
            f"{count:,} and {10 * count:,} realizations\n\n| file | seconds | ratio | peak MB |\n" + "| --- " * 4 + "|"
        )
        for name in names:
            small, large = (in_a_new_process(score, folder, name, size) for size in (count, 10 * count))
            ratios.append(large.seconds / small.seconds)
            print(
                f"| {name} | {small.seconds:.2f}, {large.seconds:.2f} | {ratios[-1]:.1f} "
                f"| {small.megabytes:.0f}, {large.megabytes:.0f} |",
                flush=True,
            )
    return max(ratios) <= MOST_GROWTH


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if sys.argv[1:] else 4000) else 1)
