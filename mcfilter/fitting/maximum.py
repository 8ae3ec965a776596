"""A likelihood's maximum from several starts, with its standard errors and the other maxima that were found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mcfilter.fitting.climbing import LocalMaximum, climb
from mcfilter.fitting.coordinates import FLAT, SAME
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.rough import RERUNS, Surveyed, survey
from mcfilter.fitting.starts import from_given_start, from_start, further_starts
from mcfilter.fitting.surface import believing
from mcfilter.fitting.uncertainty import FitWarning, Uncertainty, boundary_sides, uncertainty
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats, Integers

_Z95 = float(ndtri(0.975))
_TIE = 0.01  # between the log-likelihoods of two maxima, of which that of the earlier start is then taken
_ROUGH_TIE = 1.0
_NOISY = 1.5  # the Monte Carlo error of one log-likelihood


@dataclass(frozen=True)
class Maximum:
    """The result of one search."""

    objective: Objective
    best: LocalMaximum
    ends: list[LocalMaximum]  # where each start led
    uncertainty: Uncertainty
    is_rough: bool
    noise: float  # the Monte Carlo error of one log-likelihood
    monte_carlo_errors: Floats | None  # of the coordinates, for a filter that draws

    @property
    def estimates(self) -> Floats:
        return self.objective.coordinates.values(self.best.point)

    @property
    def values(self) -> dict[str, float]:
        """The estimates, by their names in the model."""
        return dict(zip(self.objective.function._names.values(), self.estimates.tolist(), strict=True))

    @cached_property
    def fitted_cases(self) -> list[Case]:
        """Each recording's, at the estimates."""
        return [believing(case, self.values) for case in self.objective.function._cases]

    @cached_property
    def deviations(self) -> Floats:
        """The standard errors of the coordinates."""
        return np.sqrt(self.uncertainty.covariance.diagonal())

    @property
    def columns(self) -> dict[str, Floats]:
        """Those of `Fit.parameters`."""
        coordinates = self.objective.coordinates
        slopes = coordinates.slopes(self.best.point)
        columns = {
            "estimate": self.estimates,
            "se": self.deviations * slopes,
            "low": coordinates.values(self.best.point - _Z95 * self.deviations),
            "high": coordinates.values(self.best.point + _Z95 * self.deviations),
        }
        if self.monte_carlo_errors is not None:
            columns["mc_se"] = self.monte_carlo_errors * slopes
        return columns

    @property
    def warnings(self) -> list[FitWarning]:
        warnings = list(self.uncertainty.warnings)
        if not self.best.is_converged:
            message = "the fit did not converge, so this may be no maximum. Start nearer, or fix a parameter"
            warnings.append(FitWarning("convergence", message))
        if self.is_rough and self.noise > _NOISY:
            message = (
                f"one log-likelihood has a Monte Carlo error of {self.noise:.2g}, which blurs the fit. "
                "Use more particles"
            )
            warnings.append(FitWarning("monte-carlo", message))
        return warnings


def _monte_carlo_noise(objective: Objective, point: Floats) -> float:
    if not objective.draws:
        return 0.0
    noise = float(np.std([objective.at(point) for _ in objective.reruns(range(RERUNS))], ddof=1))
    return noise if SAME < noise < math.inf else 0.0


def _preferred(ends: Sequence[LocalMaximum], tie: float) -> LocalMaximum:
    """The first that is as high as any, and if possible one that has converged."""
    highest = max(end.log_likelihood for end in ends)
    tied = [end for end in ends if end.log_likelihood >= highest - tie]
    return next((end for end in tied if end.is_converged), tied[0])


def _surveyed(objective: Objective, near: LocalMaximum, sides: Integers) -> Surveyed:
    """A polynomial cannot follow a plateau, so the parameters on their boundaries stay where they are."""
    is_varied = (sides == 0) | ~objective.is_positive
    errors = np.full(len(sides), math.nan)
    if not is_varied.any():
        return Surveyed(near, errors)
    block = np.ix_(is_varied, is_varied)
    part = near._replace(point=near.point[is_varied], information=near.information[block])
    log_likelihoods = objective.with_fixed(near.point, is_varied)
    found, errors[is_varied] = survey(
        log_likelihoods, part, objective.is_positive[is_varied], objective.function._reseed
    )
    point = near.point.copy()
    point[is_varied] = found.point
    information = np.zeros_like(near.information)
    information[block] = found.information
    return Surveyed(found._replace(point=point, information=information), errors)


def maximize(
    objective: Objective,
    starts: Sequence[Floats],
    further: int = 0,
    advance: Callable[[], None] = lambda: None,
) -> Maximum:
    """Climbs from the points `starts`, and from so many `further` ones. `advance` is called after each climb.

    Of maxima that are equally high, it takes the one that the earliest start leads to.
    """
    ends = [from_given_start(objective, starts[0])]
    advance()
    for start in [*starts[1:], *further_starts(objective, starts[0], ends[0], further)]:
        ends.append(from_start(objective, start, ends[0]))
        advance()

    highest = _preferred(ends, 0.0)
    is_rough = objective.is_rough_at(highest.point)
    noise = _monte_carlo_noise(objective, highest.point)
    best = _preferred(ends, _ROUGH_TIE + 2 * noise if is_rough else _TIE)

    errors = None
    if is_rough:
        best, errors = _surveyed(objective, best, boundary_sides(objective, best, FLAT))
        noise = _monte_carlo_noise(objective, best.point)
    elif objective.draws:
        reruns = objective.reruns(range(1, RERUNS))
        points = [best.point, *(climb(objective, best.point, objective.is_positive).point for _ in reruns)]
        errors = np.std(points, axis=0, ddof=1)
    sides = boundary_sides(objective, best, FLAT + 2 * noise if is_rough else FLAT)
    return Maximum(objective, best, ends, uncertainty(objective, best.information, sides), is_rough, noise, errors)
