"""The linear minimum-variance filter of the Carleman embedding: equations (14) and (15) of the paper."""

from functools import lru_cache
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy import sparse

from mcfilter.filters.base import Situation
from mcfilter.filters.expansion import Expansion, prior_matrix
from mcfilter.filters.gaussian import Gaussian, Normal, Rooted, Sample, mapped, root_of
from mcfilter.filters.system import System
from mcfilter.filters.updates import condition_linear
from mcfilter.model.embedding import Bilinear, embed, shear
from mcfilter.model.equations import Equations, Linearized
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import monomial_count, monomials
from mcfilter.trace.arrays import Array, as_array, is_large, scalars
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Vector, from_triangle, plus_outer, product, sandwich, symmetrized, vector, zeros

# A lift's matrices are so sparse that writing it out pays well past the size at which other filters loop.
_MOST_WRITTEN_OUT = 35


class Lifted(NamedTuple):
    monomials: Normal  # of state - centre
    moving_centre: Vector  # empty unless the centre follows the estimate


def at(affine: Linearized, monomial_values: Vector) -> Linearized:
    """An affine part of the lifted system, evaluated at these monomials."""
    return Linearized(product(affine.jacobian, monomial_values, affine.value), affine.jacobian)


@lru_cache(maxsize=1)
def _embedding(equations: Equations, centre: tuple[Scalar, ...], time: Scalar, order: int) -> Bilinear:
    return embed(equations, centre, time, order)


class Carleman(Expansion):
    """Kalman filter of the bilinear system in all monomials up to `order`, with their full covariance."""

    keeps_roots: ClassVar[bool] = True

    about: Literal["origin", "equilibrium", "estimate"] = Field(default="origin", description="centre of the expansion")

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return self.about

    def prepare(self, situation: Situation) -> list[float]:
        """The centre, and then the exact mean and covariance of the monomials under the prior."""
        centre, size = super().prepare(situation), len(situation.prior_mean)
        basis, moments = monomials(size, self.order), CentralMoments(prior_matrix(situation).astype(object))
        pairs = (moments.between(left, right) for row, left in enumerate(basis) for right in basis[row:])
        mean, covariance = np.array([*map(moments, basis)], float), from_triangle(pairs, len(basis)).astype(float)
        for variable, by in enumerate((situation.prior_mean - centre).tolist()):
            constant, linear = (part.astype(float) for part in shear(size, self.order, variable, by))
            linear = sparse.csr_array(linear)
            mean, covariance = constant + linear @ mean, linear @ (linear @ covariance).T
        return [*centre, *mean.tolist(), *covariance.ravel().tolist()]

    def prior(self, system: System, prior: Gaussian) -> Lifted:
        size = len(prior.mean)
        count, constants = monomial_count(size, self.order), as_array(system.constants)
        covariance = constants.view((count, count), lambda row, column: (size + count + row * count + column,))
        held = scalars if count <= _MOST_WRITTEN_OUT and not system._is_looped else as_array
        start: Normal = Gaussian(held(constants[size : size + count]), symmetrized(held(covariance)))
        if system._needs_roots and not is_large(count):
            start = Rooted(start.mean, root_of(start))
        return Lifted(start, scalars(prior.mean) if self.about == "estimate" else zeros(0))

    def predict(self, system: System, belief: Lifted) -> Lifted:
        mean, covariance, intensity = belief.monomials.mean, belief.monomials.covariance, None
        for noise in self._embedded(system, belief, system.time).noises:
            loading = at(noise, mean).value
            intensity = plus_outer(sandwich(noise.jacobian, covariance, intensity), loading, loading)
        moved = system.scheme.propagate(
            lambda values, _, time: at(self._embedded(system, belief, time).drift, values), belief.monomials, intensity
        )
        return self._recentred(belief._replace(monomials=moved))

    def update(self, system: System, belief: Lifted, sample: Sample) -> Lifted:
        seen = at(self._embedded(system, belief, system.time).observation, belief.monomials.mean)
        updated = belief._replace(monomials=condition_linear(belief.monomials, sample, seen))
        # A continuous update is the first half of a step, and the centre moves when the step ends.
        return updated if system.continuous else self._recentred(updated)

    def jump(self, system: System, belief: Lifted, offset: Vector) -> Lifted:
        if self.about == "estimate":
            return belief._replace(moving_centre=belief.moving_centre + scalars(offset))
        return belief._replace(monomials=self._shifted(belief.monomials, offset))

    def forget(self, system: System, belief: Lifted) -> Lifted:
        own = len(system.model.states) - system.model._summed
        kept = vector(float(not any(exponents[own:])) for exponents in monomials(len(system.model.states), self.order))
        centre = vector(value if state < own else 0.0 for state, value in enumerate(belief.moving_centre))
        return Lifted(mapped(belief.monomials, kept * 0, np.diag(kept)), centre)

    def estimate(self, system: System, belief: Lifted) -> Gaussian:
        centre = self._centre(system, belief)
        size = len(centre)
        return Gaussian(centre + belief.monomials.mean[:size], belief.monomials.covariance[:size, :size])

    def _centre(self, system: System, belief: Lifted) -> Vector:
        return belief.moving_centre if self.about == "estimate" else self.first_centre(system)

    def _embedded(self, system: System, belief: Lifted, time: Scalar) -> Bilinear:
        time = time if system.depends_on_time else system.time
        return _embedding(system.equations, tuple(self._centre(system, belief)), time, self.order)

    def _recentred(self, belief: Lifted) -> Lifted:
        if self.about != "estimate":
            return belief
        offset = scalars(belief.monomials.mean[: len(belief.moving_centre)])
        shifted = self._shifted(belief.monomials, -offset)
        if not isinstance(shifted.mean, Array):
            shifted.mean[: len(offset)] = 0.0
        return Lifted(shifted, belief.moving_centre + offset)

    def _shifted(self, belief: Normal, offset: Vector) -> Normal:
        """The monomials of u + offset from those of u, one variable at a time because each such map is sparse."""
        for variable, by in enumerate(offset):
            belief = mapped(belief, *shear(len(offset), self.order, variable, by))
        return belief
