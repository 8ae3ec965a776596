"""A process for each core, for peers that hold the interpreter's lock."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from bench.peers import swing


@cache
def _pool() -> ProcessPoolExecutor:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the children, which fill the cores between them
    return ProcessPoolExecutor(swing.THREADS, mp_context=multiprocessing.get_context("spawn"))


def in_batches(simulate: Callable[[int, int], Any], batch: int) -> swing.Program:
    """`simulate` takes a count and a seed."""

    def run(realizations: int) -> swing.Scores:
        batches = realizations // batch
        return np.concatenate(list(_pool().map(simulate, [batch] * batches, range(batches))))

    return run
