"""A cloud of particles with the truth planted in it: conditional sequential Monte Carlo (Andrieu, Doucet and
Holenstein, 2010). A lane is a particle, and each stage is called once for each realization.

The particles move and are weighed by the truth's own law, and one slot follows the truth itself. Given the samples and
the cloud, the truth is then particle k with probability w_k. So with m and V the cloud's mean and variance, the mean of
V is a floor under any filter's mean squared error, and (estimate - m)^2 + V is unbiased for a filter's own.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcfilter.blocks.circular import wrap
from mcfilter.blocks.cloud import LOWEST_LOG_WEIGHT, drawn
from mcfilter.blocks.guiding import Guide
from mcfilter.blocks.modes import drawn_mode, in_mode, prior_chances, switched
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.compiler.slots import REALIZATION, SUBSTEP, WIDTH, Buffer
from mcfilter.compiler.stage import Buffers, read_scalars, read_vector
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.kernels.sensor_laws import LOG_DENSITIES
from mcfilter.kernels.streams import STREAM_SLOTS, Stream, seeded
from mcfilter.kernels.truth_stages import LARGEST, is_due, own_constants, witness_slots
from mcfilter.model.description import noise_count, positions, reads_state
from mcfilter.model.equations import Equations
from mcfilter.trace.array import array_of
from mcfilter.trace.control import largest, total
from mcfilter.trace.elementary import exp_of_moderate, floor
from mcfilter.trace.graph import Level, Value, if_less, maximum
from mcfilter.trace.linalg import Factors, factored, is_diagonal
from mcfilter.trace.types import Scalar, Vector
from mcfilter.trace.ufuncs import elementwise


def sensing_inputs(problem: Problem) -> list[int]:
    """The inputs that depend on the true state, and so are sensors too."""
    model = problem.truth.model
    return [at for at, block in enumerate(model.signals) if reads_state(model, (block,))]


@dataclass(frozen=True)
class CloudShape:
    problem: Problem
    is_guided: bool

    @cached_property
    def slots(self) -> dict[str, range]:
        """Of a particle. `signal` is its mean over a step of a continuous sensor, without noise."""
        signal = self.problem.observations * self.problem.continuous
        return consecutive(
            stream=STREAM_SLOTS,
            weight=1,
            log_weight=1,
            position=self.problem.truth.states,
            mode=bool(self.problem.truth.model.modes),
            sensed_mode=bool(self.problem.truth.model.modes and signal),
            signal=signal,
        )

    @cached_property
    def summary(self) -> dict[str, range]:
        """Of the whole cloud, over the filters' states. `offset` is its mean less the truth."""
        states = self.problem.states
        return consecutive(crowding=1, distinct=1, mass=1, planted=1, offset=states, floor=states)

    @property
    def buffers(self) -> dict[str, Buffer]:
        one_lane = Buffer(Level.STEP, spacing=WIDTH)
        state = Buffer.of_lanes(len(self.slots["all"]))
        return {"state": state, "source": one_lane, "target": Buffer(Level.STEP), "history": one_lane}

    @property
    def score_buffers(self) -> dict[str, Buffer]:
        """`inputs` is a filter's estimate, and `history` the sums to add to."""
        return self.buffers | {"inputs": Buffer(Level.STEP, spacing=WIDTH), "history": Buffer(Level.STEP)}


