"""mcfilter as one of the programs in a comparison, and the check that a peer computes the same thing."""

from typing import Any

import numpy as np

import mcfilter
from bench.peers import swing

_STANDARD_ERRORS = 4.5  # some 200 means are compared in a run


def study(*filters: str, **keys: object) -> mcfilter.Study:
    """Set 1 under the Euler scheme, without the step check, which no peer makes."""
    defaults = {"scheme": "euler", "dt": swing.DT, "duration": swing.STEPS * swing.DT, "step_check": False}
    return mcfilter.Study(**{"model": "swing", "filters": list(filters), **defaults, **keys})


def program(*filters: str, threads: int = swing.THREADS) -> swing.Program:
    """The whole of `mcfilter.run`, so its time includes the time series and the other tables, which no peer makes."""

    def run(realizations: int) -> swing.Scores:
        table = mcfilter.run(study(*filters), realizations=realizations, threads=threads).realizations
        return table[list(swing.STATISTICS)].to_numpy().reshape(realizations, len(filters), 2, -1)

    return run


class _Still(mcfilter.Filter):
    """No filter at all: the prior mean stands as the estimate, which leaves the cost of the truth."""

    def predict(self, system: Any, belief: Any) -> Any:
        return belief

    def update(self, system: Any, belief: Any, sample: Any) -> Any:
        return belief


mcfilter.register_filter("still", _Still)


def check_agreement(name: str, theirs: swing.Scores, ours: swing.Scores) -> None:
    """Every mean statistic must agree within sampling error. Ours has many realizations, so it gives the spread."""
    ours = ours[..., : theirs.shape[-1]]
    error = ours.std(axis=0) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    gaps = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / error
    if not (gaps < _STANDARD_ERRORS).all():
        raise AssertionError(
            f"{name} disagrees with mcfilter by these standard errors [filter, state, statistic]:\n{gaps}"
        )
