"""Studies and small tools that several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import mcfilter

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "mcfilter"]
REPRODUCIBLE_TABLES = ("summary", "realizations", "timeseries", "comparisons", "paths", "excess", "consistency")
REPRODUCIBLE_TABLES += ("scores", "ranking", "bound", "filters", "optimum", "floor", "differences", "tuning")
SETS = {
    1: {"parameters": {"D": 0.25}, "initial": {"mean": [1.0, 2.0], "covariance": [[0.0, 0.0], [0.0, 2.0]]}},
    2: {"parameters": {"D": 0.7}, "initial": {"mean": [1.5, 1.0], "covariance": [[0.1, 0.0], [0.0, 2.0]]}},
}
DETERMINISTIC_FILTERS = [
    "ekf",
    "ukf",
    "ckf",
    "carleman",
    "carleman:order=1",
    "carleman:order=2,about=equilibrium",
    "carleman:order=2,about=estimate",
    "carleman-gaussian",
]
GENERAL_FILTERS = [*DETERMINISTIC_FILTERS, "enkf:members=400", "particle"]


def swing(number=1, parameters=None, truth="drawn", **keys):
    chosen = SETS[number]
    keys = {"filters": ["ekf", "carleman"], "initial": chosen["initial"] | {"truth": truth}} | keys
    return mcfilter.Study(model="swing", parameters=chosen["parameters"] | (parameters or {}), **keys)


def small(**keys):
    return swing(**{"realizations": 100, "duration": 1.0} | keys)


def oscillator(**keys):
    """Linear, so that the Kalman filter is exact."""
    model = {
        "states": ["x", "v"],
        "drift": ["v", "-k*x - d*v"],
        "diffusion": [["0"], ["q"]],
        "observation": ["x"],
        "observation_noise": ["R"],
    }
    defaults = {
        "model": model,
        "parameters": {"k": 4.0, "d": 1.0, "q": 0.8, "R": 0.05},
        "initial": {"mean": [1.0, 0.0], "covariance": [[0.3, 0.1], [0.1, 0.5]]},
        "filters": ["ekf"],
    }
    return mcfilter.Study(**defaults | keys)


def scalar(drift, diffusion, mean, variance, observation="x", noise=1.0, model=None, **keys):
    table = {"states": ["x"], "drift": [drift], "observation": [observation], "observation_noise": [noise]}
    table |= ({"diffusion": [[diffusion]]} if diffusion else {}) | (model or {})
    initial = {"mean": [mean], "covariance": [[variance]]}
    return mcfilter.Study(**{"model": table, "initial": initial, "filters": ["ekf"]} | keys)


def scalar_embedding(drift, diffusion, symbols):
    """At third order, for one state y and these parameters."""
    equations = {"drift": [drift], "diffusion": [[diffusion]], "observation": ["y"], "observation_noise": [1]}
    return mcfilter.lift(mcfilter.Model(states=["y"], **equations, parameters=dict.fromkeys(map(str, symbols), 1.0)), 3)


def path_array(results, spec, column):
    """As [realization, time, state]."""
    rows = results.paths[results.paths["filter"] == spec]
    return np.moveaxis(rows[column].to_numpy().reshape(rows.realization.nunique(), rows.state.nunique(), -1), 1, 2)


def ring(size, **keys):
    """Lorenz-96 with some noise, seen at every state."""
    model = {
        "states": [f"x[{size}]"],
        "drift": ["(x[i+1] - x[i-2])*x[i-1] - x[i] + F"],
        "noise": [0.3],
        "observation": [{"each": "x[i]", "count": size}],
        "observation_noise": [1.0],
    }
    defaults = {
        "model": model,
        "parameters": {"F": 8.0},
        "initial": {"mean": [(2 + 3 * np.sin(np.arange(size))).tolist()], "variances": [0.5]},
        "observations": {"kind": "sampled", "interval": 0.05},
        "filters": ["ekf"],
    }
    return mcfilter.Study(**defaults | {"dt": 0.025, "duration": 1.0, "realizations": 8, "step_check": False} | keys)


def estimates(frame):
    """Of one filter on a recording, as [estimate or variance, state, row]."""
    return frame[["estimate", "variance"]].to_numpy().T.reshape(2, frame.state.nunique(), -1)


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def assert_same_tables(left, right):
    assert (left.summary.diverged + left.summary.lost_truths).sum() < left.summary.realizations.sum() / 2
    for table in REPRODUCIBLE_TABLES:
        pd.testing.assert_frame_equal(getattr(left, table), getattr(right, table), check_exact=True, obj=table)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def tracker(**keys):
    """A linear map whose true q is 0.5."""
    model = {
        "states": ["x", "v"],
        "transition": ["x + v", "v"],
        "diffusion": [["sqrt(q)/2"], ["sqrt(q)"]],
        "observation": ["x"],
        "observation_noise": ["R"],
    }
    defaults = {"model": model, "parameters": {"q": 0.5, "R": 4.0}, "initial": {"mean": [0, 0], "variances": [10, 1]}}
    return mcfilter.Study(**defaults | {"duration": 100, "filters": ["ekf"], "realizations": 100} | keys)
