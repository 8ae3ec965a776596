"""A filter written in any Python, which is handed whole arrays. N counts realizations, T times, n states, m sensors."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from numpy.typing import ArrayLike
from pydantic import ConfigDict

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Filter, Traits
from mcfilter.model.reading import MAX_STATES
from mcfilter.trace.types import Floats, Integers


@dataclass(frozen=True, repr=False)
class Data:
    """What the sensors gave in a block of realizations."""

    times: Floats  # (T,): the start, and the end of every step
    observations: Floats  # (N, T, m), NaN where there is no sample
    inputs: Floats  # (N, T, inputs), as the filters read them
    states: list[str]
    realizations: Integers  # (N,): their numbers in the study
    seeds: Integers  # (N,): for a filter's own random numbers

    def __repr__(self) -> str:
        count, times, sensors = self.observations.shape
        return f"<{count:,} realizations at {times:,} times, of {len(self.states):,} states and {sensors:,} sensors>"


class Functions(Protocol):
    """The filters' own model. x is (N, ..., n); or (n,), in a model without inputs."""

    @property
    def prior(self) -> Gaussian: ...

    parameters: dict[str, float | Floats]  # as they hold at the start
    continuous: bool  # observations[:, k + 1] is then a mean over the step, and belongs to the state at times[k]
    angles: list[int]
    observed_angles: list[int]

    def move(self, x: ArrayLike, k: int) -> Floats:
        """From times[k] to times[k + 1] without noise, with any known jump at that end."""

    def move_jacobian(self, x: ArrayLike, k: int) -> Floats: ...

    def process_noise(self, x: ArrayLike, k: int) -> Floats:
        """The covariance of that step's noise."""

    def observe(self, x: ArrayLike, k: int) -> Floats:
        """At times[k]."""

    def observe_jacobian(self, x: ArrayLike, k: int) -> Floats: ...

    def sensor_noise(self, x: ArrayLike, k: int) -> Floats: ...


class ArrayFilter(Filter[None]):
    """Write `run`, with any library. Nothing is traced. Annotated fields are its options."""

    model_config = ConfigDict(frozen=False, extra="allow")

    sees_future: ClassVar[bool] = False  # True for a smoother

    def traits(self) -> Traits:
        return Traits(most_states=MAX_STATES, learns_noise=True, keeps_roots=True, looks_ahead=self.sees_future)

    def run(self, model: Functions, data: Data) -> tuple[ArrayLike, ArrayLike | None]:
        """The estimates and variances just after any update at each time, (N, T, n) each.

        The variances may also be covariances (N, T, n, n), or None.
        """
        raise NotImplementedError
