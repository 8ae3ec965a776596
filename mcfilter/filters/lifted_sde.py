"""The bilinear SDE (11) itself, whose gap to the exact SDE is the error of the embedding."""

from typing import ClassVar

from mcfilter.filters.carleman import at
from mcfilter.filters.expansion import Expansion
from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.system import System
from mcfilter.model.embedding import embed, lifted
from mcfilter.model.equations import Linearized
from mcfilter.trace.arrays import scalars
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Vector, zeros


class LiftedSde(Expansion):
    """Not a filter: the lifted SDE, driven by the truth's own noise from the truth's own start."""

    is_ranked: ClassVar[bool] = False

    def prior(self, system: System, prior: Gaussian) -> Vector:
        return lifted(scalars(system._true_state) - self.first_centre(system), self.order)

    def predict(self, system: System, belief: Vector) -> Vector:
        assert system._true_increments is not None
        centre = self.first_centre(system)
        noises = embed(system.equations, centre, system.time, self.order).noises
        kicks = (at(noise, belief).value * dw for noise, dw in zip(noises, system._true_increments, strict=False))

        def slope(values: Vector, time: Scalar) -> Linearized:
            return at(embed(system.equations, centre, time, self.order).drift, values)

        return system.scheme.move(lambda *point: slope(*point).value, belief, sum(kicks, zeros(len(belief))), slope)

    def update(self, system: System, belief: Vector, sample: Sample) -> Vector:
        return belief

    def jump(self, system: System, belief: Vector, offset: Vector) -> Vector:
        return lifted(belief[: len(offset)] + scalars(offset), self.order)

    def estimate(self, system: System, belief: Vector) -> Gaussian:
        centre = self.first_centre(system)
        return Gaussian(centre + belief[: len(centre)], zeros(len(centre), len(centre)))
