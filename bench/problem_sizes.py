"""What large models, mixtures, smoothers and grids cost. bench.scaling runs these."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mcfilter
from bench.measuring import Figure, command

_LETKF = "letkf:members=7,inflation=1.04,radius=4,rotate=true"


def _costs(study: Any, filters: list[str], **options: Any) -> pd.Series:
    """Each filter's least processor time for a realization, in seconds."""
    runs = [mcfilter.run(study, filters=filters, threads=1, step_check=False, **options).costs for _ in range(3)]
    return pd.concat(runs).groupby("filter").seconds.min()


def _ring(states: int) -> dict[str, Any]:
    sensors = [{"each": "x[i]", "count": states}]
    return {
        "model.states": [f"x[{states}]"],
        "model.observation": sensors,
        "initial.mean": [2.0],
        "initial.variances": [1.0],
    }


def first_runs() -> Iterator[Figure]:
    def cold(arguments: str) -> float:
        return min(command(f"run {arguments} -n 1 --no-report", cold=True).seconds for _ in range(2))

    ring = """--set 'model.states=["x[400]"]' --set model.observation.0.count=400 --set initial.mean=[2.0]"""
    large = cold(f"lorenz96 --filter {_LETKF} {ring} --set initial.variances=[1.0]")
    yield Figure("a first run of 400-state letkf, against one of pendulum", large / cold("pendulum"), "3 or less")
    mixture, ukf = (cold(f"paper --case set1 --filter {spec}") for spec in ("mixture", "ukf"))
    yield Figure("a first run of mixture, against one of ukf", mixture / ukf, "2 or less")


def large_rings() -> Iterator[Figure]:
    short = {"duration": 5.0, "scoring.after": 0.0}
    times = [_costs("lorenz96", [_LETKF], realizations=8, overrides=_ring(n) | short).item() for n in (40, 400, 4000)]
    yield Figure("letkf: time at 400 states, against 40", times[1] / times[0], "12 or less")
    yield Figure("letkf: time at 4,000 states, against 400", times[2] / times[1], "12 or less")


def dearer_filters() -> Iterator[Figure]:
    costs = _costs("paper", ["ukf", "mixture", "mixture:of=ukf"], cases=["set1"], realizations=512)
    for spec in ("mixture", "mixture:of=ukf"):
        yield Figure(f"{spec}, against ukf", costs[spec] / costs["ukf"], "15 or less")
    for study in ("pendulum", "growth", "reentry"):
        costs = _costs(study, ["ekf", "ekf:smooth=true", "ukf", "ukf:smooth=true"], realizations=2048)
        for spec in ("ekf", "ukf"):
            yield Figure(
                f"{study}: {spec}'s smoother against its filter",
                costs[f"{spec}:smooth=true"] / costs[spec],
                "2.5 or less",
            )


def long_recording() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        samples = {"time": np.arange(1, 1_000_001) / 20, "seen": np.random.default_rng(1).normal(0, 0.3, 1_000_000)}
        pd.DataFrame(samples).to_csv(path := Path(folder, "long.csv"), index=False)
        for spec in ("ekf", "ekf:smooth=true"):
            usage = command(f"filter pendulum {path} --filter {spec} --out estimates.parquet")
            yield Figure(f"a million rows through {spec}, with the figure [s]", usage.seconds)
            yield Figure(f"a million rows through {spec} [MB]", usage.megabytes, "under 1000")


def grids() -> Iterator[Figure]:
    seconds = _costs("generator", ["ukf"], cases=["clean"]).item()
    yield Figure("one generator's ukf on one core, as a multiple of real time", 5.0 / seconds, "1000 or more")
    if not os.environ.get("MCFILTER_REFERENCE_DATA"):
        print("The grids are skipped: MCFILTER_REFERENCE_DATA does not name the folder of public cases.")
        return
    cases = Path(os.environ["MCFILTER_REFERENCE_DATA"], "power").absolute()
    with tempfile.TemporaryDirectory() as folder:
        ieee39, wecc240 = (Path(folder, f"{name}.toml") for name in ("ieee39", "wecc240"))
        importing = f"grid {cases}/ieee39.raw {cases}/ieee39.dyr --fault 16 --out {ieee39}"
        yield Figure("ieee39: import [s]", command(importing).seconds, "under 5")
        running = f"run {ieee39} -n 1000 --filter ekf --filter ukf --set duration=5"
        yield Figure("ieee39: 1,000 realizations, empty cache [s]", command(running, cold=True).seconds, "under 30")
        command(f"grid {cases}/wecc240.raw {cases}/wecc240.dyr --out {wecc240}")
        for spec, seconds in _costs(wecc240, ["ekf", "etkf"], realizations=4, overrides={"duration": 1.0}).items():
            yield Figure(f"wecc240: {spec} on one core, as a multiple of real time", 1.0 / seconds, "over 1")


PARTS = (first_runs, large_rings, dearer_filters, long_recording, grids)
