"""Processor time on the standard problems, one thread each. Usage: python -m bench.compare_standard FOLDER PYTHON

PYTHON is that of the environment which holds bench/peers/standard/requirements.txt.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import mcfilter
from mcfilter.tables.metadata import processor_name

_ROUNDS, _STANDARD_ERRORS = 3, 4
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {"MPLBACKEND": "agg"}


class Match(NamedTuple):
    study: str
    filter: str
    realizations: int
    peer: str  # the module and the function
    peer_realizations: int
    aim: int | None


MATCHES = [
    Match("lorenz96", "enkf:members=40,inflation=1.06", 64, "with_dapper enkf", 4, 15),
    Match("lorenz96", "etkf:members=28,inflation=1.02,rotate=true", 64, "with_dapper etkf", 4, 10),
    Match("lorenz96", "letkf:members=7,inflation=1.04,radius=4,rotate=true", 64, "with_dapper letkf", 2, 30),
    Match("lorenz96", "etkf:members=28,inflation=1.02", 64, "with_numpy etkf", 8, 4),
    Match("growth", "particle:particles=1000", 512, "with_particles growth", 16, 50),
    Match("reentry", "ekf", 4096, "with_filterpy reentry", 16, None),
]


def _ours(match: Match) -> tuple[float, float, float]:
    """Seconds for a realization, the mean score and its spread. The step check is left out, as no peer makes one."""
    began = time.process_time()
    chosen = {"filters": [match.filter], "realizations": match.realizations}
    results = mcfilter.run(match.study, threads=1, step_check=False, **chosen)
    seconds = (time.process_time() - began) / match.realizations
    if match.study == "growth":
        return seconds, results.realizations.mse.mean(), results.realizations.mse.std()
    column, row = ("rms_mean" if match.study == "lorenz96" else "rmse"), results.scores.iloc[-1]
    return seconds, row[column], row[f"{column}_se"] * match.realizations**0.5


def _round(match: Match, python: str) -> dict[str, object]:
    command = [python, "-m", "bench.peers.standard", *match.peer.split(), str(match.peer_realizations)]
    printed = subprocess.run(command, env=os.environ | _ONE_THREAD, stdout=subprocess.PIPE, check=True).stdout
    theirs, (seconds, score, spread) = json.loads(printed.splitlines()[-1]), _ours(match)
    peer_score, peer_seconds = np.mean(theirs["scores"]), theirs["seconds"] / match.peer_realizations
    if not abs(peer_score - score) < _STANDARD_ERRORS * spread * np.sqrt(
        1 / match.peer_realizations + 1 / match.realizations
    ):
        raise AssertionError(f"{match.peer} scores {peer_score:.4g}, and mcfilter {score:.4g}")
    times = {"ms": 1e3 * seconds, "peer_ms": 1e3 * peer_seconds, "ratio": peer_seconds / seconds}
    return match._asdict() | times | {"score": score, "peer_score": peer_score}


def main(folder: Path, python: str) -> None:
    for match in MATCHES:
        _ours(match._replace(realizations=2))  # compiles
    table = pd.DataFrame(_round(match, python) for _ in range(_ROUNDS) for match in MATCHES)
    folder.mkdir(parents=True, exist_ok=True)
    table.assign(processor=processor_name()).to_parquet(folder / "standard.parquet")
    shown = ["ms", "peer_ms", "ratio", "aim", "score", "peer_score"]
    medians = table.groupby(["study", "peer"], sort=False)[shown].median()
    print(f"Medians of {_ROUNDS} rounds", medians.to_string(float_format="{:.4g}".format, na_rep=""), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
