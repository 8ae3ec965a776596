"""The stages that gather statistics: for each realization over its steps, and for each time over a block."""

import math
from collections.abc import Callable

import numpy as np

from mcfilter.blocks.circular import wrapped
from mcfilter.compiler.forms import each
from mcfilter.compiler.slots import STEPS_LEFT, Buffer
from mcfilter.compiler.stage import Stage, read_scalars, read_vector
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.model.description import positions
from mcfilter.trace.array import array_of, traced
from mcfilter.trace.control import total
from mcfilter.trace.elementary import erf, exp, log, sqrt
from mcfilter.trace.graph import Level, if_at_most, if_finite, maximum, minimum, where
from mcfilter.trace.linalg import SINGULAR, factored
from mcfilter.trace.opcodes import Op
from mcfilter.trace.types import Floats, Matrix, Scalar, Vector
from mcfilter.trace.ufuncs import elementwise

DIVERGED_ERROR = 1e6  # times the state's scale
ROUNDING = 1e-13  # of a state's size: so small an error is that of a state which is known exactly
_READ_EXACTLY = 1e-10  # of a state's present value, which may be far smaller than the prediction that it corrects
CHI_SQUARE_95 = 3.8415
_NO_SCALE_YET = 1e300
_OPERATIONS_FOR_A_TOTAL = 10


def score_slots(problem: Problem) -> dict[str, range]:
    """`lost` is zero, or the number of steps that were left, itself included, at the one where the filter diverged."""
    parts = ("absolute", "squared", "largest", "variance", "covered", "lowest_variance", "squared_scale")
    groups = 1 + len(problem.groups)
    asked = dict.fromkeys(PROPER_SCORES, problem.states * problem.is_proper) | {"ending": groups * problem.has_endings}
    return consecutive(lost=1, **dict.fromkeys(parts, problem.states), rms=groups, spread=groups, **asked)


def fresh_scores(problem: Problem, mean: Vector, variances: Vector) -> Floats:
    """What a realization's scores start from, given the prior."""
    slots = score_slots(problem)
    scores = np.zeros(len(slots["all"]))
    scores[slots["squared_scale"]] = mean**2 + variances
    return scores


def series_slots(problem: Problem) -> dict[str, range]:
    """`gap` is the squared error less the baseline's, for each declared state, over the `pairs` with both alive."""
    parts = dict.fromkeys(("absolute", "squared", "signed", "variance", "covered"), problem.states)
    gaps = dict.fromkeys(("gap", "squared_gap"), len(problem.model.places))
    return consecutive(alive=1, regular=1, nees=1, **parts, pairs=1, **gaps)


def mark_slots(problem: Problem) -> dict[str, range]:
    return consecutive(lost=1, squared=len(problem.model.places))


def score_buffers(problem: Problem, output_slots: int) -> dict[str, Buffer]:
    return {
        "constants": Buffer(Level.STEP),  # here, the row of the time series to fill
        "state": Buffer.of_lanes(len(score_slots(problem)["all"])),
        "source": Buffer.of_lanes(len(problem.frame["all"])),
        "target": Buffer.of_lanes(output_slots),
        "history": Buffer.of_lanes(len(mark_slots(problem)["all"])),
    }


def _crps(error: Scalar, variance: Scalar) -> Scalar:
    """Of N(0, s^2) at e: e erf(e / s sqrt 2) + s (2 phi(e/s) - 1/sqrt pi) (Gneiting and Raftery, 2007)."""
    deviation = sqrt(variance)
    z = if_at_most(abs(error), 0.0, 0.0, error / (deviation * math.sqrt(2)))
    return error * erf(z) + deviation * (math.sqrt(2) * exp(-z * z) - 1.0) / math.sqrt(math.pi)


def _log_score(error: Scalar, variance: Scalar) -> Scalar:
    """Minus the log density of N(0, variance) at the error."""
    return 0.5 * (log(variance * math.tau) + error * error / variance)


PROPER_SCORES = {"crps": _crps, "log_score": _log_score}


