"""The bilinear SDE (11) of Medewar and Sharma, whose gap to the exact SDE is the error of the embedding:

d xi = (A0 + A xi) dt + sum_j (D_j xi + L_j) dW_j
"""

from typing import ClassVar

import numpy as np

from mcfilter.blocks.expansion import Expansion, evaluated
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Traits
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.model.embedding import embed, lifted
from mcfilter.model.equations import Linearized
from mcfilter.trace.array import array_of, scalars
from mcfilter.trace.types import Scalar, Vector


class LiftedSde(Expansion[Vector]):
    """Not a filter: the lifted SDE, driven by the truth's own noise from the truth's own start."""

    is_ranked: ClassVar[bool] = False

    def traits(self) -> Traits:
        return Traits(takes_transitions=False)

    def prior(self, system: System, prior: Gaussian) -> Vector:
        assert system.truth is not None
        return array_of(lifted(scalars(system.truth.state - self.first_centre(system)), self.order))

    def predict(self, system: System, belief: Vector) -> Vector:
        assert system.truth is not None
        centre = scalars(self.first_centre(system))
        noises = embed(system.equations, centre, system.time, self.order).noises
        kicks = (
            evaluated(noise, belief).value * dw for noise, dw in zip(noises, system.truth.increments, strict=False)
        )

        def slope(values: Vector, time: Scalar) -> Linearized:
            return evaluated(embed(system.equations, centre, time, self.order).drift, values)

        return system.scheme.move(lambda *point: slope(*point).value, belief, sum(kicks, np.zeros(len(belief))), slope)

    def update(self, system: System, belief: Vector, sample: Sample) -> Vector:
        return belief

    def jump(self, system: System, belief: Vector, offset: Vector) -> Vector:
        return array_of(lifted(scalars(belief[: len(offset)] + offset), self.order))

    def estimate(self, system: System, belief: Vector) -> Gaussian:
        centre = self.first_centre(system)
        return Gaussian(centre + belief[: len(centre)], np.zeros((len(centre),) * 2))
