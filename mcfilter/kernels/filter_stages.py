"""The stages of any filter, traced from its equations.

A lane is a realization, or for an ensemble a member: its stages are then called once for each realization.
"""

import math
from dataclasses import replace

import numpy as np

from mcfilter.compiler.stage import WIDTH, Buffer, Stage
from mcfilter.errors import InputError
from mcfilter.filters.base import Belief, Filter, WeightedEnsemble
from mcfilter.filters.gaussian import Sample
from mcfilter.kernels.beliefs import flatten, unflatten
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.streams import STREAM_SLOTS, Stream
from mcfilter.trace.graph import Level
from mcfilter.trace.matrices import Vector


class FilterStage(Stage):
    """With no `like`, the stage begins from the prior; otherwise from a stored belief of that shape."""

    def __init__(self, problem: Problem, filter_: Filter, constants: int, like: Belief | None = None) -> None:
        self._problem, self._filter = problem, filter_
        source, target = (Buffer.of_lanes(len(slots["all"])) for slots in (problem.frame, problem.estimate))
        if filter_.ensemble_size:
            source = target = Buffer(Level.STEP, spacing=WIDTH)
        if problem.is_recording:
            source = Buffer(Level.STEP)
        super().__init__(state=Buffer.of_lanes(0), source=source, target=target)

        self._stream = Stream(self.read("state", range(STREAM_SLOTS)))
        shared = len(problem.constants["all"])
        self._system = replace(
            problem.system(self, problem.model, self._stream),
            constants=self.read("constants", range(shared, shared + constants)),
            _true_state=self._from_frame("truth"),
            _true_increments=self._from_frame("increments"),
        )
        if like is None:
            self.belief = filter_.prior(self._system, problem.read_gaussian(self, "constants", problem.constants))
        self.slots = STREAM_SLOTS + len(flatten(self.belief if like is None else like))
        self.buffers["state"] = Buffer.of_lanes(self.slots)
        if like is not None:
            self.belief = unflatten(like, iter(self.read("state", range(STREAM_SLOTS, self.slots))))

    def predict(self) -> "FilterStage":
        self.belief = self._filter.predict(self._system, self.belief)
        return self

    def update(self) -> "FilterStage":
        problem, noise, present = self._problem, self._system.observation_noise(), self._from_frame("present")
        if problem.continuous:
            noise = noise * (1.0 / (self._from_frame("span")[0] if problem.is_recording else self.dt))
        if not problem.is_recording:
            present = np.ones(problem.observations, dtype=object)
        sample = Sample(self._from_frame("sample"), noise, present, problem.model.observed_angles)
        self.belief = self._filter.update(self._system, self.belief, sample)
        if problem.is_recording:
            fit = flatten(sample.fit) if sample.fit else [math.nan] * (problem.observations + 1)
            self.write("target", problem.estimate["innovations"].start, fit)
        if isinstance(self._filter, WeightedEnsemble):
            self.write(
                "target", problem.estimate["depleted"].start, [self._filter.is_depleted(self._system, self.belief)]
            )
        return self

    def refresh(self) -> "FilterStage":
        assert isinstance(self._filter, WeightedEnsemble)
        self.belief = self._filter.refresh(self._system, self.belief)
        return self

    def jump(self) -> "FilterStage":
        self.belief = self._filter.jump(
            self._system, self.belief, self.read("constants", self._problem.constants["jump"])
        )
        return self

    def stored(self) -> "FilterStage":
        values = flatten(self.belief)
        if len(values) != self.slots - STREAM_SLOTS:
            raise InputError("its methods must all return a belief of the shape that `prior` gives")
        self.write("state", 0, [*self._stream.words, *values])
        return self

    def reported(self) -> "FilterStage":
        """Stored, with its estimate handed back as well."""
        estimate = flatten(self._filter.estimate(self._system, self.belief))
        if len(estimate) != self._problem.states + self._problem.covariances:
            raise InputError("its `estimate` must be a Gaussian over the model's states")
        self.write("target", self._problem.estimate["mean"].start, estimate)
        return self.stored()

    def _from_frame(self, part: str) -> Vector:
        return self.read("source", self._problem.frame.get(part, ()))
