"""What a kernel is compiled for, and which slot of each buffer holds what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from itertools import repeat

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
from mcfilter.model.symbols import SPAN, input_time_of
from mcfilter.trace.graph import Value, if_less, minimum
from mcfilter.trace.types import Floats, Scalar, Vector

_A_MOMENT = 1e-3  # of a step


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
    LIVE = "one lane, with its latest estimate and covariance, and the sum of its log-likelihoods"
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
    has_rates: bool = False  # the sensors have intervals of their own
    has_losses: bool = False  # of samples, by chance
    has_input_rates: bool = False
    held: tuple[bool, ...] = ()  # for each input, whether the filters keep it level between its samples
    is_proper: bool = False  # the proper scores are summed too
    has_endings: bool = False  # each group's last error is kept
    has_exact_sensors: bool = False  # some have no noise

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
            truth=self.states,
            mode=bool(self.model.modes),
            sample=self.observations,
            present=self.observations * (self.has_rates or self.has_losses),
            inputs=len(self.model.inputs),
            increments=increments,
        )

    @cached_property
    def reading(self) -> dict[str, range]:
        """The inputs at one `time`, which is `span` after the last. Each is a line that `ends` at its value; the slope
        of a held one is its value until then. `lasting` is the `input_time` of each.
        """
        count = len(self.model.inputs)
        return consecutive(time=1, span=1, ends=count * self.has_input_rates, lasting=count, values=count, slopes=count)

    def signals(self, stage: Buffers, now: Scalar) -> Signals | None:
        reading = read_scalars(stage, "inputs", self.reading["all"]) if self.has_readings else None
        return None if reading is None else self.signals_of(reading, now, stage.dt)

    def signals_of(self, reading: Sequence[Value], now: Scalar, dt: Scalar) -> Signals:
        """A held input keeps, for a whole step, the value that it has `now`. After the last reading, all hold."""
        (time,), (span,), ends, lasting, values, slopes, _ = (
            reading[own.start : own.stop] for own in self.reading.values()
        )
        names = self.model.inputs

        def at(when: Value) -> dict[str, Value]:
            found = {SPAN.name: span} | dict(zip(map(input_time_of, names), lasting, strict=True))
            for name, is_held, end, value, slope in zip(
                names, self.held, ends or repeat(time), values, slopes, strict=False
            ):
                found[name] = (
                    if_less(now + _A_MOMENT * dt, end, slope, value)
                    if is_held
                    else value + slope * minimum(when - end, 0.0)
                )
            return found

        return at

    def inputs_at(self, readings: Floats, times: Floats, lengths: Floats) -> Floats:
        """The same in plain numbers, from readings [..., time, slot]."""
        parts = ("ends" if self.has_input_rates else "time", "values", "slopes")
        ends, values, slopes = (readings[..., self.reading[part]] for part in parts)
        held = np.where((times + _A_MOMENT * lengths)[:, None] < ends, slopes, values)
        return np.where(self.held, held, values + slopes * np.minimum(times[:, None] - ends, 0.0))

    @property
    def fills_readings(self) -> bool:
        """Whether some input is a line towards a sample that comes after the next reading."""
        return self.has_input_rates and not all(self.held)

    @property
    def has_readings(self) -> bool:
        return bool(self.model.inputs or self.model.integrals)

    @cached_property
    def estimate(self) -> dict[str, range]:
        """What a filter hands back. Its `covariance`, if that is scored, follows these.

        Of particles, `crowding` is one over their effective number, and `mass` is the sum of their weights.
        `distinct` and `lost_share` are as in `particle_health`.
        """
        fits = self.observations * self.is_recording
        return consecutive(
            crowding=1,
            distinct=1,
            mass=1,
            mean=self.states,
            variance=self.states,
            modes=self.model.modes,
            innovations=fits,
            likelihood=int(self.is_recording),
            discounted=fits,
            lost_share=int(self.is_recording),
        )

    @property
    def covariance(self) -> Layout:
        return Layout((self.states,) * 2, is_symmetric=self.task is not Task.LIVE)
