"""The stages of a smoother. Going forward, each step leaves a record in the history; going back, each is smoothed."""

from typing import Self

import numpy as np

from mcfilter.blocks.gaussian import Gaussian, Step
from mcfilter.blocks.interface import Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.smoothing import Backward
from mcfilter.compiler.stage import Buffers, Layout, read_vector
from mcfilter.kernels import beliefs
from mcfilter.kernels.beliefs import Packing
from mcfilter.kernels.filter_stages import FilterShape, FilterStage
from mcfilter.trace.array import array_of
from mcfilter.trace.graph import Value
from mcfilter.trace.linalg import symmetrized


class SmootherStage(FilterStage):
    """A later pass linearizes about the path that the one before has smoothed."""

    def __init__(self, shape: FilterShape, stage: Buffers, is_later: bool = False) -> None:
        super().__init__(shape, stage)
        size = shape.problem.states
        self._is_later, self._sampled_at = is_later, "end"
        self._backward = Packing(Backward, (shape.gaussian, Layout((size,)), Layout((size, size))))

    def smoothed(self, which: str = "end") -> Gaussian:
        return beliefs.read(self.stage, "history", self.shape.history[which].start, self.shape.gaussian)

    def _keep(self, buffer: str, first: int, gaussian: Gaussian) -> None:
        symmetric = Gaussian(gaussian.mean, symmetrized(gaussian.covariance))
        beliefs.write(self.stage, buffer, first, self.shape.gaussian, symmetric)

    def _record(self, backward: Backward) -> None:
        start = Gaussian(backward.start.mean, symmetrized(array_of(backward.start.covariance)))
        beliefs.write(self.stage, "history", 0, self._backward, backward._replace(start=start))

    def started(self) -> Self:
        self._record(Backward.standing_still(super().started().estimate()))
        return self

    def predict(self) -> Self:
        about = self.smoothed("start") if self._is_later else None
        self.belief, backward = self._filter.predict_for_smoother(self.system, self.belief, about)
        self._record(backward)
        return self

    def update_and_predict(self) -> Self:
        self._sampled_at = "start"
        return super().update_and_predict()

    def _updated(self, sample: Sample) -> Update[Value]:
        if self._is_later:
            return self._filter.update_for_smoother(self.system, self.belief, sample, self.smoothed(self._sampled_at))
        return super()._updated(sample)

    def reset(self) -> Self:
        before, kept = self.estimate(), np.diag(~self.system.is_integral * 1.0)
        step = Step(kept @ before.mean, kept, np.zeros_like(kept))  # type: ignore[arg-type]
        self._record(Backward.of(before, step, step.moved(before)))
        return super().reset()

    def jump(self) -> Self:
        slots = self.shape.history["predicted"]
        self.stage.write("history", slots.start, read_vector(self.stage, "history", slots) + self._offset())
        return super().jump()

    def turn(self) -> None:
        """At the end, the filter has seen everything."""
        self._keep("state", self.shape.slots["smoothed"].start, self.resumed().estimate())

    def back(self) -> None:
        held, history = self.shape.slots["smoothed"].start, self.shape.history
        end = beliefs.read(self.stage, "state", held, self.shape.gaussian)
        start = beliefs.read(self.stage, "history", 0, self._backward).smoothed(end)
        self._keep("history", history["end"].start, end)
        self._keep("state", held, start)
        if history["start"]:
            self._keep("history", history["start"].start, start)
