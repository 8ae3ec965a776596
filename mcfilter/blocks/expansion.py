"""What the systems built on Taylor polynomials share: an order and a centre."""

from typing import Literal

import numpy as np
from pydantic import Field

from mcfilter.blocks.interface import Belief, Filter, Situation
from mcfilter.blocks.system import System
from mcfilter.model.dependence import check_has_series
from mcfilter.model.embedding import MAX_ORDER, check_size
from mcfilter.model.equations import Linearized
from mcfilter.model.equilibrium import stable_equilibrium
from mcfilter.trace.array import array_of
from mcfilter.trace.types import Vector


def evaluated(affine: Linearized, monomials: Vector) -> Linearized:
    """An affine part of a lifted system, at these monomials."""
    offset, A = map(array_of, affine)
    return Linearized(A @ monomials + offset, A)


class Expansion(Filter[Belief]):
    order: int = Field(default=3, ge=1, le=MAX_ORDER, description="highest degree kept")

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return "origin"

    def prepare(self, situation: Situation) -> list[float]:
        """The centre."""
        check_has_series(situation.equations.model)
        equations, centre, start, _, own_states = situation
        check_size(len(centre), self.order)
        if self.centring == "origin":
            # An estimated parameter stays centred on its prior mean: a model seldom makes sense at zero inertia.
            centre = np.concatenate([np.zeros(own_states), centre[own_states:]])
        elif self.centring == "equilibrium":
            scales = np.maximum(np.abs(centre) / 2, np.sqrt(situation.prior_covariance.diagonal()))
            centre = stable_equilibrium(equations, centre, start, own_states, np.where(scales > 0, scales, 1.0))
        equations.check_finite(centre, start, self.order, f"the centre {str(tuple(centre.tolist()))[:200]}")
        return centre.tolist()

    def first_centre(self, system: System) -> Vector:
        """The origin's zeros are written as such, so that the terms which they cancel are never computed."""
        size, known = len(system.model.states), system.own_states * (self.centring == "origin")
        return np.concatenate([np.zeros(known), system.constants[known:size]])
