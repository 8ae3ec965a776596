"""The stages of any filter, from its equations.

A lane is a realization, or for particles a particle: their stages are then called once for each realization.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple, Self, cast

import numpy as np

from mcfilter.blocks.conditioning import with_its_fit
from mcfilter.blocks.declarations import Declaration, check_count, declaration_of
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, MAX_SCORED_COVARIANCE, Filter, Traits, Update
from mcfilter.blocks.robust import screened
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.smoothing import least_sensor_noise
from mcfilter.blocks.system import Shadow, System
from mcfilter.compiler.slots import IN_CLOCK, REALIZATION, WIDTH, Buffer
from mcfilter.compiler.stage import Buffers, Layout, read_scalars, read_vector
from mcfilter.errors import InputError
from mcfilter.kernels import beliefs
from mcfilter.kernels.beliefs import Packing
from mcfilter.kernels.guards import Guarded, Parts, pair, shaped
from mcfilter.kernels.particle_health import HEADER_SLOTS, LOST_AT_UPDATES, LOST_SHARE
from mcfilter.kernels.problem import Problem, Task, consecutive
from mcfilter.kernels.streams import STREAM_SLOTS, Stream, seeded
from mcfilter.model.equations import Equations
from mcfilter.trace.array import array_of, scalars, traced
from mcfilter.trace.control import largest, map_rows, total
from mcfilter.trace.graph import Level, Node, Value, if_at_most, if_finite, if_less, where
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Matrix, Scalar, Vector


@dataclass(frozen=True, eq=False)
class FilterShape:
    """A filter on a problem, with the slots and the buffers that it needs."""

    problem: Problem
    filter: Filter
    constants: int
    belief: Packing | Layout
    varied: tuple[
        str, ...
    ] = ()  # the options that it reads from after those constants, so that one code serves all values

    @cached_property
    def declaration(self) -> Declaration:
        """It is read once, so that the code and the memory that it runs on cannot disagree."""
        return declaration_of(self.filter)

    @property
    def traits(self) -> Traits:
        return self.declaration.traits

    @property
    def particles(self) -> int:
        return self.declaration.particles

    def with_belief(self, belief: Packing | Layout) -> "FilterShape":
        shape = replace(self, belief=belief)
        shape.check_unchanged(self.declaration)
        if shape.traits.resamples and not beliefs.begins_as_particle(belief, self.problem.states):
            raise InputError(
                "a filter that resamples describes one particle, whose belief must begin with its weight, its log "
                f"weight and its position of shape ({self.problem.states},)"
            )
        return shape

    def check_unchanged(self, declaration: Declaration) -> None:
        if declaration != self.declaration:
            raise InputError("its `traits` and its `ensemble_size` must be the same each time that they are read")

    @cached_property
    def gaussian(self) -> Packing:
        return Packing.of_gaussian(self.problem.states)

    @cached_property
    def slots(self) -> dict[str, range]:
        return consecutive(
            stream=STREAM_SLOTS,
            belief=self.belief.slots,
            member_streams=self.traits.members * STREAM_SLOTS,
            streaks=self.problem.observations * self.traits.is_robust,
            smoothed=self.gaussian.slots * bool(self.traits.smoother_passes),
            log_likelihood=int(self.problem.task in (Task.LIKELIHOOD, Task.LIKELIHOODS, Task.LIVE)),
        )

    @cached_property
    def history(self) -> dict[str, range]:
        """A smoother's record of a step. `end` and `start` are its smoothed ends; with one pass, `end` overlays."""
        size, passes = self.problem.states, self.traits.smoother_passes
        if not passes:
            return consecutive()
        kept = self.gaussian.slots * (passes > 1)
        slots = consecutive(backward=self.gaussian.slots, predicted=size, gain=size * size, end=kept, start=kept)
        return slots if kept else slots | {"end": slots["backward"]}

    @property
    def has_covariance(self) -> bool:
        """Whether it is scored. That of an ensemble with too few members is singular."""
        states = self.problem.states
        if self.problem.task is Task.LIVE:
            return states <= (MAX_SCORED_COVARIANCE if self.particles else MAX_COVARIANCE_STATES)
        return (
            not self.problem.is_recording and states <= MAX_SCORED_COVARIANCE and not 0 < self.traits.members <= states
        )

    @property
    def output_slots(self) -> int:
        return len(self.problem.estimate["all"]) + self.problem.covariance.slots * self.has_covariance

    @property
    def width(self) -> int:
        return WIDTH if self.particles or self.problem.task in (Task.SIMULATION, Task.LIKELIHOODS) else 1

    @cached_property
    def parts(self) -> dict[str, Parts]:
        """Of each buffer that its stages may touch."""
        problem = self.problem
        estimate = {name: len(slots) for name, slots in problem.estimate.items() if name != "all"}
        return {
            "clock": {"all": range(min(IN_CLOCK.values()))},
            "constants": {"all": range(len(problem.filters.constants["all"]) + self.constants + len(self.varied))},
            "state": self.slots,
            "source": {"all": problem.frame["all"]},
            "inputs": {"all": problem.reading["all"]},
            "target": consecutive(**estimate, covariance=problem.covariance.slots * self.has_covariance),
            "history": consecutive(health=HEADER_SLOTS) if self.traits.resamples else self.history,
        }

    @property
    def buffers(self) -> dict[str, Buffer]:
        problem, task = self.problem, self.problem.task

        def own(slots: int) -> Buffer:
            return Buffer.of_lanes(slots, self.width)

        def handed(slots: int) -> Buffer:
            """What the lanes of particles, or of one recording, have in common."""
            if self.particles or task is Task.LIKELIHOODS:
                return Buffer(Level.STEP, spacing=1 if problem.is_recording else WIDTH)
            return own(slots)

        buffers = {"state": own(len(self.slots["all"])), "source": handed(len(problem.frame["all"]))}
        buffers["target"] = handed(self.output_slots)
        if problem.has_readings:
            buffers["inputs"] = handed(len(problem.reading["all"]))
        if self.traits.smoother_passes:
            buffers["history"] = own(len(self.history["all"]))
        if self.traits.resamples:  # here, the record of the particles' health
            buffers["history"] = Buffer(Level.STEP)
        if task is Task.LIKELIHOODS:
            buffers["constants"] = own(len(problem.filters.constants["all"]) + self.constants + len(self.varied))
        return buffers


