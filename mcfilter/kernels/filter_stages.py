"""The stages of any filter, traced from its equations.

A lane is a realization, or for particles a particle: their stages are then called once for each realization.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mcfilter.compiler.stage import WIDTH, Buffer, Stage
from mcfilter.errors import InputError
from mcfilter.filters.base import MAX_SCORED_COVARIANCE, BuiltIn, Filter, option
from mcfilter.filters.cloud import Cloud
from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.robust import screened
from mcfilter.filters.system import System
from mcfilter.kernels.beliefs import Packing, Part
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.kernels.streams import STREAM_SLOTS, Stream
from mcfilter.model.equations import Equations
from mcfilter.trace.arrays import Diagonal, as_array, scalars
from mcfilter.trace.graph import Level
from mcfilter.trace.matrices import Matrix, Vector, vector, zeros
from mcfilter.trace.rows import map_rows


@dataclass(frozen=True)
class FilterShape:
    """A filter on a problem, with the slots that it needs. Those are found by tracing it."""

    problem: Problem
    filter: Filter
    constants: int

    @property
    def streams(self) -> int:
        return option(self.filter, "streams") or 1

    @cached_property
    def belief(self) -> Packing:
        stage = FilterStage(self)
        return Packing.of(self.filter.prior(stage.system, self.problem.filters.read_prior(stage)))

    @cached_property
    def gaussian(self) -> Packing:
        return Packing.of_gaussian(self.problem.states, self.problem.filters.is_looped)

    @cached_property
    def slots(self) -> dict[str, range]:
        return consecutive(
            streams=self.streams * STREAM_SLOTS,
            belief=self.belief.slots,
            streaks=self.problem.observations * option(self.filter, "robust"),
            smoothed=self.gaussian.slots * option(self.filter, "smooth"),
        )

    @cached_property
    def has_covariance(self) -> bool:
        if self.problem.is_recording or self.problem.states > MAX_SCORED_COVARIANCE:
            return False
        stage = FilterStage(self).resumed()
        return not isinstance(stage.estimate().covariance, Diagonal)

    @property
    def output_slots(self) -> int:
        return len(self.problem.estimate["all"]) + self.problem.covariance_slots(self.has_covariance)


class FilterStage(Stage):
    def __init__(self, shape: FilterShape) -> None:
        self.shape, self._problem, self._filter = shape, shape.problem, shape.filter
        problem, side = shape.problem, shape.problem.filters

        def handed(slots: dict[str, range]) -> Buffer:
            if problem.is_recording:
                return Buffer(Level.STEP)
            return (
                Buffer(Level.STEP, spacing=WIDTH) if self._filter.ensemble_size else Buffer.of_lanes(len(slots["all"]))
            )

        target = Buffer(Level.STEP, spacing=WIDTH) if self._filter.ensemble_size else Buffer.of_lanes(0)
        super().__init__(state=Buffer.of_lanes(0), source=handed(problem.frame), target=target)
        if problem.has_readings:
            self.buffers["inputs"] = handed(problem.reading)
        self._stream = Stream(self.read("state", range(STREAM_SLOTS)), side.is_looped)
        self._member_words = self.read_array("state", 0, (shape.streams, STREAM_SLOTS), True)
        self.system = System(
            Equations(side.model, side.read_parameters(self), signals=problem.signals(self)),
            problem.scheme_at(self, side.model),
            problem.continuous,
            self._stream.normals,
            side.read_own(self, shape.constants),
            _is_looped=side.is_looped,
            _needs_roots=problem.needs_roots,
            _own_states=problem.own_states,
            _member_normals=self._member_normals,
            _true_state=self._from_frame("truth"),
            _true_increments=self._from_frame("increments"),
        )

    def _member_normals(self, count: int) -> Matrix:
        def drawn(words: Vector) -> tuple[Vector, Vector]:
            stream = Stream(words, may_loop=True)
            return stream.normals(count), vector(stream.words)

        normals, self._member_words = map_rows(drawn, self._member_words)
        return normals

    def _from_frame(self, part: str) -> Vector:
        return self._problem.filters.read_vector(self, "source", self._problem.frame.get(part, range(0)))

    def started(self) -> Self:
        self.belief = self._filter.prior(self.system, self._problem.filters.read_prior(self))
        self.write(
            "state", self.shape.slots["streaks"].start, self.system.fitted(zeros(len(self.shape.slots["streaks"])))
        )
        return self

    def resumed(self) -> Self:
        self.belief = self.shape.belief.read(self, "state", self.shape.slots["belief"].start)
        return self

    def predict(self) -> Self:
        self.belief = self._filter.predict(self.system, self.belief)
        return self

    def _sample(self) -> Sample:
        problem, system = self._problem, self.system
        noise = system.observation_noise(self.estimate().mean if system.has_varying_sensor_noise else None)
        if problem.continuous:
            noise = noise * (1.0 / (self._from_frame("span")[0] if problem.is_recording else self.dt))
        present = self._from_frame("present") if problem.is_recording else np.ones(problem.observations, dtype=object)
        sample = Sample(self._from_frame("sample"), noise, present, problem.model.observed_angles)
        if isinstance(self._filter, BuiltIn) and option(self._filter, "robust"):
            slots = self.shape.slots["streaks"]
            held = problem.filters.read_vector(self, "state", slots)
            sample, streaks, flags = screened(sample, *self._filter.expected(system, self.belief), held)
            self.write("state", slots.start, streaks)
            if problem.is_recording:
                self.write("target", problem.estimate["discounted"].start, flags)
        return sample

    def _updated(self, sample: Sample) -> object:
        return self._filter.update(self.system, self.belief, sample)

    def update(self) -> Self:
        slots, sample = self._problem.estimate, self._sample()
        self.belief = self._updated(sample)
        if self._problem.is_recording:
            innovations, likelihood = sample.fit or ([math.nan] * len(slots["innovations"]), math.nan)
            self.write("target", slots["innovations"].start, innovations)
            self.write("target", slots["likelihood"].start, [likelihood])
        if isinstance(self._filter, Cloud):
            self.write("target", slots["crowding"].start, [1.0 / self._filter.effective_size(self.belief)])
        return self

    def update_and_predict(self) -> Self:
        return self.update().predict()

    def refresh(self) -> Self:
        assert isinstance(self._filter, Cloud)
        self.belief = self._filter.refresh(self.system, self.belief)
        return self

    def forget(self) -> Self:
        assert isinstance(self._filter, BuiltIn)
        self.belief = self._filter.forget(self.system, self.belief)
        return self

    def _offset(self) -> Vector:
        return self._problem.filters.read_vector(self, "constants", self._problem.filters.constants["jump"])

    def jump(self) -> Self:
        self.belief = self._filter.jump(self.system, self.belief, self._offset())
        return self

    def estimate(self) -> Gaussian:
        estimate, size = self._filter.estimate(self.system, self.belief), self._problem.states
        if not isinstance(estimate, Gaussian) or (len(estimate.mean), len(estimate.covariance)) != (size, size):
            raise InputError("its `estimate` must be a Gaussian over the model's states")
        return Gaussian(*(part if hasattr(part, "shape") else np.array(part, object) for part in estimate))

    def stored(self) -> Self:
        self.buffers["state"] = Buffer.of_lanes(len(self.shape.slots["all"]))
        if not self._filter.ensemble_size:
            self.buffers["target"] = Buffer.of_lanes(self.shape.output_slots)
        self.write("state", 0, self._member_words if self.shape.streams > 1 else self._stream.words)
        self.shape.belief.write(self, "state", self.shape.slots["belief"].start, self.belief)
        return self

    def hand_back(self, estimate: Gaussian) -> None:
        slots, is_looped = self._problem.estimate, self._problem.filters.is_looped and not self._filter.ensemble_size
        if not self._filter.ensemble_size:
            self.buffers["target"] = Buffer.of_lanes(self.shape.output_slots)
        for part, values in (("mean", estimate.mean), ("variance", estimate.covariance.diagonal())):
            Part((len(values),), is_looped).write(self, "target", slots[part].start, values)
        if self.shape.has_covariance and self._problem.filters.is_looped:
            entries = as_array(estimate.covariance) if is_looped else scalars(estimate.covariance).flat
            self.write("target", len(slots["all"]), entries)
        elif self.shape.has_covariance:
            self.write(
                "target", len(slots["all"]), scalars(estimate.covariance)[np.triu_indices(self._problem.states, 1)]
            )

    def reported(self) -> Self:
        """Stored, with its estimate handed back as well."""
        self.hand_back(self.estimate())
        return self.stored()
