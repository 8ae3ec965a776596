"""What a kernel is compiled for, and which slot of each buffer holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_SCORED_COVARIANCE
from mcfilter.blocks.schemes import SCHEMES, Euler, Transition
from mcfilter.compiler.choices import Order, truth_order
from mcfilter.compiler.stage import Buffers, Layout, read_scalars, read_vector
from mcfilter.kernels.streams import KEY_SLOTS
from mcfilter.model.description import Description, noise_count, sensor_count, structure
from mcfilter.model.equations import Signals
from mcfilter.model.symbols import INPUT_TIME, SPAN
from mcfilter.trace.graph import Value, minimum
from mcfilter.trace.types import Floats, Scalar, Vector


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

    model: Description = field(compare=False)
    has_variances: bool  # its prior is diagonal, and comes as a vector
    _structure: tuple[object, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_structure", structure(self.model))

    @property
    def states(self) -> int:
        return len(self.model.states)

    @property
    def _spread(self) -> Layout:
        return Layout((self.states,)) if self.has_variances else Layout((self.states,) * 2, is_symmetric=True)

    @cached_property
    def constants(self) -> dict[str, range]:
        """The stage's own constants follow these."""
        sizes = {f"parameter {name}": int(np.size(value)) for name, value in sorted(self.model.parameters.items())}
        return consecutive(**sizes, key=KEY_SLOTS, jump=self.states, mean=self.states, covariance=self._spread.slots)

    def row(
        self,
        parameters: Mapping[str, ArrayLike],
        jump: ArrayLike,
        prior: Gaussian,
        key: ArrayLike = (0.0,) * KEY_SLOTS,
        own: Sequence[float] = (),
    ) -> Floats:
        values = [np.ravel(parameters.get(name, default)) for name, default in sorted(self.model.parameters.items())]
        spread = prior.covariance if prior.covariance.ndim == len(self._spread.shape) else np.diag(prior.covariance)
        spread = spread[np.triu_indices(self.states)] if self._spread.is_packed else spread.ravel()
        return np.concatenate([*values, key, jump, prior.mean, spread, own], dtype=float)

    def read_parameters(self, stage: Buffers) -> dict[str, Value]:
        return {
            name: stage.read("constants", self.constants[f"parameter {name}"].start, Layout(np.shape(value)))
            for name, value in sorted(self.model.parameters.items())
        }

    def read_prior(self, stage: Buffers) -> Gaussian:
        spread = stage.read("constants", self.constants["covariance"].start, self._spread)
        mean = read_vector(stage, "constants", self.constants["mean"])
        return Gaussian(mean, np.diag(spread) if self.has_variances else spread)

    def read_own(self, stage: Buffers, count: int) -> Vector:
        return stage.read("constants", len(self.constants["all"]), Layout((count,)))


class Task(Enum):
    SIMULATION = "realizations in the lanes, each with its estimates"
    RECORDING = "one lane, with its estimates"
    LIKELIHOOD = "one lane, with the sum of its log-likelihoods alone"
    LIKELIHOODS = "the same, with other constants in each lane"


@dataclass(frozen=True)
class Problem:
    """Equal problems share their kernels. No parameter value, prior or step length is part of one."""

    truth: Side
    filters: Side  # with estimated parameters as states
    scheme: str
    continuous: bool
    task: Task = Task.SIMULATION
    needs_roots: bool = False
    own_states: int = 0
    is_fused: bool = False  # every step ends in a sample and none in an event, so one stage takes both
    noise_substeps: int = 1
    has_substeps: bool = False  # the truth takes several steps to each of the filters'
    sensor_law: str = "gaussian"
    sensors: tuple[int, ...] = ()  # those of the truth's that the filters see, unless that is all in order
    groups: tuple[tuple[int, ...], ...] = ()  # of states that are scored together, beside all of them
    is_proper: bool = False  # the proper scores are summed too
    has_endings: bool = False  # each group's last error is kept

    @property
    def model(self) -> Description:
        return self.filters.model

    @property
    def states(self) -> int:
        return self.filters.states

    @property
    def observations(self) -> int:
        return sensor_count(self.model)

    @property
    def is_recording(self) -> bool:
        return self.task is not Task.SIMULATION

    @property
    def truth_order(self) -> Order:
        return truth_order(self.truth.states, sensor_count(self.truth.model), self.truth.model.is_indexed)

    def seen(self, rows: Floats) -> Floats:
        """Of a row for each of the truth's sensors, those that the filters are sent."""
        return rows[list(self.sensors)] if self.sensors else rows

    def scheme_at(self, time: Scalar, dt: Scalar, model: Description) -> Euler:
        is_integral = np.arange(len(model.states))[::-1] < model.integrals if model.integrals else None
        return (Transition if model.is_discrete else SCHEMES[self.scheme])(time, dt, is_integral)

    @cached_property
    def frame(self) -> dict[str, range]:
        """What a filter is handed for a step: by the simulation, or by a row of a recording."""
        if self.is_recording:
            return consecutive(sample=self.observations, present=self.observations, span=int(self.continuous))
        increments = noise_count(self.truth.model) if self.states <= MAX_SCORED_COVARIANCE else 0
        return consecutive(
            truth=self.states, sample=self.observations, inputs=len(self.model.inputs), increments=increments
        )

    @cached_property
    def reading(self) -> dict[str, range]:
        """The inputs at one time, with their slopes over the `span` before it, and the `input_time` of that span."""
        count = len(self.model.inputs)
        return consecutive(time=1, span=1, input_time=1, values=count, slopes=count)

    def signals(self, stage: Buffers) -> Signals | None:
        return self.signals_of(read_scalars(stage, "inputs", self.reading["all"])) if self.has_readings else None

    def signals_of(self, reading: Sequence[Value]) -> Signals:
        (end,), (span,), (input_time,), values, slopes, _ = (
            reading[slots.start : slots.stop] for slots in self.reading.values()
        )

        def at(time: Value) -> dict[str, Value]:
            since = minimum(time - end, 0.0)  # after the last reading, it holds
            inputs = zip(self.model.inputs, values, slopes, strict=True)
            spans = {SPAN.name: span, INPUT_TIME.name: input_time}
            return {name: value + slope * since for name, value, slope in inputs} | spans

        return at

    def inputs_at(self, readings: Floats, times: Floats) -> Floats:
        """The same in plain numbers, from readings [..., time, slot]."""
        end, values, slopes = (readings[..., self.reading[part]] for part in ("time", "values", "slopes"))
        return values + slopes * np.minimum(times[:, None] - end, 0.0)

    @property
    def has_readings(self) -> bool:
        return bool(self.model.inputs or self.model.integrals)

    @cached_property
    def estimate(self) -> dict[str, range]:
        """What a filter hands back. Its `covariance`, if that is scored, follows these.

        Of particles, `crowding` is one over their effective number, `distinct` counts their values up to enough,
        and `mass` is the sum of their weights.
        """
        fits = self.observations * self.is_recording
        return consecutive(
            crowding=1,
            distinct=1,
            mass=1,
            mean=self.states,
            variance=self.states,
            innovations=fits,
            likelihood=int(self.is_recording),
            discounted=fits,
        )

    @property
    def covariance(self) -> Layout:
        return Layout((self.states,) * 2, is_symmetric=True)
