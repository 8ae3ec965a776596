"""A local maximum of a log-likelihood, by Newton's method with damping and a line search.

With the gradient g and the information I, each iteration tries several multiples of (|I| + lambda)^-1 g at once, for
several dampings lambda, and moves to the likeliest. |I| has the absolute values of the eigenvalues of I, so every
direction leads uphill. Both are scaled by the measured curvature, so no step depends on the parameters' units.
"""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.fitting.coordinates import FLAT, LogLikelihoods, at_every_size
from mcfilter.fitting.differences import SMOOTH, Derivatives, Differences, Resolution, rounding_noise
from mcfilter.trace.types import Floats, Mask

_CONVERGED = 1e-3  # the largest Newton decrement at a maximum
_MOST_ITERATIONS = 150
_MOST_RESCUES = 6
_MOST_BACKTRACKS = 8
_MOST_COARSENINGS = 3
# The steps of one iteration. The first is the plain Newton step, and eight fill the vector lanes.
_DAMPINGS = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.3, 3.0])
_MULTIPLES = np.array([1.0, 0.5, 0.15, 2.0, 4.0, 1.0, 1.0, 1.0])
_LONGEST_MOVE = 2.0  # of a logarithm, before the multiple is applied
_LEAST_EIGENVALUE = 1e-7
_WELL_CURVED = 1e-2  # an eigenvalue whose sign can be trusted
_NEAR = 1.0  # the Newton decrement below which the plain Newton step is tried without a line search
_PLATEAU = 0.1  # the information below which a logarithm counts as flat
_ABOVE_NOISE = 1e3  # how many times its rounding error a second difference should be
_LARGEST_SECOND_DIFFERENCE = 0.25  # a step of half a standard error


class LocalMaximum(NamedTuple):
    point: Floats
    log_likelihood: float
    information: Floats  # minus the Hessian
    is_converged: bool

    def has_peak(self, is_positive: Mask) -> Mask:
        """For each coordinate, whether the log-likelihood bends down along it. On a plateau it does not."""
        return np.asarray(self.information.diagonal() > np.where(is_positive, _PLATEAU, 0.0))


class _Quadratic:
    """The local model of the log-likelihood along its principal axes, scaled so that the curvatures are about 1."""

    def __init__(self, derivatives: Derivatives) -> None:
        steps = derivatives.steps
        self._aim = derivatives.aim
        self._curvatures, vectors = np.linalg.eigh(derivatives.information * steps * steps[:, None] / self._aim)
        self._axes = steps[:, None] * vectors
        self._slopes = derivatives.gradient @ self._axes / self._aim

        # g^T I^-1 g / 2, which Newton's step would gain. A direction that bends upwards counts as nearly flat.
        self.newton_decrement = float(self._aim * (self._slopes**2 / np.maximum(self._curvatures, 1e-4)).sum() / 2)
        self.is_near_maximum = self.newton_decrement < _NEAR and self._curvatures[0] > _WELL_CURVED
        self.is_saddle = self._curvatures[0] < -_WELL_CURVED

    def uphill_moves(self, is_positive: Mask) -> Floats:
        curvatures = np.maximum(abs(self._curvatures), _LEAST_EIGENVALUE) + _DAMPINGS[:, None]
        moves = (self._slopes / curvatures) @ self._axes.T
        longest = abs(moves * is_positive).max(axis=1)
        return moves * (_MULTIPLES / np.maximum(longest / _LONGEST_MOVE, 1.0))[:, None]

    def moves_off_saddle(self) -> Floats:
        axis = self._axes[:, 0]
        axis = axis * np.sign(axis[abs(axis).argmax()])
        return np.outer([1, 3, 10, 30, -1, -3, -10, -30], axis)


def _line_search(log_likelihoods: LogLikelihoods, point: Floats, moves: Floats, to_beat: float) -> Floats | None:
    """The likeliest point that these moves reach, or that much shorter ones do."""
    for _ in range(_MOST_BACKTRACKS):
        found = log_likelihoods(point + moves)
        if found.max() > to_beat:
            return np.asarray(point + moves[found.argmax()])
        moves = moves / 30
    return None


def _before_any_valley(log_likelihoods: LogLikelihoods, point: Floats, target: Floats, to_beat: float) -> Floats:
    """The first peak on the way to `target`, so that a long step does not leap to the slope of another maximum."""
    points = point + np.outer(np.arange(1, 9) / 8, target - point)
    points[-1] = target
    found = log_likelihoods(points)
    if found[0] <= to_beat:
        nearer = _line_search(log_likelihoods, point, (points - point) / 8, to_beat)
        return target if nearer is None else nearer
    falls = np.flatnonzero(np.diff(found) < 0)
    return np.asarray(points[falls[0]]) if falls.size else target


