"""What the systems built on Taylor polynomials share: an order and a centre."""

from typing import Literal

import numpy as np
from pydantic import Field

from mcfilter.filters.base import Filter, Situation
from mcfilter.filters.system import System
from mcfilter.model.embedding import MAX_ORDER, check_size
from mcfilter.model.equilibrium import stable_equilibrium
from mcfilter.trace.matrices import Vector, zeros


class Expansion(Filter):
    order: int = Field(3, ge=1, le=MAX_ORDER, description="highest degree kept")

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return "origin"

    def prepare(self, situation: Situation) -> list[float]:
        """The components of the centre that are not zero by construction."""
        equations, centre, start, _, own_states = situation
        check_size(len(centre), self.order)
        fixed_at_zero = 0
        if self.centring == "origin":
            # An estimated parameter stays centred on its prior mean: a model seldom makes sense at zero inertia.
            centre, fixed_at_zero = np.concatenate([np.zeros(own_states), centre[own_states:]]), own_states
        elif self.centring == "equilibrium":
            centre = stable_equilibrium(equations, centre, start, own_states)
        equations.check_finite(centre, start, self.order, f"the centre {tuple(centre.tolist())}")
        return centre[fixed_at_zero:].tolist()

    def first_centre(self, system: System) -> Vector:
        return np.concatenate([zeros(len(system.model.states) - len(system.constants)), system.constants])
