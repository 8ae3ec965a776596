"""A Gaussian mixture of fixed size, whose components merge and split to follow a posterior with several modes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.errors import InputError
from mcfilter.filters.base import BuiltIn, Situation
from mcfilter.filters.carleman_gaussian import CarlemanGaussian, order_to_close
from mcfilter.filters.circular import centred_angles
from mcfilter.filters.gaussian import Fit, Gaussian, Sample, without_last
from mcfilter.filters.kalman import ROBUST, GaussianFilter
from mcfilter.filters.pace import reshaping_interval
from mcfilter.filters.reshaping import Components, bending_states, reshaped
from mcfilter.filters.system import System
from mcfilter.filters.ukf import Ukf
from mcfilter.filters.updates import assess
from mcfilter.model.embedding import MAX_ORDER
from mcfilter.model.model import Model
from mcfilter.trace.arrays import Array, as_array, elementwise, is_large, scalars
from mcfilter.trace.elementary import exp_of_moderate, log
from mcfilter.trace.graph import Scalar, if_finite, if_less, maximum, minimum, where
from mcfilter.trace.matrices import Matrix, Vector, diagonal, plus_outer, product, symmetrized
from mcfilter.trace.rows import column_sums, fold_rows, iterate, largest_entry, map_rows, sum_over, tabulate

_LEAST_WEIGHT = 1e-30
_MOST_STEPS_BETWEEN_RESHAPES = 32
_USUAL_RESHAPES = 0.25  # for each step; only the count of operations uses it
_MOST_CLOSED_ORDER = 6


class Mixed(NamedTuple):
    components: Components
    due: Scalar  # how many reshapings, at the next step
    age: Scalar  # the time since the last


@cache
def _is_closed(model: Model) -> bool:
    try:
        return not is_large(len(model.states)) and (order_to_close(model) or np.inf) <= _MOST_CLOSED_ORDER
    except InputError:
        return False


class Mixture(BuiltIn):
    """Gaussian mixture whose components split where the model bends, and merge where they overlap."""

    most_states: ClassVar[int] = 100

    components: int = Field(default=8, ge=1, le=64, description="number of Gaussians")
    of: Literal["auto", "ukf", "carleman-gaussian"] = Field(
        default="auto", description="each one's filter; auto takes carleman-gaussian where that is exact for the model"
    )
    order: int = Field(default=3, ge=1, le=MAX_ORDER, description="for carleman-gaussian, the highest degree kept")
    exact: bool = Field(default=True, description="for carleman-gaussian, take sines, cosines and exponentials exactly")
    robust: bool = ROBUST

    def inner(self, model: Model) -> GaussianFilter:
        if self.of == "ukf" or (self.of == "auto" and not _is_closed(model)):
            return Ukf()
        return CarlemanGaussian(order=self.order, about="estimate", exact=self.exact)

    def prepare(self, situation: Situation) -> list[float]:
        """The time between reshapings, and for each state whether a split along it can pay."""
        model = situation.equations.model
        self.inner(model).prepare(situation)
        bending = bending_states(model, situation.silent)
        interval = 0.0 if model._is_discrete or not bending else reshaping_interval(situation)
        return [interval, *(float(at in bending) for at in range(len(model.states)))]

    def prior(self, system: System, prior: Gaussian) -> Mixed:
        """Equal copies of it, which part ways all at once in the first step."""
        copies = Components(*tabulate(self.components, lambda _: (1 / self.components, *prior)))
        return Mixed(copies, float(self.components), 0.0)

    def _each(self, system: System, components: Components, function: Callable[[Gaussian], Any]) -> tuple[Array, ...]:
        return map_rows(
            lambda mean, covariance: tuple(function(Gaussian(system.fitted(mean), _read(system, covariance)))),
            *components[1:],
        )

    def predict(self, system: System, belief: Mixed) -> Mixed:
        components, due, age = belief
        if self.components > 2 and (bending := bending_states(system.model)):
            # A map spreads a component at once, so all may need to split. An SDE does so over many steps.
            rounds, usual = (self.components,) * 2 if system.model._is_discrete else (1, _USUAL_RESHAPES)
            interval = minimum(system.constants[0], _MOST_STEPS_BETWEEN_RESHAPES * system.dt)
            due = maximum(due, if_less(age + 0.49 * system.dt, interval, 0.0, float(rounds)))

            def once(left: Scalar, *parts: Array) -> tuple[object, ...]:
                return left - 1.0, left - 1.0, *reshaped(system, Components(*parts), bending, system.constants[1:])

            components = Components(*iterate(self.components, once, [due, *components], due, usual)[2:])
            age = where(due, 0.0, age) + system.dt
        inner = self.inner(system.model)
        moved = self._each(system, components, lambda own: inner.predict(system, own))
        return Mixed(Components(components.weights, *moved), 0.0, age)

    def update(self, system: System, belief: Mixed, sample: Sample) -> Mixed:
        inner, weights = self.inner(system.model), belief.components.weights

        def updated(own: Gaussian) -> tuple[object, ...]:
            taken = replace(sample)
            if system.has_varying_sensor_noise and not system.continuous:
                taken.noise = system.observation_noise(own.mean) + sample.discount
            mean, covariance = inner.update(system, own, taken)
            assert taken.fit is not None
            # A component for which the sensor has no value keeps its place, and loses its weight.
            is_valid = if_finite(taken.fit.log_likelihood, 1.0, 0.0)
            kept = (elementwise(where, is_valid, new, old) for new, old in zip((mean, covariance), own, strict=True))
            return where(is_valid, taken.fit.log_likelihood, -np.inf), *kept

        likelihoods, *rest = self._each(system, belief.components, updated)
        peak = fold_rows(lambda held, row: [maximum(likelihoods[row], held[0])], [-np.inf], likelihoods)[0]
        joint = (weights * elementwise(lambda own: exp_of_moderate(maximum(-300.0, own - peak)), likelihoods)).stored()
        mass = column_sums(joint)
        predicted, variances = self.expected(system, belief)
        sample.fit = Fit(assess(sample, predicted, diagonal(variances)).normalized_innovations, peak + log(mass))
        weights = elementwise(lambda weight: maximum(_LEAST_WEIGHT, weight / mass), joint)
        due = belief.due if system.continuous else maximum(belief.due, largest_entry(sample.present))
        return belief._replace(components=Components(weights, *rest), due=due)

    def expected(self, system: System, belief: Mixed) -> tuple[Vector, Vector]:
        inner = self.inner(system.model)
        means, variances = self._each(system, belief.components, lambda own: inner.expected(system, own))
        weights = belief.components.weights
        mean, departures = _centred(system, weights, means, variances, system.model.observed_angles)
        return mean, system.fitted(product(weights, departures * departures + variances))

    def jump(self, system: System, belief: Mixed, offset: Vector) -> Mixed:
        return belief._replace(components=belief.components._replace(means=belief.components.means + offset))

    def forget(self, system: System, belief: Mixed) -> Mixed:
        kept = self._each(system, belief.components, lambda own: without_last(own, system.model._summed))
        return belief._replace(components=Components(belief.components.weights, *kept))

    def estimate(self, system: System, belief: Mixed) -> Gaussian:
        weights, means, covariances = (part.stored() for part in belief.components)
        variances = covariances.view(means.shape, lambda row, state: (row, state, state))
        mean, departures = _centred(system, weights, means, variances, system.angles)

        def share(row: Any) -> Matrix:
            departure = system.fitted(departures[row])
            return plus_outer(_read(system, covariances[row]), departure, departure) * weights[row]

        return Gaussian(mean, system.fitted(sum_over(self.components, share)))


def _read(system: System, covariance: Matrix) -> Matrix:
    return system.fitted(covariance) if system._is_looped else symmetrized(scalars(covariance))


def _centred(
    system: System, weights: Array, means: Array, variances: Array, angles: Sequence[int]
) -> tuple[Vector, Array]:
    mean = system.fitted(product(weights, means))
    if not angles:
        return mean, means - mean
    circular, turned = centred_angles(means, lambda rows: product(weights, rows), variances)
    is_angle = as_array(np.isin(np.arange(len(mean)), angles) * 1.0)
    return system.fitted(elementwise(where, is_angle, circular, mean)), elementwise(
        where, is_angle, turned, means - mean
    )