class ScoreStage:
    def __init__(self, problem: Problem, stage: Stage) -> None:
        self._problem, self._stage, self._slots = problem, stage, score_slots(problem)
        self._truth = read_vector(stage, "source", problem.frame["truth"])
        self._variance = read_vector(stage, "target", problem.estimate["variance"])
        gap = read_vector(stage, "target", problem.estimate["mean"]) - self._truth
        self._error = wrapped(gap, positions(problem.model, problem.model.angles))
        if problem.has_exact_sensors:
            # A state that such a sensor reads has no error and no variance, but for rounding.
            limit = _READ_EXACTLY * abs(self._truth)
            is_read = (abs(self._error) <= limit) & (abs(self._variance) <= limit * limit)
            self._error = np.where(is_read, 0.0, self._error)
            self._variance = np.where(is_read, 0.0, self._variance)
        self._squared = self._error * self._error
        [self._lost] = read_scalars(stage, "state", self._slots["lost"])

    def _change(self, part: str, function: Callable[..., Scalar], *values: Vector) -> Vector:
        changed = elementwise(function, *values, read_vector(self._stage, "state", self._slots[part]))
        self._stage.write("state", self._slots[part].start, changed)
        return changed

    def watch(self) -> None:
        """A state's scale is the largest of the prior's root mean square and the truth so far.

        While those are zero it is the first deviation that the filter reports; until then, any finite error will do.
        """
        [left] = read_scalars(self._stage, "clock", (STEPS_LEFT,))
        scales = self._change(
            "squared_scale",
            lambda truth, variance, held: maximum(where(held, held, variance), truth * truth),
            self._truth,
            self._variance,
        )

        def is_beyond(square: Scalar, scale: Scalar) -> Scalar:
            return if_at_most(square, where(scale, scale * DIVERGED_ERROR**2, _NO_SCALE_YET), 0.0, 1.0)

        lost = if_finite(self._variance.sum(), where(elementwise(is_beyond, self._squared, scales).sum(), left), left)
        self._stage.write("state", self._slots["lost"].start, maximum(lost, self._lost))

    def score(self) -> None:
        for part, values in self._measures().items():
            if part in self._slots:
                self._change(part, lambda value, held: held + value, values)
        self._change("largest", maximum, abs(self._error))
        self._change("lowest_variance", minimum, self._variance)
        groups: list[slice | list[int]] = [slice(None), *map(list, self._problem.groups)]
        for part, values in (("rms", self._squared), ("spread", self._variance)):
            roots = array_of([np.sqrt(maximum(0.0, values[own].mean())) for own in groups])
            self._change(part, lambda value, held: held + value, roots)
        for part, rule in PROPER_SCORES.items() if self._problem.is_proper else ():
            self._change(part, lambda value, held: held + value, elementwise(rule, self._error, self._variance))
        if self._problem.has_endings:
            self._stage.write("state", self._slots["ending"].start, [self._squared[own].sum() for own in groups])
        self.watch()

    def _by_declared_state(self) -> Vector:
        """The squared error, without that of rounding, as a mean over each indexed state."""
        self._error = np.where(abs(self._error) <= ROUNDING * abs(self._truth), 0.0, self._error)
        self._squared = self._error * self._error
        return array_of([self._squared[own.start : own.stop].mean() for own in self._problem.model.places.values()])

    def mark(self) -> None:
        self._stage.write("history", 0, np.concatenate([[self._lost], self._by_declared_state()]))

    def _paired(self) -> dict[str, Vector]:
        slots = mark_slots(self._problem)
        [is_lost], marked = (read_vector(self._stage, "history", slots[part]) for part in ("lost", "squared"))
        gap = elementwise(where, is_lost, 0.0, self._by_declared_state() - marked)
        return {"pairs": array_of([where(is_lost, 0.0, 1.0)]), "gap": gap, "squared_gap": gap * gap}

    def record(self, has_covariance: bool) -> None:
        """Into a row that starts as zeros."""
        stage, problem, slots, paired = self._stage, self._problem, series_slots(self._problem), self._paired()
        regular, nees = 0.0, 0.0
        if has_covariance:
            covariance = stage.read("target", len(problem.estimate["all"]), problem.covariance)
            regular, nees = _normalized_error(self._error, covariance)
        for part, values in (
            self._measures() | paired | {"alive": [1.0], "regular": [regular], "nees": [nees]}
        ).items():
            counted, first = traced(elementwise(where, self._lost, 0.0, array_of(values))), slots[part].start
            if stage.lowering.prefers_loop(len(slots["all"]) * _OPERATIONS_FOR_A_TOTAL):
                row = stage.memory("constants")
                each(
                    counted.shape,
                    lambda at, row=row, own=counted, first=first: row.put(first + at, own.at(at), Op.TALLY),
                )
            else:
                stage.write("constants", first, total(counted))

    def _measures(self) -> dict[str, Vector]:
        measures = {"absolute": abs(self._error), "squared": self._squared, "signed": self._error}
        return measures | {"variance": self._variance, "covered": self._squared <= CHI_SQUARE_95 * self._variance}


def _normalized_error(error: Vector, covariance: Matrix) -> tuple[Scalar, Scalar]:
    """1 and the NEES e^T P^-1 e where the covariance is positive definite; two zeros elsewhere."""
    factors = factored(covariance)
    regular, surprise = (factors.pivots > SINGULAR * abs(covariance.diagonal())).all(), factors.forward(error)
    return where(regular, 1.0), where(regular, (surprise * factors.reciprocals) @ surprise)
