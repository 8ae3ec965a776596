"""A Gaussian sum filter (Alspach and Sorenson, 1972) of fixed size, whose components merge and split.

Each of K components is predicted and updated by a Gaussian filter, and a sample multiplies its weight by the density of
its innovation. The estimate is the mixture's mean and covariance. From four components on, the last is a scout.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.blocks import scout
from mcfilter.blocks.circular import centred
from mcfilter.blocks.cloud import LOWEST_LOG_WEIGHT
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Filter, Situation, Traits, Update
from mcfilter.blocks.kalman import ROBUST, GaussianFilter, without_integrals
from mcfilter.blocks.pace import reshaping_interval
from mcfilter.blocks.reshaping import Components, reshaped
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.sigma_points import mean_sample_noise
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.filters.carleman_gaussian import MAX_STATES, CarlemanGaussian, order_to_close
from mcfilter.filters.ukf import Ukf
from mcfilter.model.dependence import bending_states
from mcfilter.model.description import Description
from mcfilter.model.embedding import MAX_ORDER
from mcfilter.trace.control import iterate, map_rows
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Floats, Matrix, Scalar, Vector

_MOST_STEPS_BETWEEN_RESHAPES = 32
_USUAL_RESHAPES = 0.25  # for each step; only the count of operations uses it
# Past these, exact expectations would take longer to derive and to run than they are worth, and `auto` takes the UKF.
_MOST_CLOSED_ORDER, _MOST_CLOSED_STATES = 6, 14


class Mixed(NamedTuple):
    components: Components
    due: Scalar  # how many reshapings, at the next step
    age: Scalar  # the time since the last


@lru_cache(maxsize=64)
def _is_closed(model: Description) -> bool:
    try:
        return len(model.states) <= _MOST_CLOSED_STATES and (order_to_close(model) or math.inf) <= _MOST_CLOSED_ORDER
    except InputError:
        return False


def _each(components: Components, function: Callable[[Gaussian], Sequence[Floats | Scalar]]) -> tuple[Floats, ...]:
    return map_rows(lambda mean, covariance: tuple(function(Gaussian(mean, symmetrized(covariance)))), *components[1:])


class Mixture(Filter[Mixed]):
    """Gaussian mixture whose components split where the model bends, and merge where they overlap."""

    components: int = Field(default=12, ge=1, le=64, description="number of Gaussians")
    of: Literal["auto", "ukf", "carleman-gaussian"] = Field(
        default="auto", description="each one's filter; auto takes carleman-gaussian where that is exact for the model"
    )
    order: int = Field(default=3, ge=1, le=MAX_ORDER, description="for carleman-gaussian, the highest degree kept")
    exact: bool = Field(default=True, description="for carleman-gaussian, take sines, cosines and exponentials exactly")
    robust: bool = ROBUST

    def traits(self) -> Traits:
        return Traits(
            most_states=MAX_STATES,
            learns_noise=self.components > 2,
            gaussians=self.components,
            is_robust=self.robust,
            resets_integrals=True,
        )

    def inner(self, model: Description) -> GaussianFilter:
        if self.of == "ukf" or (self.of == "auto" and not _is_closed(model)):
            return Ukf()
        return CarlemanGaussian(order=self.order, about="estimate", exact=self.exact)

    def prepare(self, situation: Situation) -> list[float]:
        """The time between reshapings, whether a sensor bends, and for each state whether a split along it can pay."""
        model = situation.equations.model
        self.inner(model).prepare(situation)
        bending = bending_states(model, situation.silent)
        interval = 0.0 if model.is_discrete or not bending else reshaping_interval(situation)
        is_bent = float(bool(bending_states(model, situation.silent, sensors_only=True)))
        return [interval, is_bent, *(float(at in bending) for at in range(len(model.states)))]

    def _reshapes(self, system: System) -> bool:
        return self.components > 2 and bool(bending_states(system.model))

    def _has_scout(self, system: System) -> bool:
        return self.components > 3 and self._reshapes(system)

    def _counted(self, system: System, belief: Mixed) -> Components:
        return scout.trusted(belief.components) if self._has_scout(system) else belief.components

    def prior(self, system: System, prior: Gaussian) -> Mixed:
        """Equal copies of it, which part ways all at once in the first step."""
        copies = (np.broadcast_to(part, (self.components, *part.shape)) for part in prior)
        count = self.components - self._has_scout(system)
        weights = np.where(np.arange(self.components) < count, 1 / count, scout.LEAST_WEIGHT)
        return Mixed(Components(weights, *copies), float(self.components), 0.0)

    def _reshaped(self, system: System, components: Components, rounds: Scalar, usual: float) -> Components:
        """So many times, or until nothing pays."""
        reshape = scout.reshaped_with_scout if self._has_scout(system) else reshaped

        def once(left: Scalar, *parts: Floats) -> tuple[Scalar | Floats, ...]:
            has_changed, changed = reshape(Components(*parts), system.angles, system.constants[2:])
            return (left - 1.0) * has_changed, left - 1.0, *changed

        return Components(*iterate(once, [rounds, *components], most=self.components, start=rounds, trips=usual)[2:])

    def predict(self, system: System, belief: Mixed) -> Mixed:
        components, due, age = belief
        if self._reshapes(system):
            # A map spreads a component at once, so all may need to split. An SDE does so over many steps.
            rounds, usual = (self.components,) * 2 if system.model.is_discrete else (1, _USUAL_RESHAPES)
            interval = np.minimum(system.constants[0], _MOST_STEPS_BETWEEN_RESHAPES * system.dt)
            due = np.maximum(due, np.where(age + 0.49 * system.dt < interval, 0.0, rounds))  # type: ignore[assignment]
            whole, components = self.estimate(system, belief), self._reshaped(system, components, due, usual)
            if self._has_scout(system):
                components = scout.renewed(components, whole, system.angles, due * system.constants[2:].max())
            age = np.where(due > 0, 0.0, age) + system.dt  # type: ignore[assignment]
        inner = self.inner(system.model)
        return Mixed(
            Components(components.weights, *_each(components, lambda own: inner.predict(system, own))), 0.0, age
        )

    def update(self, system: System, belief: Mixed, sample: Sample) -> Update[Mixed]:
        inner = self.inner(system.model)

        def updated(prior: Gaussian) -> tuple[Floats, ...]:
            own = sample
            if system.has_varying_sensor_noise:
                noise = inner.noise_of_sample(system, prior)
                own = replace(sample, noise=noise if sample.discount is None else noise + sample.discount)
            posterior, fit = inner.update(system, prior, own)
            assert fit is not None
            # A component for which the sensor has no value keeps its place, and loses its weight.
            choices = zip((fit.log_likelihood, *posterior), (-math.inf, *prior), strict=True)
            return tuple(np.where(np.isfinite(fit.log_likelihood), new, old) for new, old in choices)  # type: ignore[call-overload]

        predicted = self._predicted_sensors(system, belief)
        components = belief.components
        if not system.continuous and self._reshapes(system) and bending_states(system.model, sensors_only=True):
            # The step's noise has widened each component since it was last split.
            rounds = self.components * system.constants[1] * sample.present.max()
            components = self._reshaped(system, components, rounds, self.components / 2)
        log_likelihoods, means, covariances = _each(components, updated)
        peak = log_likelihoods.max()
        joint = (
            components.weights
            / components.weights.sum()
            * np.exp(np.maximum(log_likelihoods - peak, LOWEST_LOG_WEIGHT))
        )
        weights = np.maximum(joint * (1.0 / joint.sum()), scout.LEAST_WEIGHT)
        fit = Fit(sample.fit(*predicted).normalized_innovations, peak + np.log(joint.sum()))
        due = belief.due if system.continuous else np.maximum(belief.due, sample.present.max())
        return Update(Mixed(Components(weights, means, covariances), due, belief.age), fit)

    def noise_of_sample(self, system: System, belief: Mixed) -> Matrix:
        return mean_sample_noise(system, self.estimate(system, belief))

    def predicted_sample(self, system: System, belief: Mixed) -> tuple[Vector, Vector]:
        inner, counted = self.inner(system.model), self._counted(system, belief)
        weights, (means, variances) = counted.weights, _each(counted, lambda own: inner.predicted_sample(system, own))
        mean, anomalies = centred(means, lambda rows: weights @ rows, system.model.observed_angles, variances)
        return mean, weights @ (anomalies * anomalies + variances)

    def _predicted_sensors(self, system: System, belief: Mixed) -> Gaussian:
        """The same with the whole covariance."""
        inner = self.inner(system.model)
        counted = self._counted(system, belief)
        weights = counted.weights
        means, spreads = _each(counted, lambda component: inner.predicted_sensors(system, component))
        variances = map_rows(np.diagonal, spreads)
        mean, anomalies = centred(means, lambda rows: weights @ rows, system.model.observed_angles, variances)
        return Gaussian(mean, symmetrized(anomalies.T * weights @ anomalies + np.tensordot(weights, spreads, 1)))

    def jump(self, system: System, belief: Mixed, offset: Vector) -> Mixed:
        return belief._replace(components=belief.components._replace(means=belief.components.means + offset))

    def reset_integrals(self, system: System, belief: Mixed) -> Mixed:
        kept = _each(belief.components, lambda own: without_integrals(system, own))
        return belief._replace(components=Components(belief.components.weights, *kept))

    def estimate(self, system: System, belief: Mixed) -> Gaussian:
        weights, means, covariances = counted = self._counted(system, belief)
        mean, anomalies = centred(means, lambda rows: weights @ rows, system.angles, counted.variances)
        return Gaussian(mean, symmetrized(anomalies.T * weights @ anomalies + np.tensordot(weights, covariances, 1)))
