"""Holding many generated studies against the oracles."""

import gc
import multiprocessing
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from mcfilter.compiler.native import stop_optimizing
from mcfilter.engine.workers import thread_count
from mcfilter.progress import Bar
from mcfilter.study.source import Keys
from mcfilter.verifying.checking import AGREES, DISAGREES, SKIPPED
from mcfilter.verifying.generated.drawing import VARIANTS, drawn
from mcfilter.verifying.generated.oracles import ORACLES
from mcfilter.verifying.generated.trial import Trial

GENERATED = "generated"
OPTIMIZED_STUDIES = 64  # later ones skip LLVM's optimizer, which would take over half of the time
_MOST_SHOWN = 5
ENOUGH_FOR_EVERY_ORACLE = 200  # studies; in fewer, an oracle may by chance have none to which it applies


class Outcome(NamedTuple):
    seed: int
    oracle: str
    fault: str  # empty where they agree


def outcomes_of(seed: int) -> list[Outcome]:
    """One for each oracle that applies. A crash or a refusal is a fault too."""
    outcomes = []
    trial = None
    with warnings.catch_warnings(action="ignore"):
        for oracle in ORACLES:
            try:
                trial = trial or Trial(drawn(seed))
                if oracle(trial):
                    outcomes.append(Outcome(seed, oracle.__name__, ""))
            except Exception as error:
                outcomes.append(Outcome(seed, oracle.__name__, f"{type(error).__name__}: {error}"))
    return outcomes


def _start_worker() -> None:
    """The imported modules last as long as the worker, so no collection of garbage need go through them."""
    gc.freeze()


def _outcomes_in_a_worker(seed: int) -> list[Outcome]:
    if seed >= OPTIMIZED_STUDIES:
        stop_optimizing()
    return outcomes_of(seed)


def outcomes(seeds: range, processes: int) -> Iterator[list[Outcome]]:
    """For each seed in turn. Tracing holds the GIL, so the work is shared among processes."""
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), initializer=_start_worker) as pool:
        yield from pool.map(_outcomes_in_a_worker, seeds, chunksize=VARIANTS)


def generated_figures(studies: int, bar: Bar) -> list[Keys]:
    """A row of `verify`'s table for each oracle: the number of studies that differ from it, which must be none."""
    bar.begin("Generated studies", total=studies)
    found: list[Outcome] = []
    for own in outcomes(range(studies), thread_count(None)):
        bar.advance(1, "Generated studies")
        found += own
    return figures_of(found, studies)


def figures_of(found: list[Outcome], studies: int) -> list[Keys]:
    """An oracle that a long run never used has checked nothing, and so disagrees."""
    rows = []
    for oracle in (each.__name__ for each in ORACLES):
        held = [each for each in found if each.oracle == oracle]
        faults = [f"seed {each.seed}: {each.fault}" for each in held if each.fault]
        if not held and studies >= ENOUGH_FOR_EVERY_ORACLE:
            faults.append(f"it applied to none of the {studies:,}, so what it checks went unchecked")
        names = {"benchmark": GENERATED, "case": "", "filter": "", "measure": "mismatches", "of": oracle}
        figures = dict.fromkeys(("ours", "ours_low", "ours_high"), len(faults)) | {"published": 0, "allowed": 0}
        status = DISAGREES if faults else AGREES if held else SKIPPED
        note = "; ".join([f"{len(held):,} studies", *faults[:_MOST_SHOWN]])
        rows.append(names | figures | {"status": status, "source": "the oracles of docs/verify.md", "note": note})
    return rows