def _has_arrived(point: Floats, log_likelihood: float, known: LocalMaximum) -> bool:
    """Whether it is within a standard error of a maximum, both by that one's curvature and by its own height."""
    offset = point - known.point
    return bool(offset @ known.information @ offset < 1 and 0 <= known.log_likelihood - log_likelihood < 0.5)


def _newton(
    log_likelihoods: LogLikelihoods,
    point: Floats,
    is_positive: Mask,
    resolution: Resolution,
    known: LocalMaximum | None,
) -> tuple[Floats, Derivatives, float]:
    """Where the iterations end, with the derivatives and the Newton decrement there."""
    differences = Differences(log_likelihoods, is_positive, resolution)
    derivatives = differences.at(point)
    quadratic = _Quadratic(derivatives)
    for _ in range(_MOST_ITERATIONS if math.isfinite(derivatives.log_likelihood) else 0):
        to_beat = derivatives.log_likelihood
        if known and _has_arrived(point, to_beat, known):
            break
        if quadratic.newton_decrement >= resolution.settled:
            moves = quadratic.uphill_moves(is_positive)
            if quadratic.is_near_maximum and (ahead := differences.at(point + moves[0])).log_likelihood > to_beat:
                point = point + moves[0]
                derivatives = ahead
                quadratic = _Quadratic(derivatives)
                continue
        elif quadratic.is_saddle:
            moves = quadratic.moves_off_saddle()
            to_beat += FLAT
        else:
            break
        following = _line_search(log_likelihoods, point, moves, to_beat)
        if following is None:
            break
        if (abs(following - point) > abs(point))[~is_positive].any():
            following = _before_any_valley(log_likelihoods, point, following, derivatives.log_likelihood)
        point = following
        derivatives = differences.at(point)
        quadratic = _Quadratic(derivatives)
    return point, derivatives, quadratic.newton_decrement


def climb(
    log_likelihoods: LogLikelihoods,
    start: Floats,
    is_positive: Mask,
    resolution: Resolution = SMOOTH,
    known: LocalMaximum | None = None,
) -> LocalMaximum:
    """The maximum that lies uphill of `start`. A climb that comes near the one that is `known` ends there.

    Where rounding disturbs the differences, as it does for data with a large offset, it goes on with longer steps.
    """
    point = start
    noise = 0.0
    for _ in range(_MOST_COARSENINGS + 1):
        point, derivatives, decrement = _newton(log_likelihoods, point, is_positive, resolution, known)
        if known and _has_arrived(point, derivatives.log_likelihood, known):
            return known
        if derivatives.log_likelihood == -math.inf or derivatives.aim >= _LARGEST_SECOND_DIFFERENCE:
            break
        is_measured = derivatives.information.diagonal() != 0
        noise = rounding_noise(log_likelihoods, point, derivatives.steps * is_measured)
        wanted = _ABOVE_NOISE * noise
        if wanted < derivatives.aim:
            break
        resolution = resolution._replace(
            second_difference=min(10 * wanted, _LARGEST_SECOND_DIFFERENCE), tolerance=4.0, settled=noise / 100
        )
    allowed = max(_CONVERGED, resolution.settled, min(10 * noise, 0.05))
    is_converged = math.isfinite(derivatives.log_likelihood) and decrement < allowed
    return LocalMaximum(point, derivatives.log_likelihood, derivatives.information, is_converged)


def local_maximum(
    log_likelihoods: LogLikelihoods,
    start: Floats,
    is_positive: Mask,
    resolution: Resolution = SMOOTH,
    known: LocalMaximum | None = None,
) -> LocalMaximum:
    """`climb`, with a way off plateaus.

    A parameter that is far too small or far too large may have no effect, and then no slope leads away from it. Each
    that looks flat is tried at every power of ten, and the climb goes on from the likeliest. All are tried if the
    climb has not converged.
    """
    found = climb(log_likelihoods, start, is_positive, resolution, known)
    for _ in range(_MOST_RESCUES):
        doubtful = np.flatnonzero(~found.has_peak(is_positive) | (not found.is_converged)).tolist()
        if not doubtful:
            break
        points = np.vstack([at_every_size(found.point, at, start[at], is_positive[at]) for at in doubtful])
        tried = log_likelihoods(points)
        if not tried.max() > found.log_likelihood + max(FLAT, resolution.settled):
            break
        found = climb(log_likelihoods, points[tried.argmax()], is_positive, resolution, known)
    return found
