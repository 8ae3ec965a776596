"""What a kernel is compiled for, and which slot of each buffer holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfilter.compiler.stage import Stage
from mcfilter.filters.base import MAX_SCORED_COVARIANCE
from mcfilter.filters.gaussian import Gaussian
from mcfilter.filters.schemes import SCHEMES, Euler, Transition
from mcfilter.kernels.beliefs import Part
from mcfilter.model.equations import Signals
from mcfilter.model.model import Model, is_large_model, noise_count, sensor_count, structure
from mcfilter.model.symbols import SPAN
from mcfilter.trace.arrays import is_large
from mcfilter.trace.graph import Scalar, minimum
from mcfilter.trace.matrices import diagonal, triangle


def consecutive(**sizes: int) -> dict[str, range]:
    """Slots for each part in turn, and under "all" for the whole."""
    slots, start = {}, 0
    for name, size in sizes.items():
        slots[name] = range(start, start + size)
        start += size
    return slots | {"all": range(start)}


@dataclass(frozen=True)
class Side:
    """The truth's model or the filters', with the row of constants that holds from one event to the next."""

    model: Model = field(compare=False)
    is_looped: bool
    has_variances: bool  # its prior is large and diagonal, and comes as a vector
    _structure: tuple[Any, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_structure", structure(self.model))

    @property
    def states(self) -> int:
        return len(self.model.states)

    @property
    def _spread(self) -> Part:
        size, is_looped = self.states, self.is_looped
        return Part((size,), is_looped) if self.has_variances else Part.of_covariance(size, is_looped)

    @cached_property
    def constants(self) -> dict[str, range]:
        """The stage's own constants follow these."""
        sizes = {f"parameter {name}": int(np.size(value)) for name, value in sorted(self.model.parameters.items())}
        return consecutive(**sizes, jump=self.states, mean=self.states, covariance=self._spread.slots)

    def row(
        self, parameters: Mapping[str, Any], jump: ArrayLike, prior: Gaussian, own: Sequence[float] = ()
    ) -> NDArray[np.float64]:
        values = [np.ravel(parameters.get(name, default)) for name, default in sorted(self.model.parameters.items())]
        spread = triangle(prior.covariance) if self._spread.is_triangle else prior.covariance.ravel()
        return np.concatenate([*values, jump, prior.mean, spread, own], dtype=float)

    def read_parameters(self, stage: Stage) -> dict[str, Any]:
        return {
            name: Part(np.shape(value), self.is_looped and bool(np.ndim(value))).read(
                stage, "constants", self.constants[f"parameter {name}"].start
            )
            for name, value in sorted(self.model.parameters.items())
        }

    def read_vector(self, stage: Stage, buffer: str, slots: range) -> Any:
        return stage.read_array(buffer, slots.start, (len(slots),), self.is_looped and bool(slots))

    def read_prior(self, stage: Stage) -> Gaussian:
        spread = self._spread.read(stage, "constants", self.constants["covariance"].start)
        mean = self.read_vector(stage, "constants", self.constants["mean"])
        return Gaussian(mean, diagonal(spread) if self.has_variances else spread)

    def read_own(self, stage: Stage, count: int) -> Any:
        return stage.read_array("constants", len(self.constants["all"]), (count,), is_large(count))


@dataclass(frozen=True)
class Problem:
    """Equal problems share their kernels. No parameter value, prior or step length is part of one."""

    truth: Side
    filters: Side  # with estimated parameters as states
    scheme: str
    continuous: bool
    is_recording: bool = False
    needs_roots: bool = False
    noise_substeps: int = 1
    has_substeps: bool = False  # the truth takes several steps to each of the filters'
    sensor_law: str = "gaussian"
    sensors: tuple[int, ...] = ()  # those of the truth's that the filters see, unless that is all in order
    own_states: int = 0
    groups: tuple[tuple[int, ...], ...] = ()  # of states that are scored together, beside all of them

    @property
    def model(self) -> Model:
        return self.filters.model

    @property
    def states(self) -> int:
        return self.filters.states

    @property
    def observations(self) -> int:
        return sensor_count(self.model)

    def scheme_at(self, stage: Stage, model: Model) -> Euler:
        return (Transition if model._is_discrete else SCHEMES[self.scheme])(stage.time, stage.dt, model._summed)

    @cached_property
    def frame(self) -> dict[str, range]:
        """What a filter is handed for a step: by the simulation, or by a row of a recording."""
        if self.is_recording:
            return consecutive(sample=self.observations, present=self.observations, span=1)
        increments = (
            0 if self.truth.is_looped and self.states > MAX_SCORED_COVARIANCE else noise_count(self.truth.model)
        )
        return consecutive(
            truth=self.states, sample=self.observations, inputs=len(self.model.inputs), increments=increments
        )

    @cached_property
    def reading(self) -> dict[str, range]:
        """The inputs at one time, with their slopes over the `span` before it."""
        count = len(self.model.inputs)
        return consecutive(time=1, span=1, values=count, slopes=count)

    def signals(self, stage: Stage) -> Signals:
        if "inputs" not in stage.buffers:
            return lambda _: {}
        (end,), (span,), values, slopes, _ = (stage.read("inputs", slots) for slots in self.reading.values())

        def at(time: Scalar) -> dict[str, Scalar]:
            inputs = values + slopes * minimum(time - end, 0.0)  # after the last reading, it holds
            return dict(zip(self.model.inputs, inputs, strict=True)) | {SPAN.name: span}

        return at

    @property
    def has_readings(self) -> bool:
        return bool(self.model.inputs or self.model._summed)

    @cached_property
    def estimate(self) -> dict[str, range]:
        """What a filter hands back. Its `covariance`, if that is scored, follows these.

        For particles, `crowding` is one over their effective number, and `distinct` the count of their values.
        """
        fits = self.observations * self.is_recording
        return consecutive(
            crowding=1,
            distinct=1,
            mean=self.states,
            variance=self.states,
            innovations=fits,
            likelihood=int(self.is_recording),
            discounted=fits,
        )

    def covariance_slots(self, has_covariance: bool) -> int:
        """Where it is written out, its entries above the diagonal."""
        return has_covariance * (self.states**2 if self.filters.is_looped else self.states * (self.states - 1) // 2)


def side_of(model: Model, prior: Gaussian, *, is_truth: bool) -> Side:
    # The truth of a model without arrays is always written out: each seed's truth rests on that order of operations.
    return Side(model, is_large_model(model) and (model._is_indexed or not is_truth), prior.covariance.ndim == 1)