class FilterStage:
    """Each method takes the belief one move further, and returns the stage."""

    def __init__(self, shape: FilterShape, stage: Buffers) -> None:
        stage = Guarded(stage, shape.parts)
        self.shape, self.stage, self._problem, self._filter = shape, stage, shape.problem, shape.filter
        if shape.varied:
            values = shape.problem.filters.read_own(stage, shape.constants + len(shape.varied))[shape.constants :]
            self._filter = shape.filter.model_copy(update=dict(zip(shape.varied, values, strict=True)))
        self._stream = Stream(read_scalars(stage, "state", shape.slots["stream"]))
        members = Layout((shape.traits.members, STREAM_SLOTS))
        self._member_words = stage.read("state", shape.slots["member_streams"].start, members)
        self.system = self._system_at(stage.time)
        self._lost_share: Scalar | None = None  # once this stage has made an update

    def _system_at(self, time: Scalar) -> System:
        problem, stage, side = self._problem, self.stage, self._problem.filters
        is_shadow = not (self._filter.is_ranked or problem.is_recording)
        return System(
            Equations(side.model, side.read_parameters(stage), signals=problem.signals(stage, time)),
            problem.scheme_at(time, stage.dt, side.model),
            problem.continuous,
            normals=self._normals,
            member_normals=self._member_normals,
            constants=side.read_own(stage, self.shape.constants),
            needs_roots=problem.needs_roots,
            own_states=problem.own_states,
            sample_time=self._from_frame("span")[0] if problem.frame.get("span") else stage.dt,
            truth=Shadow(self._from_frame("truth"), self._from_frame("increments")) if is_shadow else None,
        )

    def _normals(self, count: int) -> Vector:
        check_count("the count given to system.normals", count)
        return self._stream.normals(count)

    def _member_normals(self, count: int) -> Matrix:
        check_count("the count given to system.member_normals", count)
        if self.shape.particles:
            raise InputError(
                "with an `ensemble_size` the methods describe one particle, which draws with system.normals. If the "
                "belief holds all the members, give that attribute another name"
            )
        if not self.shape.traits.members:
            raise InputError("member_normals needs the number of members: return Traits(members=...) from `traits`")

        def drawn(words: Vector) -> tuple[Vector, Vector]:
            stream = Stream(list(words))
            return stream.normals(count), array_of(stream.words)

        normals, self._member_words = map_rows(drawn, self._member_words)
        return normals

    def _from_frame(self, part: str) -> Vector:
        return read_vector(self.stage, "source", self._problem.frame[part])

    def started(self) -> Self:
        """Each stream is keyed by the filter, the realization, and the member or particle. A recording is number 0."""
        stage, slots, members = self.stage, self.shape.slots, self.shape.traits.members
        key = read_scalars(stage, "constants", self._problem.filters.constants["key"])
        [first] = read_scalars(stage, "clock", (REALIZATION,))
        lane = 0.0 if self.shape.particles or self._problem.is_recording else stage.lane()
        self._stream = Stream(seeded(key, first, lane, stage.lane() if self.shape.particles else float(members)))
        if members:
            numbers = np.arange(float(members), like=self._member_words)
            self._member_words = map_rows(lambda member: array_of(seeded(key, first, lane, member)), numbers)
        for part in ("streaks", "log_likelihood"):
            stage.write("state", slots[part].start, np.zeros(len(slots[part])))
        self.belief = self._filter.prior(self.system, self._problem.filters.read_prior(stage))
        return self

    def resumed(self) -> Self:
        self.belief = beliefs.read(self.stage, "state", self.shape.slots["belief"].start, self.shape.belief)
        return self

    def _as_stored(self, belief: Value) -> Value:
        """As the next stage would read it, so that one stage for two moves gives what two would."""
        scratch = cast(Buffers, _Passing(self.stage.is_traced))
        beliefs.write(scratch, "", 0, self.shape.belief, belief)
        return beliefs.read(scratch, "", 0, self.shape.belief)

    def predict(self) -> Self:
        self.belief = self._filter.predict(self.system, self.belief)
        return self

    def _sample(self) -> Sample:
        problem, system = self._problem, self.system
        if system.has_varying_sensor_noise:
            noise = self._filter.noise_of_sample(system, self.belief)
            noise = shaped("its `noise_of_sample`", noise, (problem.observations, problem.observations))
        else:
            noise = system.sample_noise(np.zeros(problem.states))
        if problem.has_exact_sensors and self.shape.traits.smoother_passes:
            estimate = self._filter.estimate(system, self.belief)
            noise = noise + least_sensor_noise(
                system.linearized_observation(estimate.mean).jacobian, system.step(estimate)
            )
        present = self._from_frame("present") if problem.frame["present"] else np.ones(problem.observations)
        sample = Sample(self._from_frame("sample"), noise, present, problem.model.observed_angles)
        # A filter that only zeroes an absent sensor's row of H must not learn from that sensor's correlations.
        sample.noise = sample.masked_covariance(noise)
        sample.is_sharp = problem.needs_roots
        if not self.shape.traits.is_robust:
            return sample
        slots = self.shape.slots["streaks"]
        means, variances = self._predicted_sample()
        sample, streaks, flags = screened(sample, means, variances, read_vector(self.stage, "state", slots))
        self.stage.write("state", slots.start, streaks)
        if problem.task in (Task.RECORDING, Task.LIVE):
            self._hand_over("discounted", flags)
        return sample

    def _predicted_sample(self) -> list[Value]:
        what = "its `predicted_sample`"
        predicted = pair(what, self._filter.predicted_sample(self.system, self.belief), "the means and the variances")
        shape = (self._problem.observations,)
        return [
            part if isinstance(part, Real | Node) else shaped(f"each part of {what}", part, shape) for part in predicted
        ]

    def _updated(self, sample: Sample) -> Update[Value]:
        return with_its_fit(lambda: self._filter.update(self.system, self.belief, sample))

    def _hand_over(self, part: str, value: Value) -> None:
        self.stage.write("target", self._problem.estimate[part].start, value)

    def update(self) -> Self:
        before = _Carried(self._as_stored(self.belief), self._stream.words, self._member_words)
        sample = self._sample()
        self.belief, fit = self._updated(sample)
        # A recording skips a row with no sample. Realizations go side by side, so a study undoes the update instead.
        has_sample: Scalar = 1.0
        if self._problem.has_losses:
            has_sample = sample.present.max()
            self._undo_unless(has_sample, before)
        self._hand_over_fit(fit, sample)
        if self.shape.traits.resamples:
            self._measure_weights(before.belief, has_sample)
        return self

    def _undo_unless(self, flag: Scalar, before: "_Carried") -> None:
        self.belief = beliefs.chosen(self.shape.belief, flag, self._as_stored(self.belief), before.belief)
        words = zip(self._stream.words, before.words, strict=True)
        self._stream.words = [new if new is old else where(flag, new, old) for new, old in words]
        if self._member_words is not before.member_words:
            self._member_words = np.where(flag, self._member_words, before.member_words)

    def _hand_over_fit(self, fit: Fit | None, sample: Sample) -> None:
        if not self._problem.is_recording:
            return
        if fit is None:
            fit = Fit(np.full(self._problem.observations, math.nan), math.nan)
        innovations, log_likelihood = pair("the fit of its `update`", fit, "the innovations and the log-likelihood")
        innovations = shaped("the normalized innovations of its Fit", innovations, (self._problem.observations,))
        [log_likelihood] = shaped("the log-likelihood of its Fit", log_likelihood, (1,))
        if self._problem.task is Task.RECORDING:
            self._hand_over("innovations", self._shared(innovations))
            self._hand_over("likelihood", log_likelihood)
        if self._problem.task is Task.LIVE:
            self._hand_over("innovations", np.where(sample.present, self._shared(innovations), math.nan))
        if slots := self.shape.slots["log_likelihood"]:
            [so_far] = read_scalars(self.stage, "state", slots)
            # After an impossible sample the filter may have no value, but the recording's probability stays zero.
            self.stage.write("state", slots.start, np.where(so_far == -math.inf, so_far, so_far + log_likelihood))

    def _shared(self, values: Vector) -> Vector:
        """What is the same for all particles is taken from any one of them. Their maximum would leave out a NaN."""
        if not self.shape.particles:
            return values
        return array_of([if_less(-math.inf, each, each, math.nan) for each in scalars(largest(values))])

    def _measure_weights(self, before: Value, has_sample: Scalar) -> None:
        """What the resampling stage needs, and the share of the probability whose weight the update has taken away."""
        weight, log_weight, position = self._leading_parts(self.belief)
        self._hand_over("crowding", where(has_sample, total(weight * weight) / total(weight) ** 2))
        self._hand_over("mass", total(weight))
        if self._problem.task in (Task.LIKELIHOOD, Task.LIKELIHOODS):
            return
        earlier_weight = self._leading_parts(before)[0]
        kept_weight = if_at_most(-math.inf, log_weight, if_finite(position.sum(), earlier_weight, 0.0), 0.0)
        self._lost_share = self._share_lost(earlier_weight, kept_weight)
        [earlier] = read_scalars(self.stage, "history", (LOST_AT_UPDATES,))
        self.stage.write("history", LOST_AT_UPDATES, where(has_sample, self._lost_share, earlier))

    def _share_lost(self, weight: Scalar, kept_weight: Scalar) -> Scalar:
        """1 - (1 - earlier) kept, from the share lost at earlier updates and the share of the weight that is kept."""
        [earlier] = read_scalars(self.stage, "history", (LOST_AT_UPDATES,))
        mass = total(weight)
        kept = total(kept_weight)
        return earlier + (1.0 - earlier) * if_less(kept, mass, 1.0 - kept / mass, 0.0)

    def _leading_parts(self, belief: Value) -> tuple[Scalar, Scalar, Vector]:
        """A particle's weight, log weight and position, as the resampling stage finds them."""
        values = beliefs.leading(self._as_stored(belief), 2 + self._problem.states)
        return values[0], values[1], array_of(values[2:])

    def _hand_back_lost_share(self) -> None:
        """Since the last update, particles with no value still have their weights."""
        lost = self._lost_share
        if lost is None:
            weight, _, position = self._leading_parts(self.belief)
            lost = self._share_lost(weight, if_finite(position.sum(), weight, 0.0))
        self.stage.write("history", LOST_SHARE, lost)
        if self._problem.is_recording:
            self._hand_over("lost_share", lost)

    def update_and_predict(self) -> Self:
        self.belief, self._stream.spare = self._as_stored(self.update().belief), None
        return self.predict()

    def predict_and_update(self) -> Self:
        self.belief, self._stream.spare = self._as_stored(self.predict().belief), None
        self.system = self._system_at(self.stage.end)
        return self.update()

    def refresh(self) -> Self:
        self.belief = self._filter.after_resampling(self.system, self.belief)
        return self

    def reset(self) -> Self:
        self.belief = self._filter.reset_integrals(self.system, self.belief)
        return self

    def _offset(self) -> Vector:
        return read_vector(self.stage, "constants", self._problem.filters.constants["jump"])

    def jump(self) -> Self:
        self.belief = self._filter.jump(self.system, self.belief, self._offset())
        return self

    def estimate(self) -> Gaussian:
        estimate, size = self._filter.estimate(self.system, self._as_stored(self.belief)), self._problem.states
        if not isinstance(estimate, Gaussian):
            raise InputError("its `estimate` must be a Gaussian over the model's states")
        what = "its `estimate` must be a Gaussian over the model's states, whose"
        mean = shaped(f"{what} mean", estimate.mean, (size,))
        return Gaussian(mean, shaped(f"{what} covariance", estimate.covariance, (size, size)))

    def stored(self) -> Self:
        slots = self.shape.slots
        self.stage.write("state", slots["stream"].start, array_of(self._stream.words))
        self.stage.write("state", slots["member_streams"].start, self._member_words)
        beliefs.write(self.stage, "state", slots["belief"].start, self.shape.belief, self.belief)
        return self

    def hand_back(self, estimate: Gaussian) -> None:
        self._hand_over("mean", estimate.mean)
        self._hand_over("variance", estimate.covariance.diagonal())

    def hand_back_covariance(self, estimate: Gaussian) -> None:
        first = len(self._problem.estimate["all"])
        if self.shape.particles and self.stage.is_traced:  # entry by entry: a loop would run in every lane
            entries = scalars(estimate.covariance)
            covariance = array_of(np.where(np.tri(len(entries), dtype=bool), entries.T, entries))
        else:
            covariance = symmetrized(estimate.covariance)
        self.stage.write("target", first, covariance, self._problem.covariance)

    def reported(self) -> Self:
        """Stored, with its estimate handed back. Particles give their covariance now, before they are resampled."""
        if self._problem.task in (Task.SIMULATION, Task.RECORDING, Task.LIVE):
            self.hand_back(estimate := self.estimate())
            if self.shape.traits.resamples:
                self._hand_back_lost_share()
            if self._problem.model.modes and self.shape.traits.follows_modes:
                probabilities = self._filter.mode_chances(self.system, self.belief)
                self._hand_over("modes", shaped("its `mode_chances`", probabilities, (self._problem.model.modes,)))
            if self.shape.has_covariance and (self.shape.particles or self._problem.task is Task.LIVE):
                self.hand_back_covariance(estimate)
        return self.stored()


class _Carried(NamedTuple):
    """All that a filter takes from one move to the next. A robust filter's streaks mind absent samples themselves."""

    belief: Value
    words: list[Value]
    member_words: Value


class _Passing:
    """Stands in for a buffer, and gives back copies of what was written to it."""

    def __init__(self, is_traced: bool) -> None:
        self.is_traced, self._held = is_traced, dict[tuple[int, Layout], Value]()

    def write(self, buffer: str, first: int, value: Value, layout: Layout | None = None) -> None:
        assert layout is not None
        self._held[first, layout] = traced(value) if self.is_traced else value

    def read(self, buffer: str, first: int, layout: Layout) -> Value:
        return self._held[first, layout].copy()[()]
