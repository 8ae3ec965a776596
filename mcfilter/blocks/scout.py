"""A mixture's scout: one wide Gaussian of little weight, which finds the truth when the others have lost it.

Each split thins a mixture's tails, so a truth far out is soon in no component, and then never regained. The scout is
the last component. It is kept out of the estimate until the samples have raised its weight a hundredfold, which by
Ville's inequality seldom happens while the others are right. It then joins them, and a new scout starts.
"""

from collections.abc import Sequence

import numpy as np

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.reshaping import Component, Components, merged, reshaped
from mcfilter.trace.types import Scalar, Vector

LEAST_WEIGHT = 1e-30
_WEIGHT, _TRUSTED, _SPENT = 1e-4, 1e-2, 1e-10
_WIDTH = 25.0  # times the mixture's covariance
_RENEWED = 0.01  # of _WEIGHT, at each reshaping


def _apart(components: Components) -> tuple[Components, Component]:
    return Components(*(part[:-1] for part in components)), Component(*(part[-1] for part in components))


def _together(others: Components, scout: Component) -> Components:
    return Components(*(np.concatenate([own, np.stack([last])]) for own, last in zip(others, scout, strict=True)))  # type: ignore[list-item, arg-type]


def trusted(components: Components) -> Components:
    """Those that count in an estimate. A scout that does not has no weight, and no value that could spoil a sum."""
    others, scout = _apart(components)
    stand_in = Component(0.0, others.means[0], others.covariances[0])
    found = _together(others, Component(*(np.where(scout.weight > _TRUSTED, *pair) for pair in zip(scout, stand_in))))  # type: ignore[call-overload]  # noqa: B905
    return found._replace(weights=found.weights / found.weights.sum())


def reshaped_with_scout(components: Components, angles: Sequence[int], may_split: Vector) -> tuple[Scalar, Components]:
    others, scout = _apart(components)
    joins = scout.weight > _TRUSTED
    has_changed, others = reshaped(others, angles, may_split, scout._replace(weight=np.where(joins, scout.weight, 0.0)))  # type: ignore[arg-type]
    return has_changed, _together(others, scout._replace(weight=np.where(joins, LEAST_WEIGHT, scout.weight)))  # type: ignore[arg-type]


def renewed(components: Components, whole: Gaussian, angles: Sequence[int], is_due: Scalar) -> Components:
    """The scout makes up what weight it has lost, and a little more, from a widened copy of the `whole` mixture."""
    others, scout = _apart(components)
    is_sound = np.isfinite(scout.mean.sum() + scout.covariance.sum()) & (scout.weight > _SPENT)
    kept = np.where(is_sound, np.maximum(scout.weight - _RENEWED * _WEIGHT, 0.0), 0.0)
    old = Component(kept, np.where(is_sound, scout.mean, whole.mean), np.where(is_sound, scout[2], whole.covariance))  # type: ignore[arg-type]
    new = merged(old, Component(np.maximum(scout.weight, _WEIGHT) - kept, whole.mean, whole[1] * _WIDTH), angles)
    return _together(others, Component(*(np.where(is_due, *pair) for pair in zip(new, scout, strict=True))))  # type: ignore[call-overload]
