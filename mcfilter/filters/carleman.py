"""The linear minimum-variance filter of the Carleman embedding: equations (14) and (15) of Medewar and Sharma.

The monomials xi of state - centre obey d xi = (A0 + A xi) dt + sum_j (D_j xi + L_j) dW_j, seen through C0 + C xi.
This is Kalman's filter of that system, whose noise has the intensity

    sum_j (D_j xi + L_j)(D_j xi + L_j)^T + D_j P D_j^T
"""

from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.blocks.expansion import Expansion, evaluated
from mcfilter.blocks.gaussian import Gaussian, Normal, Rooted, mapped, root_of
from mcfilter.blocks.interface import Situation, Traits, Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.sigma_points import mean_sample_noise
from mcfilter.blocks.system import System
from mcfilter.blocks.updates import kalman_update
from mcfilter.model.embedding import Bilinear, embed, shear
from mcfilter.model.equations import Equations
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import monomial_count, monomials
from mcfilter.trace.array import array_of, scalars
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Matrix, Scalar, Vector


class Lifted(NamedTuple):
    monomials: Normal  # of state - centre
    moving_centre: Vector  # empty unless the centre follows the estimate


@lru_cache(maxsize=1)
def _embedding(equations: Equations, centre: tuple[Scalar, ...], time: Scalar, order: int) -> Bilinear:
    return embed(equations, centre, time, order)


class Carleman(Expansion[Lifted]):
    """Kalman filter of the bilinear system in all monomials up to `order`, with their full covariance."""

    about: Literal["origin", "equilibrium", "estimate"] = Field(default="origin", description="centre of the expansion")

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return self.about

    def traits(self) -> Traits:
        return Traits(takes_transitions=False, keeps_roots=True, order=self.order, resets_integrals=True)

    def prepare(self, situation: Situation) -> list[float]:
        """The centre, and then the exact mean and covariance of the monomials under the prior."""
        centre, size = super().prepare(situation), len(situation.prior_mean)
        basis, moments = monomials(size, self.order), CentralMoments(scalars(situation.prior_covariance))
        covariance = np.zeros((len(basis),) * 2)
        for row, column in zip(*np.triu_indices(len(basis)), strict=True):
            covariance[row, column] = moments.between(basis[row], basis[column])
        central = Gaussian(np.array([*map(moments, basis)], float), symmetrized(covariance))
        lifted = self._shifted(central, situation.prior_mean - centre)
        return [*centre, *lifted.mean.tolist(), *lifted.covariance.ravel().tolist()]

    def prior(self, system: System, prior: Gaussian) -> Lifted:
        size = len(prior.mean)
        count, moments = monomial_count(size, self.order), system.constants[size:]
        start = Gaussian(moments[:count], symmetrized(moments[count:].reshape(count, count)))
        held = Rooted(start.mean, root_of(start)) if system.needs_roots else start
        return Lifted(held, prior.mean if self.about == "estimate" else np.zeros(0))

    def predict(self, system: System, belief: Lifted) -> Lifted:
        lifted, scheme, intensity = belief.monomials, system.scheme, None
        for noise in self._embedded(system, belief, system.time).noises:
            loading, D = evaluated(noise, lifted.mean)
            own = symmetrized(D @ lifted.covariance @ D.T + np.outer(loading, loading))
            intensity = own if intensity is None else intensity + own
        if system.model.integrals:
            # The monomials of the first degree come first, and are the states themselves.
            scheme = replace(
                scheme, is_integral=np.pad(system.is_integral, (0, len(lifted.mean) - len(system.is_integral)))
            )
        step = scheme.step(
            lambda xi, _, time: evaluated(self._embedded(system, belief, time).drift, xi), lifted, intensity
        )
        return self._recentred(belief._replace(monomials=step.moved(lifted)))

    def update(self, system: System, belief: Lifted, sample: Sample) -> Update[Lifted]:
        sensor = evaluated(self._embedded(system, belief, system.time).observation, belief.monomials.mean)
        posterior, fit = kalman_update(belief.monomials, sample, sensor)
        updated = belief._replace(monomials=posterior)
        # A continuous update is the first half of a step, and the centre moves when the step ends.
        return Update(updated if system.continuous else self._recentred(updated), fit)

    def noise_of_sample(self, system: System, belief: Lifted) -> Matrix:
        return mean_sample_noise(system, self.estimate(system, belief))

    def jump(self, system: System, belief: Lifted, offset: Vector) -> Lifted:
        if self.about == "estimate":
            return belief._replace(moving_centre=belief.moving_centre + offset)
        return belief._replace(monomials=self._shifted(belief.monomials, offset))

    def reset_integrals(self, system: System, belief: Lifted) -> Lifted:
        is_kept = np.array(monomials(len(system.model.states), self.order)) @ system.is_integral == 0
        centre = belief.moving_centre * ~system.is_integral[: len(belief.moving_centre)]
        return Lifted(mapped(belief.monomials, np.zeros(len(is_kept)), np.diag(is_kept * 1.0)), centre)

    def estimate(self, system: System, belief: Lifted) -> Gaussian:
        centre = self._centre(system, belief)
        size = len(centre)
        return Gaussian(centre + belief.monomials.mean[:size], belief.monomials.covariance[:size, :size])

    def _centre(self, system: System, belief: Lifted) -> Vector:
        return belief.moving_centre if self.about == "estimate" else self.first_centre(system)

    def _embedded(self, system: System, belief: Lifted, time: Scalar) -> Bilinear:
        time = time if system.depends_on_time else system.time
        return _embedding(system.equations, tuple(scalars(self._centre(system, belief))), time, self.order)

    def _recentred(self, belief: Lifted) -> Lifted:
        if self.about != "estimate":
            return belief
        offset = belief.monomials.mean[: len(belief.moving_centre)]
        shifted = self._shifted(belief.monomials, -offset)
        shifted.mean[: len(offset)] = 0.0
        return Lifted(shifted, belief.moving_centre + offset)

    def _shifted(self, belief: Normal, offset: Vector) -> Normal:
        """The monomials of u + offset from those of u, one variable at a time because each such map is sparse."""
        for variable, by in enumerate(scalars(offset)):
            belief = mapped(belief, *map(array_of, shear(len(offset), self.order, variable, by)))
        return belief
