"""Holding many generated studies against the oracles."""

import multiprocessing
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from mcfilter.verifying.generated.drawing import VARIANTS, drawn
from mcfilter.verifying.generated.oracles import ORACLES, Trial


class Outcome(NamedTuple):
    seed: int
    oracle: str
    fault: str  # empty where they agree


def outcomes_of(seed: int) -> list[Outcome]:
    """One for each oracle that applies. A crash or a refusal is a fault too."""
    outcomes, trial = [], None
    with warnings.catch_warnings(action="ignore"):
        for oracle in ORACLES:
            try:
                trial = trial or Trial(drawn(seed))
                outcomes += [Outcome(seed, oracle.__name__, "")] * oracle(trial)
            except Exception as error:
                outcomes.append(Outcome(seed, oracle.__name__, f"{type(error).__name__}: {error}"))
    return outcomes


def outcomes(seeds: range, processes: int) -> Iterator[list[Outcome]]:
    """For each seed in turn. Tracing holds the GIL, so the work is shared among processes."""
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(outcomes_of, seeds, chunksize=VARIANTS)
