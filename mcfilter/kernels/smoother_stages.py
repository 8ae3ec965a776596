"""The stages of a smoother. Going forward, each step leaves a record in the history; going back, each is smoothed."""

from typing import Self

import numpy as np

from mcfilter.blocks.conditioning import with_its_fit
from mcfilter.blocks.gaussian import Gaussian, Step
from mcfilter.blocks.interface import Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.smoothing import Backward
from mcfilter.compiler.stage import Buffers, Layout, read_vector
from mcfilter.errors import InputError
from mcfilter.kernels import beliefs
from mcfilter.kernels.beliefs import Packing
from mcfilter.kernels.filter_stages import FilterShape, FilterStage
from mcfilter.kernels.guards import pair, shaped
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
        if not (isinstance(backward, Backward) and hasattr(backward.start, "covariance")):
            raise InputError("`predict_for_smoother` must return a belief and a Backward whose start is a Gaussian")
        size = self._problem.states
        mean = shaped("the mean of its Backward's start", backward.start.mean, (size,))
        covariance = shaped("the covariance of its Backward's start", backward.start.covariance, (size, size))
        predicted = shaped("its Backward's `predicted`", backward.predicted, (size,))
        gain = shaped("its Backward's `gain`", backward.gain, (size, size))
        checked = Backward(Gaussian(mean, symmetrized(covariance)), predicted, gain)
        beliefs.write(self.stage, "history", 0, self._backward, checked)

    def started(self) -> Self:
        self._record(Backward.standing_still(super().started().estimate()))
        return self

    def predict(self) -> Self:
        about = self.smoothed("start") if self._is_later else None
        moved = self._filter.predict_for_smoother(self.system, self.belief, about)
        self.belief, backward = pair("the result of `predict_for_smoother`", moved, "a belief and a Backward")
        self._record(backward)
        return self

    def update_and_predict(self) -> Self:
        self._sampled_at = "start"
        return super().update_and_predict()

    def _updated(self, sample: Sample) -> Update[Value]:
        if self._is_later:
            about = self.smoothed(self._sampled_at)
            return with_its_fit(lambda: self._filter.update_for_smoother(self.system, self.belief, sample, about))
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