class CloudStage:
    """Its own constants are the truth's, and then the number of particles."""

    def __init__(self, shape: CloudShape, stage: Buffers) -> None:
        self._shape, self._stage, self._problem = shape, stage, shape.problem
        side, model = shape.problem.truth, shape.problem.truth.model
        self._stream = Stream(read_scalars(stage, "state", shape.slots["stream"]))
        self._system = System(
            Equations(model, side.read_parameters(stage)),
            shape.problem.scheme_at(stage.time, stage.dt, model),
            shape.problem.continuous,
            lambda count: self._stream.normals(count),
        )
        slots = own_constants(shape.problem)
        own = side.read_own(stage, len(slots["all"]) + 1)
        self._constants = {part: own[at.start : at.stop] for part, at in slots.items()}
        self._particles, self._substeps = own[-1], own[slots["substeps"].start]
        self._modeless = self._system
        self._system = in_mode(self._system, self._own("mode")[0]) if model.modes else self._system
        self._position = self._own("position")
        [self._planted] = read_scalars(stage, "target", shape.summary["planted"])

    def _own(self, part: str) -> Vector:
        return read_vector(self._stage, "state", self._shape.slots[part])

    def _keep(self, **parts: Value) -> None:
        for part, value in parts.items():
            self._stage.write("state", self._shape.slots[part].start, value)

    def _summarize(self, **parts: Value) -> None:
        for part, value in parts.items():
            self._stage.write("target", self._shape.summary[part].start, value)

    def _from_frame(self, part: str) -> Vector:
        return read_vector(self._stage, "source", self._problem.frame[part])

    def _witnessed(self, part: str) -> Vector:
        return read_vector(self._stage, "history", witness_slots(self._problem)[part])

    def _with_truth(self, part: str, values: Vector) -> Vector:
        """The truth's own in its slot, and these in the others."""
        return np.where(self._stage.lane() - self._planted, values, self._witnessed(part))

    def _sensor_noise(self, position: Vector, system: System) -> Factors:
        R = system.observation_noise(position) * (1.0 / self._stage.dt if self._problem.continuous else 1.0)
        seen = self._problem.seen
        return factored(
            self._sample.masked_covariance(np.diag(seen(R.diagonal())) if is_diagonal(R) else seen(seen(R).T))
        )

    @property
    def _sample(self) -> Sample:
        """The truth does not wrap a sample, and so neither does its density."""
        present = self._from_frame("present") if self._problem.frame["present"] else np.ones(self._problem.observations)
        return Sample(self._from_frame("sample"), np.zeros(0), present, ())

    def _enter(self, mode: Scalar) -> None:
        [mode] = self._with_truth("mode", array_of([mode]))
        self._system = in_mode(self._modeless, mode)
        self._keep(mode=mode)

    def _switch(self) -> None:
        if self._system.model.modes:
            self._enter(switched(self._modeless, self._own("mode")[0], self._stream.uniform()))

    def start(self) -> None:
        stage, side = self._stage, self._problem.truth
        key = read_scalars(stage, "constants", side.constants["key"])
        [realization] = read_scalars(stage, "clock", (REALIZATION,))
        self._stream = Stream(seeded(key, realization, 0.0, stage.lane()))
        self._planted = floor(Stream(seeded(key, realization, 0.0, self._particles)).uniform() * self._particles)
        self._keep(position=self._with_truth("after", drawn(self._system, side.read_prior(stage))))
        if side.model.modes:
            self._enter(drawn_mode(prior_chances(self._system), self._stream.uniform()))
        self._keep(stream=self._stream.words)
        self._summarize(planted=self._planted)
        self.refresh()

    def refresh(self) -> None:
        self._keep(weight=1.0, log_weight=0.0)

    def _move(self, position: Vector, normals: Vector) -> None:
        moved = self._system.move(position, normals * np.sqrt(self._system.scheme.noise_time))
        self._keep(position=self._with_truth("after", moved), stream=self._stream.words)

    def step(self) -> None:
        if self._problem.continuous:
            self._keep(sensed_mode=self._own("mode"))
            signal = self._problem.seen(self._system.observe(self._position))
            if self._problem.has_substeps:
                [substep] = read_scalars(self._stage, "clock", (SUBSTEP,))
                signal = self._with_truth(
                    "signal", np.where(substep, self._own("signal"), 0.0) + signal / self._substeps
                )
            self._keep(signal=signal)
        self._switch()
        self._move(self._position, self._stream.normals(noise_count(self._system.model)))

    def guided_step(self) -> None:
        """Only the last substep before a sample is guided: an earlier cloud that had seen it would be no floor."""
        stage, position = self._stage, self._with_truth("before", self._position)
        [substep] = read_scalars(stage, "clock", (SUBSTEP,))
        self._switch()
        mean, response = self._system.noise_response(position)
        at_end = System(self._system.equations, self._problem.scheme_at(stage.end, stage.dt, self._system.model), False)
        (seen, H), R = at_end.linearized_observation(mean), self._sensor_noise(mean, at_end)
        innovation = self._sample.innovation(self._problem.seen(seen))
        is_last = if_less(substep + 1.0, self._substeps, 0.0, 1.0)
        guide = Guide.towards(
            R.whitened(self._sample.masked(self._problem.seen(H) @ response)), R.whitened(innovation), is_last
        )
        normals = self._stream.normals(response.shape[1] + 1)
        noise = self._with_truth("normals", guide.drawn(normals[:-1], normals[-1]))
        self._keep(log_weight=self._own("log_weight") + guide.log_weight(noise))
        self._move(position, noise)

    def jump(self) -> None:
        self._keep(
            position=self._position + read_vector(self._stage, "constants", self._problem.truth.constants["jump"])
        )

    def _weigh(self, log_density: Scalar) -> None:
        """Weights are relative to the heaviest. One that is too light to count is zero, however wild its particle."""
        joint = self._own("log_weight")[0] + log_density
        relative = joint - largest(joint)
        weight = np.where(relative > LOWEST_LOG_WEIGHT, exp_of_moderate(maximum(LOWEST_LOG_WEIGHT, relative)), 0.0)
        self._keep(weight=weight, log_weight=relative)

    def update(self) -> None:
        if self._system.model.laws:
            return self._weigh(self._system.log_density(self._position, self._sample))
        signal = (
            self._own("signal")
            if self._problem.continuous
            else self._problem.seen(self._system.observe(self._position))
        )
        # A continuous sensor was read before the step's switch.
        sensed = (
            in_mode(self._modeless, self._own("sensed_mode")[0]) if self._shape.slots["sensed_mode"] else self._system
        )
        R = self._sensor_noise(self._position, sensed)
        variates = R.whitened(self._sample.innovation(signal))
        densities = elementwise(LOG_DENSITIES[self._problem.sensor_law], variates, *self._constants["law"])
        self._weigh(densities.sum() - 0.5 * R.log_determinant())

    def reading(self) -> None:
        values = self._system.equations.field(self._system.model.signals, self._position, self._stage.time)
        variates = (self._witnessed("inputs") - values) / self._constants["deviations"]
        if self._problem.has_input_rates:
            due = partial(is_due, self._stage.time, self._constants["timing"])
            variates = np.where(elementwise(due, self._constants["input_intervals"]), variates, 0.0)
        variates = variates[sensing_inputs(self._problem)]
        self._weigh(-0.5 * (variates * variates).sum())

    def _departures(self) -> tuple[Scalar, Vector]:
        """The weight, and the filters' states less the truth's. An estimated parameter is one that the truth fixes."""
        place = {name: at for at, name in enumerate(self._system.model.states)}
        truth, is_counted = self._from_frame("truth"), abs(self._position).sum() < LARGEST
        departures = [
            np.where(is_counted, self._position[place[name]] - truth[at], 0.0) if name in place else 0.0
            for at, name in enumerate(self._problem.model.states)
        ]
        return np.where(is_counted, self._own("weight")[0], 0.0), array_of(departures)  # type: ignore[return-value]

    def measure(self) -> None:
        weight, departures = self._departures()
        mass = total(weight)
        offset = total(weight * departures) / mass
        variances = list(np.maximum(total(weight * departures * departures) / mass - offset * offset, 0.0))
        for at in self._angles:
            variances[at] = _circular_floor(weight / mass, departures[at])
        self._keep(weight=weight)
        self._summarize(crowding=total(weight * weight) / mass**2, mass=mass, offset=offset, floor=variances)

    @property
    def _angles(self) -> list[int]:
        return positions(self._problem.model, self._problem.model.angles)

    def _summary(self, part: str) -> list[Scalar]:
        """As scalars, since a loop over a long vector would run in every lane."""
        return read_scalars(self._stage, "target", self._shape.summary[part])

    def _add(self, values: list[Scalar]) -> None:
        for slot, held in enumerate(read_scalars(self._stage, "history", range(len(values)))):
            self._stage.write("history", slot, held + values[slot])

    def add_floor(self) -> None:
        """And its square."""
        self._add([*self._summary("floor"), *(each * each for each in self._summary("floor"))])

    def add_score(self) -> None:
        means = read_scalars(self._stage, "inputs", self._problem.estimate["mean"])
        truths = read_scalars(self._stage, "source", self._problem.frame["truth"])
        error = [mean - truth for mean, truth in zip(means, truths, strict=True)]
        parts = zip(error, self._summary("offset"), self._summary("floor"), strict=True)
        scores = [(own - offset) ** 2 + variance for own, offset, variance in parts]
        for at in self._angles:
            weight, departures = self._departures()
            scores[at] = total(weight * wrap(error[at] - departures[at]) ** 2) / self._summary("mass")[0]
        self._add(scores)


def _circular_floor(weight: Scalar, angle: Scalar) -> Scalar:
    """A lower bound on the least, over a, of sum w wrap(a - angle)^2: the larger of two.

    The mean squared chord c = sum w 4 sin^2((a - angle)/2) is least at the circular mean, and the squared arc is convex
    in the squared chord, so (2 asin(sqrt(c)/2))^2 is one. The particles within a quarter turn of that mean lie on half
    a circle, where the least is their plain variance (Afsari, 2011), and the others only add to it.
    """
    departure = wrap(angle - np.arctan2(total(weight * np.sin(angle)), total(weight * np.cos(angle))))
    by_chords = (2.0 * np.arcsin(np.sqrt(total(weight * np.sin(0.5 * departure) ** 2)))) ** 2
    near = np.where(abs(departure) < np.pi / 2, weight, 0.0)
    by_arcs = total(near * departure * departure) - total(near * departure) ** 2 / total(near)
    return np.fmax(by_chords, by_arcs)
