"""The model as a filter sees it during one step."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mcfilter.filters.gaussian import Gaussian
from mcfilter.filters.schemes import Euler
from mcfilter.model.equations import Equations, Linearized
from mcfilter.model.model import Model
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, gram, zeros


@dataclass(frozen=True)
class System:
    """The model's functions at the current time and parameters, and its map over one step."""

    equations: Equations
    scheme: Euler
    continuous: bool
    normals: Callable[[int], Vector]  # so many standard normals from the filter's own stream
    constants: Vector = field(default_factory=lambda: zeros(0))
    # For `lifted-sde`, which shadows the truth. A filter that read these would be cheating.
    _true_state: Vector | None = None
    _true_increments: Vector | None = None

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def time(self) -> Scalar:
        return self.scheme.time

    @property
    def dt(self) -> Scalar:
        return self.scheme.dt

    @property
    def angles(self) -> list[int]:
        return [self.model.states.index(name) for name in self.model.angles]

    def drift(self, state: Vector, time: Scalar) -> Vector:
        return self.equations.value(self.model.drift, state, time)[:, 0]

    def diffusion(self, state: Vector) -> Matrix:
        return self.equations.value(self.model.diffusion, state, self.time)

    def observe(self, state: Vector) -> Vector:
        return self.equations.value(self.model.observation, state, self.time)[:, 0]

    def linearized_observation(self, state: Vector) -> Linearized:
        return self.equations.linearized(self.model.observation, state, self.time)

    def observation_noise(self) -> Matrix:
        return self.equations.value(self.model.observation_noise, (), self.time)

    def brownian_increments(self) -> Vector:
        return self.normals(self.model.diffusion.cols) * sqrt(self.dt)

    def move(self, state: Vector, increments: Vector | None = None) -> Vector:
        """One point a step later, driven by these Brownian increments or by none."""
        kick = zeros(len(state)) if increments is None or not len(increments) else self.diffusion(state) @ increments
        return self.scheme.move(self.drift, state, kick)

    def propagate(self, belief: Gaussian, intensity: Matrix | None = None) -> Gaussian:
        """A Gaussian a step later, linearized at its mean. `intensity` stands in for G G^T there."""
        return self.scheme.propagate(
            lambda mean, _, time: self.equations.linearized(self.model.drift, mean, time),
            belief,
            gram(self.diffusion(belief.mean)) if intensity is None else intensity,
        )
