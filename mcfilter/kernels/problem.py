"""What a kernel is compiled for, and which slot of each buffer holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfilter.compiler.stage import Stage
from mcfilter.filters.gaussian import Gaussian
from mcfilter.filters.schemes import SCHEMES
from mcfilter.filters.system import System
from mcfilter.kernels.streams import Stream
from mcfilter.model.equations import Equations
from mcfilter.model.model import Model, structure
from mcfilter.trace.matrices import from_triangle, triangle


def consecutive(**sizes: int) -> dict[str, range]:
    """Slots for each part in turn, and under "all" for the whole."""
    slots, start = {}, 0
    for name, size in sizes.items():
        slots[name] = range(start, start + size)
        start += size
    return slots | {"all": range(start)}


@dataclass(frozen=True)
class Problem:
    """Equal layouts share their kernels. No parameter value, prior or step length is part of one."""

    true_model: Model = field(compare=False)
    model: Model = field(compare=False)  # the filters', which has estimated parameters as states
    scheme: str
    continuous: bool
    noise_substeps: int = 1
    is_recording: bool = False
    _structures: tuple[Any, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_structures", (structure(self.true_model), structure(self.model)))

    @property
    def states(self) -> int:
        return len(self.model.states)

    @property
    def observations(self) -> int:
        return len(self.model.observation)

    @property
    def covariances(self) -> int:
        return self.states * (self.states + 1) // 2

    @cached_property
    def frame(self) -> dict[str, range]:
        """What a filter is handed for a step: by the simulation, or by a row of a recording."""
        if self.is_recording:
            return consecutive(sample=self.observations, present=self.observations, span=1)
        return consecutive(truth=self.states, sample=self.observations, increments=self.true_model.diffusion.cols)

    @cached_property
    def estimate(self) -> dict[str, range]:
        """What a filter hands back."""
        innovations, likelihoods = (self.observations, 1) if self.is_recording else (0, 0)
        return consecutive(
            depleted=1, mean=self.states, covariance=self.covariances, innovations=innovations, likelihood=likelihoods
        )

    @cached_property
    def variance_slots(self) -> list[int]:
        return list(np.diag(from_triangle(self.estimate["covariance"], self.states)))

    @cached_property
    def constants(self) -> dict[str, range]:
        """A row that holds from one event to the next. A filter's own constants follow these."""
        return consecutive(
            parameters=len(self.true_model.parameters), jump=self.states, mean=self.states, covariance=self.covariances
        )

    def constants_row(
        self, parameters: Mapping[str, float], jump: ArrayLike, prior: Gaussian, own: Sequence[float] = ()
    ) -> NDArray[np.float64]:
        values = [parameters[name] for name in sorted(self.true_model.parameters)]
        return np.concatenate([values, jump, prior.mean, triangle(prior.covariance), own], dtype=float)

    def read_parameters(self, stage: Stage) -> dict[str, Any]:
        values = stage.read("constants", self.constants["parameters"])
        return dict(zip(sorted(self.true_model.parameters), values, strict=True))

    def read_gaussian(self, stage: Stage, buffer: str, slots: Mapping[str, range]) -> Gaussian:
        covariance = from_triangle(stage.read(buffer, slots["covariance"]), self.states)
        return Gaussian(stage.read(buffer, slots["mean"]), covariance)

    def system(self, stage: Stage, model: Model, stream: Stream) -> System:
        parameters = {name: value for name, value in self.read_parameters(stage).items() if name in model.parameters}
        scheme = SCHEMES[self.scheme](stage.time, stage.dt)
        return System(Equations(model, parameters), scheme, self.continuous, stream.normals)
