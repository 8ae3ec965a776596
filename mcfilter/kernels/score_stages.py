"""The stages that gather statistics: for each realization over its steps, and for each time over a block."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.stage import STEPS_LEFT, Buffer, Stage
from mcfilter.filters.gaussian import wrapped
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.model.model import positions
from mcfilter.trace.arrays import each, elementwise, taken
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.factors import SINGULAR, factored
from mcfilter.trace.graph import Level, Scalar, if_at_most, if_finite, if_less, maximum, minimum, total, where
from mcfilter.trace.loops import Position
from mcfilter.trace.matrices import Matrix, Vector, is_looped, vector
from mcfilter.trace.rows import column_sums, fold_rows

DIVERGED_ERROR = 1e6  # times the state's scale
CHI_SQUARE_95 = 3.8415
_NO_SCALE_YET = 1e300


def score_slots(problem: Problem) -> dict[str, range]:
    """`lost` is zero, or the number of steps that were left, itself included, at the one where the filter diverged."""
    parts = ("absolute", "squared", "largest", "variance", "covered", "lowest_variance", "squared_scale")
    groups = 1 + len(problem.groups)
    return consecutive(lost=1, **dict.fromkeys(parts, problem.states), rms=groups, spread=groups)


def fresh_scores(problem: Problem, mean: NDArray[np.float64], variances: NDArray[np.float64]) -> NDArray[np.float64]:
    """What a realization's scores start from, given the prior."""
    slots = score_slots(problem)
    scores = np.zeros(len(slots["all"]))
    scores[slots["squared_scale"]] = mean**2 + variances
    return scores


def series_slots(states: int) -> dict[str, range]:
    parts = ("absolute", "squared", "signed", "variance", "covered")
    return consecutive(alive=1, regular=1, nees=1, **dict.fromkeys(parts, states))


class ScoreStage(Stage):
    def __init__(self, problem: Problem, has_covariance: bool) -> None:
        self._problem, self._slots, self._has_covariance = problem, score_slots(problem), has_covariance
        super().__init__(
            constants=Buffer(Level.STEP),  # here, the row of the time series to fill
            state=Buffer.of_lanes(len(self._slots["all"])),
            source=Buffer.of_lanes(len(problem.frame["all"])),
            target=Buffer.of_lanes(len(problem.estimate["all"]) + problem.covariance_slots(has_covariance)),
        )
        read = problem.filters.read_vector
        self._truth = read(self, "source", problem.frame["truth"])
        self._variance = read(self, "target", problem.estimate["variance"])
        gap = read(self, "target", problem.estimate["mean"]) - self._truth
        self._error = wrapped(gap, positions(problem.model, problem.model.angles))
        self._squared = elementwise(lambda error: error * error, self._error)
        self._lost = self.read("state", self._slots["lost"])[0]

    def _change(self, part: str, function: Callable[..., Scalar], *values: Vector) -> Vector:
        held = self._problem.filters.read_vector(self, "state", self._slots[part])
        changed = elementwise(function, *values, held)
        self.write("state", self._slots[part].start, changed)
        return changed

    def watch(self) -> Stage:
        """A state's scale is the largest of the prior's root mean square and the truth so far.

        While those are zero it is the first deviation that the filter reports; until then, any finite error will do.
        """
        left = self.read("clock", [STEPS_LEFT])[0]
        scales = self._change(
            "squared_scale",
            lambda truth, variance, held: maximum(where(held, held, variance), truth * truth),
            self._truth,
            self._variance,
        )

        def checked(held: list[Scalar], state: Position) -> list[Scalar]:
            limit = where(scales[state], scales[state] * DIVERGED_ERROR**2, _NO_SCALE_YET)
            return [if_at_most(self._squared[state], limit, held[0], left)]

        lost = if_finite(column_sums(self._variance), fold_rows(checked, [0.0], scales)[0], left)
        self.write("state", self._slots["lost"].start, [maximum(lost, self._lost)])
        return self

    def score(self) -> Stage:
        for part, values in self._measures().items():
            if part in self._slots:
                self._change(part, lambda value, held: held + value, values)
        self._change("largest", maximum, abs(self._error))
        self._change("lowest_variance", minimum, self._variance)
        groups = [np.arange(self._problem.states), *map(np.array, self._problem.groups)]
        for part, values in (("rms", self._squared), ("spread", self._variance)):
            roots = vector(sqrt(maximum(0.0, column_sums(taken(values, own)) / len(own))) for own in groups)
            self.write("state", self._slots[part].start, self.read("state", self._slots[part]) + roots)
        return self.watch()

    def record(self) -> Stage:
        regular, nees = _normalized_error(self._error, self._covariance()) if self._has_covariance else (0.0, 0.0)
        measures = self._measures() | {"alive": [1.0], "regular": [regular], "nees": [nees]}
        row = self.memory("constants")
        for part, values in measures.items():
            first = series_slots(self._problem.states)[part].start
            if not self._problem.filters.is_looped:
                self.write("constants", first, (total(where(self._lost, 0.0, value)) for value in values))
                continue

            def tally(at: Position, first: int = first, values: Vector = values) -> None:
                row.put(first + at, where(self._lost, 0.0, values[at]), op="tally")

            each((len(values),), tally)
        return self

    def _covariance(self) -> Matrix:
        size, first = self._problem.states, len(self._problem.estimate["all"])
        if is_looped(self._variance):
            return self.read_array("target", first, (size, size), True)
        covariance, (rows, columns) = np.diag(self._variance), np.triu_indices(size, 1)
        covariance[rows, columns] = covariance[columns, rows] = self.read("target", range(first, first + len(rows)))
        return covariance

    def _measures(self) -> dict[str, Vector]:
        covered = elementwise(
            lambda square, variance: if_at_most(square, CHI_SQUARE_95 * variance, 1.0, 0.0),
            self._squared,
            self._variance,
        )
        measures = {"absolute": abs(self._error), "squared": self._squared, "signed": self._error}
        return measures | {"variance": self._variance, "covered": covered}


def _normalized_error(error: Vector, covariance: Matrix) -> tuple[Scalar, Scalar]:
    """1 and the NEES where the covariance is positive definite; two zeros elsewhere."""
    factors = factored(covariance)
    faults = elementwise(
        lambda pivot, entry: if_less(SINGULAR * abs(entry), pivot, 0.0, 1.0), factors.pivots, covariance.diagonal()
    )
    regular, surprise = where(column_sums(faults), 0.0, 1.0), factors.forward(error)
    return regular, where(regular, column_sums(surprise * surprise * factors.reciprocals))
