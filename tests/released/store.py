"""Small truths and estimates of every built-in study, as a release gave them.

Run this as a script with that release installed, to store them. Later code must match them, and never rewrites them.
"""

import warnings
from pathlib import Path

import pandas as pd

import mcfilter

PATHS = Path(__file__).with_name("paths.parquet")
_ONE_POINT = {"parameters.phi": 1.0, "parameters.Pm": 3.0, "parameters.sigma2": 0.12}
# Short enough that chaos has not yet grown rounding errors, and long enough to pass each study's events.
STUDIES = {
    "double-well": {"duration": 1.0},
    "generator": {"duration": 1.25},
    "generator-inertia": {"duration": 0.5},
    "lorenz63": {"duration": 1.0, "scoring.after": 0.0},
    "lorenz96": {"duration": 0.5, "scoring.after": 0.0},
    "optimal": {"duration": 0.5},
    "paper": {"duration": 6.0},
    "pendulum": {"duration": 1.0},
    "regimes": {"duration": 0.5} | _ONE_POINT,
    "regimes-optimum": {"duration": 0.5} | _ONE_POINT,
    "swing-pmu": {"duration": 1.25},
    "wscc9": {"duration": 0.25},
}
# These came with a later release.
GALLERY_PATHS = Path(__file__).with_name("gallery-paths.parquet")
GALLERY = {
    "battery": {"duration": 20.0},
    "dead-reckoning": {"duration": 2.0},
    "epidemic": {"duration": 28.0},
    "manoeuvre": {"duration": 20.0},
    "nile": {"duration": 10.0},
    "ricker": {"duration": 6.0},
    "unknown-turn": {"duration": 20.0},
}


def paths_of(name):
    keys = (STUDIES | GALLERY)[name]
    keys = keys | {"keep_paths": 2, "record_interval": keys["duration"] / 2}
    paths = mcfilter.run(name, realizations=2, overrides=keys, step_check=False).paths
    return paths[["case", "filter", "state", "realization", "time", "truth", "estimate", "variance"]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for file, names in ((PATHS, STUDIES), (GALLERY_PATHS, GALLERY)):
        if not file.exists():
            pd.concat([paths_of(name).assign(study=name) for name in names]).to_parquet(file, index=False)
