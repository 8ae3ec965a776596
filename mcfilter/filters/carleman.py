"""The linear minimum-variance filter of the Carleman embedding: equations (14) and (15) of the paper."""

from typing import Literal, NamedTuple

from pydantic import Field

from mcfilter.filters.expansion import Expansion
from mcfilter.filters.gaussian import Gaussian, Sample, condition_linear
from mcfilter.filters.system import System
from mcfilter.model.embedding import Bilinear, embed, shear
from mcfilter.model.equations import Linearized
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import monomials
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Vector, from_triangle, plus_outer, sandwich, vector, zeros


class Lifted(NamedTuple):
    monomials: Gaussian  # of state - centre
    moving_centre: Vector  # empty unless the centre follows the estimate


def at(affine: Linearized, monomial_values: Vector) -> Linearized:
    """An affine part of the lifted system, evaluated at these monomials."""
    return Linearized(affine.value + affine.jacobian @ monomial_values, affine.jacobian)


class Carleman(Expansion):
    """Kalman filter of the bilinear system in all monomials up to `order`, with their full covariance."""

    about: Literal["origin", "equilibrium", "estimate"] = Field("origin", description="centre of the expansion")

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return self.about

    def prior(self, system: System, prior: Gaussian) -> Lifted:
        basis, moments = monomials(len(prior.mean), self.order), CentralMoments(prior.covariance)
        pairs = (moments.between(left, right) for row, left in enumerate(basis) for right in basis[row:])
        about_mean = Gaussian(vector(map(moments, basis)), from_triangle(pairs, len(basis)))
        if self.about == "estimate":
            return Lifted(about_mean, prior.mean)
        return Lifted(self._shifted(about_mean, prior.mean - self.first_centre(system)), zeros(0))

    def predict(self, system: System, belief: Lifted) -> Lifted:
        mean, covariance = belief.monomials
        intensity = zeros(*covariance.shape)
        for noise in self._embedded(system, belief, system.time).noises:
            loading = at(noise, mean).value
            intensity = sandwich(noise.jacobian, covariance, plus_outer(intensity, loading, loading))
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
            return belief._replace(moving_centre=belief.moving_centre + offset)
        return belief._replace(monomials=self._shifted(belief.monomials, offset))

    def estimate(self, system: System, belief: Lifted) -> Gaussian:
        centre = self._centre(system, belief)
        size = len(centre)
        return Gaussian(centre + belief.monomials.mean[:size], belief.monomials.covariance[:size, :size])

    def _centre(self, system: System, belief: Lifted) -> Vector:
        return belief.moving_centre if self.about == "estimate" else self.first_centre(system)

    def _embedded(self, system: System, belief: Lifted, time: Scalar) -> Bilinear:
        return embed(system.equations, self._centre(system, belief), time, self.order)

    def _recentred(self, belief: Lifted) -> Lifted:
        if self.about != "estimate":
            return belief
        offset = belief.monomials.mean[: len(belief.moving_centre)]
        shifted = self._shifted(belief.monomials, -offset)
        shifted.mean[: len(offset)] = 0.0
        return Lifted(shifted, belief.moving_centre + offset)

    def _shifted(self, belief: Gaussian, offset: Vector) -> Gaussian:
        """The monomials of u + offset from those of u, one variable at a time because each such map is sparse."""
        for variable, by in enumerate(offset):
            constant, linear = shear(len(offset), self.order, variable, by)
            belief = Gaussian(constant + linear @ belief.mean, sandwich(linear, belief.covariance))
        return belief
