"""What a filter is. The built-in ones and a user's have this one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.smoothing import Backward
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.model.equations import Equations
from mcfilter.trace.types import Floats, Matrix, Vector

Belief = TypeVar("Belief")  # a Gaussian, an array, a scalar, or a tuple of these
MAX_COVARIANCE_STATES = 400
MAX_SCORED_COVARIANCE = 64  # with more states than this, only the variances of an estimate are scored
MAX_MEMBERS = 200_000


class Update(NamedTuple, Generic[Belief]):
    """What `update` returns. A filter with no fit may return its belief alone."""

    belief: Belief
    fit: Fit | None


@dataclass(frozen=True)
class Traits:
    """What a filter says of itself. Each that is set calls for the method named beside it."""

    most_states: int = MAX_COVARIANCE_STATES
    takes_transitions: bool = True
    keeps_roots: bool = False  # it holds a square root of its covariance where `system.needs_roots`
    learns_noise: bool = False  # it can estimate a parameter that enters the noises alone
    members: int = 0  # of an ensemble, each with a stream of its own in `system.member_normals`
    gaussians: int = 1  # covariances that it holds, for the estimate of its memory
    inflation: float = 1.0
    order: int | None = None  # of a Carleman lift
    smoother_passes: int = 0  # predict_for_smoother; and beyond one pass, update_for_smoother
    is_robust: bool = False  # predicted_sample
    resets_integrals: bool = False  # reset_integrals
    resamples: bool = False  # after_resampling; its belief begins with a weight, a log weight and a position
    follows_modes: bool = False  # mode_chances
    looks_ahead: bool = False  # of an ArrayFilter

    @property
    def sees_future(self) -> bool:
        return bool(self.smoother_passes or self.looks_ahead)


class _Fields(NamedTuple):
    equations: Equations
    prior_mean: Vector
    start: float
    continuous: bool
    own_states: int  # the states after these are estimated parameters


class Situation(_Fields):
    """One case in plain numbers, for a filter to look over before anything is compiled. It unpacks to five fields."""

    prior_covariance: Floats  # a matrix; past MAX_COVARIANCE_STATES, a diagonal one is its variances
    scheme: str
    dt: float
    silent: tuple[int, ...]  # the sensors of which a recording has no sample
    epochs: list[Equations]  # before any event, and after each


class MissingMethod(InputError, NotImplementedError):
    """A filter's traits, or its belief, call for a method that it has not written."""


class _Replaceable:
    """A property that a subclass may replace by a field, where a real one would hide the field's value."""

    def __init__(self, getter: Callable[..., int]) -> None:
        self._getter = getter
        self.__doc__ = getter.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> int:
        if instance is None:  # so that Pydantic sees no attribute for the field to shadow
            raise AttributeError(self._getter.__name__)
        return self._getter(instance)


class Filter(BaseModel, Generic[Belief]):
    """A filter's equations, in NumPy. Annotated fields are its options.

    The methods are traced once and then compiled, so they do arithmetic on their arguments and nothing else. Only
    `predict` and `update` need writing where the belief is a Gaussian over the model's states.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True, ignored_types=(_Replaceable,)
    )

    is_ranked: ClassVar[bool] = True  # False for a system that is no filter, and so has no variance or comparison
    is_optimal: ClassVar[bool] = False  # True if it tends to the optimal filter as its ensemble grows

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        # Pydantic keeps the variables of the function that defined the class, which would then be sent to a cluster.
        cls.__pydantic_parent_namespace__ = None

    @_Replaceable
    def ensemble_size(self) -> int:
        """Zero, unless the methods describe one of so many particles, which `maths.total` sums over.

        A subclass gives it as a field or as a property.
        """
        return 0

    def traits(self) -> Traits:
        return Traits()

    def at_half_size(self) -> Self | None:
        """Of a filter that tends to the optimum, to show whether it has converged."""
        return None

    def prepare(self, situation: Situation) -> list[float]:
        """Refuse a case with InputError, or return the numbers that the equations will find in `system.constants`."""
        return []

    def prior(self, system: System, prior: Gaussian) -> Belief:
        return prior  # type: ignore[return-value]

    def predict(self, system: System, belief: Belief) -> Belief:
        """The belief at `system.time + system.dt`."""
        raise NotImplementedError

    def update(self, system: System, belief: Belief, sample: Sample) -> Update[Belief] | Belief:
        """The belief once a sample taken at `system.time` is known."""
        raise NotImplementedError

    def jump(self, system: System, belief: Belief, offset: Vector) -> Belief:
        """The belief after the state is known to have moved by `offset`."""
        if not hasattr(belief, "covariance"):
            raise MissingMethod("an event moves the state, so a filter whose belief is no Gaussian needs jump")
        return Gaussian(belief.mean + offset, belief.covariance)  # type: ignore[attr-defined, return-value]

    def estimate(self, system: System, belief: Belief) -> Gaussian:
        return belief  # type: ignore[return-value]

    def noise_of_sample(self, system: System, belief: Belief) -> Matrix:
        """What `sample.noise` is, where it depends on the state. By default it is taken at the estimate."""
        return system.sample_noise(self.estimate(system, belief).mean)

    def predicted_sample(self, system: System, belief: Belief) -> tuple[Vector, Vector]:
        """The mean and the variance of each sensor's value, without its noise."""
        raise MissingMethod("a robust filter needs predicted_sample")

    def predict_for_smoother(self, system: System, belief: Belief, about: Gaussian | None) -> tuple[Belief, Backward]:
        """`predict`, with the law of the step's start given its end. `about` is what the pass before has smoothed."""
        raise MissingMethod("a smoother needs predict_for_smoother")

    def update_for_smoother(self, system: System, belief: Belief, sample: Sample, about: Gaussian) -> Update[Belief]:
        """`update`, in a pass after the first."""
        raise MissingMethod("a smoother of several passes needs update_for_smoother")

    def reset_integrals(self, system: System, belief: Belief) -> Belief:
        """The belief once the states that integrate a continuous sensor are zero again: see `system.is_integral`."""
        raise MissingMethod("a filter that takes coarse rows needs reset_integrals")

    def mode_chances(self, system: System, belief: Belief) -> Vector:
        raise MissingMethod("a filter that follows modes needs mode_chances")

    def after_resampling(self, system: System, belief: Belief) -> Belief:
        """The belief of a particle that has just been redrawn."""
        raise MissingMethod("a filter that resamples needs after_resampling")
