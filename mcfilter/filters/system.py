"""The model as a filter sees it during one step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcfilter.filters.gaussian import Gaussian, Step, wrapped
from mcfilter.filters.schemes import Euler
from mcfilter.model.equations import Equations, Linearized
from mcfilter.model.model import Model, diffusion_fields, noise_count, positions, reads_state
from mcfilter.model.symbols import Field, names_in
from mcfilter.trace.arrays import as_array, concatenate, scalars
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Level, Node, Scalar
from mcfilter.trace.matrices import Matrix, Vector, dense, diagonal, gram, product, zeros, zeros_like
from mcfilter.trace.tiles import Sparse


@dataclass(frozen=True)
class System:
    """The model's functions at the current time and parameters, and its map over one step."""

    equations: Equations
    scheme: Euler
    continuous: bool
    normals: Callable[[int], Vector]  # so many standard normals from the filter's own stream
    constants: Vector = field(default_factory=lambda: zeros(0))
    _is_looped: bool = False  # states and samples are Arrays
    _needs_roots: bool = False  # the prior is too vague, beside the sensors, for a covariance to hold
    _own_states: int = 0  # the states after these are estimated parameters
    _member_normals: Any = None  # a row of so many from each member's own stream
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
        return positions(self.model, self.model.angles)

    @property
    def depends_on_time(self) -> bool:
        model = self.model
        return bool(model.inputs) or "t" in names_in(model._motion, model._sensors, *diffusion_fields(model))

    def fitted(self, value: Any) -> Any:
        """As an Array if the model is large, and written out if it is not."""
        if not self._is_looped:
            return scalars(value)
        return as_array(value if hasattr(value, "shape") else np.array(value, object))

    def _field(self, field: Field, state: Vector, time: Scalar = None) -> Vector:
        return self.equations.field(field, self.fitted(state), self.time if time is None else time)

    def _columns(self, fields: Sequence[Field], state: Vector) -> Matrix:
        return concatenate([self._field(field, state)[None] for field in fields]).T

    def drift(self, state: Vector, time: Scalar) -> Vector:
        return self._field(self.model._motion, state, time)

    def linearized_drift(self, state: Vector, time: Scalar) -> Linearized:
        return self.equations.linearized_field(self.model._motion, self.fitted(state), time)

    def _diffusion_parts(self, state: Vector) -> list[Matrix]:
        """G, as a diagonal part and a part of full columns, either of which may be missing."""
        model = self.model
        parts = [] if model._noise is None else [diagonal(self._field(model._noise, state))]
        return parts + ([self._columns(model._columns, state)] if model._columns else [])

    def diffusion(self, state: Vector) -> Matrix:
        return concatenate([zeros(0, len(state)), *(part.T for part in self._diffusion_parts(state))]).T

    def intensity(self, state: Vector) -> Matrix | None:
        """G G^T, or None for a model without noise."""
        total = None
        for part in self._diffusion_parts(state):
            total = gram(part, total)
        return total

    @property
    def has_constant_intensity(self) -> bool:
        return not reads_state(self.model, self.model._noise or (), *self.model._columns)

    @property
    def has_varying_sensor_noise(self) -> bool:
        return reads_state(self.model, *self.model._sensor_noise, *self.model._input_loadings)

    def observe(self, state: Vector) -> Vector:
        return self._field(self.model._sensors, state)

    def sensor_slope(self, state: Vector) -> Linearized:
        """For a large model, the Jacobian is Sparse."""
        return self.equations.linearized_field(self.model._sensors, self.fitted(state), self.time)

    def linearized_observation(self, state: Vector) -> Linearized:
        value, jacobian = self.sensor_slope(state)
        return Linearized(value, dense(jacobian))

    def observation_noise(self, state: Vector | None = None) -> Matrix:
        model, state = self.model, zeros(len(self.model.states)) if state is None else state
        stated = model._sensor_noise
        noise = diagonal(self._field(stated[0], state)) if len(stated) == 1 else self._columns(stated, state)
        return gram(self._columns(model._input_loadings, state), noise) if model._input_loadings else noise

    def brownian_increments(self) -> Vector:
        return self.normals(noise_count(self.model)) * sqrt(self.scheme.noise_time)

    def move(self, state: Vector, increments: Vector | None = None) -> Vector:
        """One point a step later, driven by these Brownian increments or by none."""
        state = self.fitted(state)
        kick, used = zeros_like(state), 0
        for part in self._diffusion_parts(state) if increments is not None else ():
            assert increments is not None
            kick, used = kick + part @ increments[used : used + part.shape[1]], used + part.shape[1]
        return self.scheme.move(self.drift, state, kick, self.linearized_drift)

    def step(self, belief: Gaussian, intensity: Matrix | None = None) -> Step:
        """The step, linearized at the belief's mean. `intensity` stands in for G G^T there."""
        return self.scheme.step(
            lambda mean, _, time: self.linearized_drift(mean, time),
            belief._replace(mean=self.fitted(belief.mean)),
            self.intensity(belief.mean) if intensity is None else intensity,
        )

    def propagate(self, belief: Gaussian, intensity: Matrix | None = None) -> Gaussian:
        """A Gaussian a step later, linearized at its mean."""
        belief = Gaussian(*map(self.fitted, belief))
        return self.step(belief, intensity).moved(belief)

    def unwound(self, changes: Matrix, offsets: Matrix, jacobian: Matrix, angles: Sequence[int]) -> Matrix:
        """Changes of a function, a row for each offset of the state, where some of its values are angles.

        Such a change is known only up to whole turns. It gets those which the offset's own turns lead one to expect,
        so that points spread over more than the circle keep their order.
        """
        if not len(angles):
            return changes
        if not isinstance(jacobian, Sparse):
            jacobian = jacobian.copy()
            for (row, column), slope in np.ndenumerate(jacobian):
                is_steady = type(slope) is not Node or slope.level != Level.LANE or column in self.angles
                jacobian[row, column] = slope if is_steady and row in angles else 0
        expected = product(jacobian, offsets.T).T
        return expected + wrapped(changes - expected, angles)
