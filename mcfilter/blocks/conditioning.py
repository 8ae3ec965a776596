"""`condition` and `condition_linear`, which return a bare Gaussian, and finding the fit that belongs to it."""

from collections.abc import Callable
from contextvars import ContextVar

from mcfilter.blocks.gaussian import Gaussian, Normal, Regression
from mcfilter.blocks.interface import Belief, Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.updates import kalman_update, moment_update
from mcfilter.model.equations import Linearized
from mcfilter.trace.array import array_of
from mcfilter.trace.types import Matrix, Vector

_made: ContextVar[list[Update[Normal]] | None] = ContextVar("updates", default=None)


def _noted(prior: Normal, update: Update[Normal]) -> Normal:
    if (made := _made.get()) is not None:
        # An update of an update saw only what the first left over, so its fit is not the sample's.
        is_chained = any(prior.mean is earlier.belief.mean for earlier in made)
        made.append(update._replace(fit=None) if is_chained else update)
    return update.belief


def condition_linear(belief: Gaussian, sample: Sample, seen: Linearized | Regression) -> Normal:
    """The posterior of `kalman_update`."""
    sensor = Regression(array_of(seen.value), array_of(seen.jacobian), getattr(seen, "residual", None))
    return _noted(belief, kalman_update(Gaussian(*map(array_of, belief)), sample, sensor))


def condition(belief: Gaussian, sample: Sample, predicted: Vector, spread: Matrix, cross: Matrix) -> Normal:
    """The posterior of `moment_update`."""
    posterior, fit = moment_update(Gaussian(*map(array_of, belief)), sample, *map(array_of, (predicted, spread, cross)))
    return _noted(belief, Update(posterior, fit))


def _holds(belief: object, part: object) -> bool:
    return belief is part or (isinstance(belief, tuple) and any(_holds(each, part) for each in belief))


def with_its_fit(update: Callable[[], Update[Belief] | Belief]) -> Update[Belief]:
    """A bare belief has the fit of the conditioning whose mean or covariance it holds, or else of the only one."""
    made: list[Update[Normal]] = []
    token = _made.set(made)
    try:
        result = update()
    finally:
        _made.reset(token)
    if isinstance(result, Update):
        return result
    kept = [each for each in made if any(_holds(result, part) for part in each.belief)] or made
    return Update(result, kept[0].fit if len(kept) == 1 else None)
