"""Timing calls and whole commands."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A child's peak memory starts at its parent's, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Figure(NamedTuple):
    measure: str
    value: float
    target: str = ""


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def command(arguments: str, *, cold: bool = False) -> Usage:
    """One whole process, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"MCFILTER_CACHE_DIR": folder} if cold else {})
        program = [sys.executable, "-S", "-c", _WATCHER, sys.executable, "-m", "mcfilter", *shlex.split(arguments)]
        began = time.perf_counter()
        peak = int(subprocess.run(program, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True).stdout)
        return Usage(time.perf_counter() - began, peak / (1e6 if sys.platform == "darwin" else 1e3))


def best_of(*functions: Callable[[], object], rounds: int = 3) -> list[float]:
    """Interleaved, so that a busy spell falls on all alike."""
    return list(np.min([[timeit.timeit(each, number=1) for each in functions] for _ in range(rounds)], axis=0))
