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
        program, began = [sys.executable, "-m", "mcfilter", *shlex.split(arguments)], time.perf_counter()
        process = subprocess.Popen(program, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"mcfilter {arguments} failed")
        return Usage(time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def best_of(*functions: Callable[[], object], rounds: int = 3) -> list[float]:
    """Interleaved, so that a busy spell falls on all alike."""
    return list(np.min([[timeit.timeit(each, number=1) for each in functions] for _ in range(rounds)], axis=0))
