"""What a filter is."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.system import System
from mcfilter.model.equations import Equations
from mcfilter.trace.matrices import Vector

Belief = Any  # a Gaussian, an array of scalars, one scalar, or a tuple of these
MAX_COVARIANCE_STATES = 400
MAX_SCORED_COVARIANCE = 64  # with more states than this, only the variances of an estimate are scored
MAX_MEMBERS = 200_000


class _Fields(NamedTuple):
    equations: Equations
    prior_mean: NDArray[np.float64]
    start: float
    continuous: bool
    own_states: int  # the states after these are estimated parameters


class Situation(_Fields):
    """One case in plain numbers, for a filter to look over before anything is compiled. It unpacks to five fields."""

    prior_covariance: Any  # a matrix, or the variances of a large diagonal one
    scheme: str
    dt: float
    silent: tuple[int, ...]  # the sensors of which a recording has no sample


class Filter(BaseModel):
    """A filter's equations. Annotated fields are its options.

    The methods are traced once and then compiled, so they do arithmetic on their arguments and nothing else. Only
    `predict` and `update` need writing where the belief is a Gaussian over the model's states.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    is_ranked: ClassVar[bool] = True  # False for a system that is no filter, and so has no variance or comparison
    is_optimal: ClassVar[bool] = False  # True if it tends to the optimal filter as its ensemble grows

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        # Pydantic keeps the variables of the function that defined the class, which would then be sent to a cluster.
        cls.__pydantic_parent_namespace__ = None

    @property
    def ensemble_size(self) -> int:
        """Zero, unless the belief describes each member of an ensemble."""
        return 0

    def prepare(self, situation: Situation) -> list[float]:
        """Refuse a case with InputError, or return the numbers that the equations will find in `system.constants`."""
        return []

    def prior(self, system: System, prior: Gaussian) -> Belief:
        return prior

    def predict(self, system: System, belief: Belief) -> Belief:
        """The belief at `system.time + system.dt`."""
        raise NotImplementedError

    def update(self, system: System, belief: Belief, sample: Sample) -> Belief:
        """The belief once a sample taken at `system.time` is known."""
        raise NotImplementedError

    def jump(self, system: System, belief: Belief, offset: Vector) -> Belief:
        """The belief after the state is known to have moved by `offset`."""
        return Gaussian(belief.mean + offset, belief.covariance)

    def estimate(self, system: System, belief: Belief) -> Gaussian:
        return belief


class BuiltIn(Filter):
    """What the project's own filters say of themselves beyond that."""

    most_states: ClassVar[int] = MAX_COVARIANCE_STATES
    takes_transitions: ClassVar[bool] = True
    keeps_roots: ClassVar[bool] = False  # whether it can hold a covariance as its root

    @property
    def streams(self) -> int:
        """How many random streams a realization needs."""
        return 1

    def forget(self, system: System, belief: Belief) -> Belief:
        """The belief once the states that integrate a continuous sensor are set back to zero."""
        raise NotImplementedError

    def expected(self, system: System, belief: Belief) -> tuple[Vector, Vector]:
        """For a robust update, the mean and the variance of each sensor's value, without its noise."""
        raise NotImplementedError


def option(filter_: Filter, name: str) -> Any:
    """A built-in filter's option, or False: a user's filter may mean something else by the name."""
    return isinstance(filter_, BuiltIn) and getattr(filter_, name, False)
