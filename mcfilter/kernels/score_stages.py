"""The stages that gather statistics: for each realization over its steps, and for each time over a block."""

import math

from mcfilter.compiler.stage import STEPS_LEFT, Buffer, Stage
from mcfilter.filters.gaussian import wrapped
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.trace.graph import Level, Scalar, if_at_most, if_less, maximum, minimum, total
from mcfilter.trace.matrices import SINGULAR, Matrix, Vector, plus_outer

DIVERGED_ERROR = 1e6
CHI_SQUARE_95 = 3.8415


def score_slots(states: int) -> dict[str, range]:
    """`lost` is zero, or the number of steps that were left, itself included, at the one where the filter diverged."""
    parts = ("absolute", "squared", "largest", "variance", "covered", "lowest_variance")
    return consecutive(lost=1, **dict.fromkeys(parts, states))


def series_slots(states: int) -> dict[str, range]:
    parts = ("absolute", "squared", "signed", "variance", "covered")
    return consecutive(alive=1, regular=1, nees=1, **dict.fromkeys(parts, states))


class ScoreStage(Stage):
    def __init__(self, problem: Problem) -> None:
        self._problem, self._slots = problem, score_slots(problem.states)
        super().__init__(
            constants=Buffer(Level.STEP),  # here, the row of the time series to fill
            state=Buffer.of_lanes(len(self._slots["all"])),
            source=Buffer.of_lanes(len(problem.frame["all"])),
            target=Buffer.of_lanes(len(problem.estimate["all"])),
        )
        mean, self._covariance = problem.read_gaussian(self, "target", problem.estimate)
        self._gap = mean - self.read("source", problem.frame["truth"])
        self._error = wrapped(self._gap, [problem.model.states.index(name) for name in problem.model.angles])
        self._variance = self._covariance.diagonal()
        self._lost = self.read("state", self._slots["lost"])[0]

    def score(self) -> Stage:
        left, lost = self.read("clock", [STEPS_LEFT])[0], 0.0
        for gap in self._gap:
            lost = if_at_most(abs(gap), DIVERGED_ERROR, lost, left)
        lost = if_less(abs(sum(self._variance)), math.inf, lost, left)
        self.write("state", self._slots["lost"].start, [maximum(lost, self._lost)])
        for part, values in self._measures().items():
            if part in self._slots:
                self.write("state", self._slots[part].start, self.read("state", self._slots[part]) + values)
        for part, keep, values in (
            ("largest", maximum, abs(self._error)),
            ("lowest_variance", minimum, self._variance),
        ):
            self.write("state", self._slots[part].start, map(keep, values, self.read("state", self._slots[part])))
        return self

    def record(self) -> Stage:
        regular, nees = _normalized_error(self._error, self._covariance)
        measures = self._measures() | {"alive": [1.0], "regular": [regular], "nees": [nees]}
        for part, values in measures.items():
            sums = (total(if_less(0.0, self._lost, 0.0, value)) for value in values)
            self.write("constants", series_slots(self._problem.states)[part].start, sums)
        return self

    def _measures(self) -> dict[str, Scalar]:
        squared = self._error * self._error
        covered = [if_at_most(e2, CHI_SQUARE_95 * v, 1.0, 0.0) for e2, v in zip(squared, self._variance, strict=True)]
        measures = {"absolute": abs(self._error), "squared": squared, "signed": self._error, "variance": self._variance}
        return {part: list(values) for part, values in measures.items()} | {"covered": covered}


def _normalized_error(error: Vector, covariance: Matrix) -> tuple[Scalar, Scalar]:
    """1 and the NEES where the covariance is positive definite; two zeros elsewhere."""
    regular, nees, rest = 1.0, 0.0, covariance
    for index in range(len(error)):
        pivot, column = rest[index, index], rest[index]
        regular = if_less(SINGULAR * abs(covariance[index, index]), pivot, regular, 0.0)
        precision = 1.0 / pivot
        nees = nees + error[index] * error[index] * precision
        error = error - column * (error[index] * precision)
        rest = plus_outer(rest, -column * precision, column)
    return regular, if_less(0.0, regular, nees, 0.0)
