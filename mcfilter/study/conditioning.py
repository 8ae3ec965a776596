"""How far a prior's variance lies above its sensors', which decides how a filter must hold its covariance."""

from functools import lru_cache

import numpy as np

from mcfilter.filters.base import Filter, option
from mcfilter.filters.carleman import Carleman
from mcfilter.model.equations import Equations
from mcfilter.model.model import is_large_model, sensor_count
from mcfilter.model.polynomials import monomial_count
from mcfilter.model.symbols import Field
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.priors import variances_of
from mcfilter.trace.arrays import is_large

# A covariance loses about this ratio times 1e-16 of its small variances to rounding.
_NEEDS_ROOTS, _DOUBTFUL, _BEYOND_ROOTS = 1e9, 1e12, 1e26
_NUDGE = 1e-4
_PROBES = 8


@lru_cache(maxsize=64)
def sharpness(case: Case) -> float:
    """The largest ratio of what the prior leaves open in a sensor to that sensor's noise, over the first few steps."""
    model, mean, dt = case.model, case.prior.mean, case.settings.dt
    equations = Equations(model, case.epochs(known_only=True)[0].parameters)
    deviations = np.sqrt(variances_of(case.prior))
    signs = (
        np.eye(len(mean)) if len(mean) <= _PROBES else np.random.default_rng(0).choice([-1, 1], (_PROBES, len(mean)))
    )

    def change(field: Field, offset: np.ndarray) -> np.ndarray:
        """By a nudge that is small beside the mean, so that a vague prior does not leave the model's range."""
        reach = np.max(np.abs(offset) / np.where(mean != 0, np.abs(mean), np.inf), initial=1.0)
        ends = [equations.numbers(field, mean + side * _NUDGE / reach * offset, case.start) for side in (1, -1)]
        return (ends[0] - ends[1]) * reach / (2 * _NUDGE)

    columns = np.array([equations.numbers(field, mean, case.start) for field in model._sensor_noise])
    noise = (columns[0] if len(columns) == 1 else columns.diagonal()) / (dt if case.continuous else 1)
    ratios = [0.0]
    with np.errstate(all="ignore"):
        for offset in signs * deviations:
            for _ in range(min(len(mean), 4)):
                ratios += (change(model._sensors, offset) ** 2 / noise).tolist()
                moved = change(model._motion, offset)
                offset = moved if model._is_discrete else offset + moved * dt
    return float(np.max(np.array(ratios)[np.isfinite(ratios)]))


def needs_roots(case: Case) -> bool:
    return not is_large_model(case.model) and sharpness(case) > _NEEDS_ROOTS


def _lifts_to_large(case: Case, filter_: Filter) -> bool:
    return isinstance(filter_, Carleman) and is_large(monomial_count(len(case.model.states), filter_.order))


def warn_of_conditioning(case: Case) -> None:
    """One state and one sensor need no more than Joseph's form."""
    if (ratio := sharpness(case)) <= _DOUBTFUL:
        return
    is_scalar = len(case.model.states) == sensor_count(case.model) == 1
    for spec, filter_ in case.filters.items():
        is_kept = (
            option(filter_, "keeps_roots") and not is_large_model(case.model) and not _lifts_to_large(case, filter_)
        )
        is_safe = (
            is_kept or (is_scalar and option(filter_, "most_states")) or filter_.is_optimal or not filter_.is_ranked
        )
        if not is_safe or ratio > _BEYOND_ROOTS:
            notify(
                "conditioning",
                f"{case.place}the prior's variance is {ratio:.0e} times a sensor's, and rounding may spoil {spec}'s "
                "results. Narrow the prior",
                case.name,
                spec,
            )
