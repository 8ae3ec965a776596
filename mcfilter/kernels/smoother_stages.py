"""The stages of a smoother. Going forward, each step leaves a record in the history; going back, each is smoothed."""

from typing import Self

import numpy as np

from mcfilter.compiler.stage import Buffer
from mcfilter.filters.gaussian import Gaussian, Sample, Step
from mcfilter.filters.kalman import GaussianFilter
from mcfilter.filters.smoothing import Backward
from mcfilter.kernels.beliefs import Packing, Part
from mcfilter.kernels.filter_stages import FilterShape, FilterStage
from mcfilter.kernels.problem import consecutive
from mcfilter.trace.matrices import product, sandwich, zeros_like


def history_slots(shape: FilterShape) -> dict[str, range]:
    """`end` and `start` are the step's smoothed ends. Unless a later pass needs both, `end` replaces `backward`."""
    assert isinstance(shape.filter, GaussianFilter)
    size, kept = shape.problem.states, shape.gaussian.slots * (shape.filter.passes > 1)
    slots = consecutive(backward=shape.gaussian.slots, predicted=size, gain=size * size, end=kept, start=kept)
    return slots if kept else slots | {"end": slots["backward"]}


class SmootherStage(FilterStage):
    """A later pass linearizes about the path that the one before has smoothed."""

    def __init__(self, shape: FilterShape, is_later: bool = False) -> None:
        super().__init__(shape)
        assert isinstance(shape.filter, GaussianFilter)
        self._kalman, self._is_later, self._history = shape.filter, is_later, history_slots(shape)
        size, is_looped = shape.problem.states, shape.problem.filters.is_looped
        self._vector = Part((size,), is_looped)
        self._backward = Packing(Backward, (shape.gaussian, self._vector, Part((size, size), is_looped)))
        self.buffers["history"] = Buffer.of_lanes(len(self._history["all"]))
        self.buffers["state"] = Buffer.of_lanes(len(shape.slots["all"]))
        self._about = "end"

    def _smoothed(self, which: str) -> Gaussian:
        return self.shape.gaussian.read(self, "history", self._history[which].start)

    def started(self) -> Self:
        super().started()
        self._backward.write(self, "history", 0, Backward.standing_still(self.belief))
        return self

    def _through(self, step: Step) -> Self:
        moved = step.moved(self.belief)
        self._backward.write(self, "history", 0, Backward.of(self.belief, step, moved))
        self.belief = moved
        return self

    def predict(self) -> Self:
        if self._is_later:
            return self._through(self._kalman.step_about(self.system, self.belief, self._smoothed("start")))
        return self._through(self._kalman.step(self.system, self.belief))

    def update_and_predict(self) -> Self:
        self._about = "start"
        return super().update_and_predict()

    def _updated(self, sample: Sample) -> object:
        if self._is_later:
            return self._kalman.update_about(self.system, self.belief, sample, self._smoothed(self._about))
        return super()._updated(sample)

    def forget(self) -> Self:
        size = len(self.belief.mean)
        kept = np.diag(np.arange(size) < size - self._problem.model._summed).astype(float)
        return self._through(
            Step(
                product(kept, self.belief.mean),
                lambda start: product(kept, start),
                lambda: zeros_like(self.belief.covariance),
                lambda covariance: sandwich(kept, covariance),
            )
        )

    def jump(self) -> Self:
        first = self._history["predicted"].start
        self._vector.write(self, "history", first, self._vector.read(self, "history", first) + self._offset())
        return super().jump()

    def turn(self) -> Self:
        """At the end, the filter has seen everything."""
        self.shape.gaussian.write(self, "state", self.shape.slots["smoothed"].start, self.estimate())
        return self

    def back(self) -> Self:
        gaussian, held = self.shape.gaussian, self.shape.slots["smoothed"].start
        end = gaussian.read(self, "state", held)
        start = self._backward.read(self, "history", 0).smoothed(end)
        gaussian.write(self, "history", self._history["end"].start, end)
        gaussian.write(self, "state", held, start)
        if self._history["start"]:
            gaussian.write(self, "history", self._history["start"].start, start)
        return self

    def recalled(self) -> Self:
        self.hand_back(self._smoothed("end"))
        return self
