"""The model as a filter sees it during one step: n states, m sensors, and G with a column for each noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.circular import wrapped
from mcfilter.blocks.densities import LOG_DENSITIES
from mcfilter.blocks.gaussian import Gaussian, Normal, Step
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.schemes import Euler
from mcfilter.errors import InputError
from mcfilter.model.dependence import varying_slopes
from mcfilter.model.derived import STEP_START
from mcfilter.model.description import Description, diffusion_fields, noise_count, positions, reads_state
from mcfilter.model.equations import Equations, Linearized
from mcfilter.model.symbols import Field, names_in
from mcfilter.trace.array import array_of
from mcfilter.trace.control import map_rows
from mcfilter.trace.linalg import selected, symmetrized
from mcfilter.trace.types import Integers, Mask, Matrix, Scalar, Vector
from mcfilter.trace.ufuncs import elementwise


class Shadow(NamedTuple):
    """The truth's state, and its Brownian increments over the step."""

    state: Vector
    increments: Vector


@dataclass(frozen=True)
class System:
    """The model's functions at the current time and parameters, and its map over one step."""

    equations: Equations
    scheme: Euler
    continuous: bool
    normals: Callable[[int], Vector] = np.zeros  # so many standard normals from the filter's own stream
    member_normals: Callable[[int], Matrix] = np.zeros  # a row of so many from each member's own stream
    constants: Vector = field(default_factory=lambda: np.zeros(0))
    needs_roots: bool = False  # the prior is too vague, beside the sensors, for a covariance to hold
    own_states: int = 0  # the states after these are estimated parameters
    sample_time: Scalar = 1.0  # over which a continuous sample is a mean
    truth: Shadow | None = None  # only for a system that is not ranked, since a filter that read it would be cheating

    def __post_init__(self) -> None:
        if STEP_START in self.equations.parameters:  # on which a stepwise input depends
            object.__setattr__(self, "equations", self.equations.changed({STEP_START: self.scheme.time}))

    @property
    def model(self) -> Description:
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
    def is_integral(self) -> Mask:
        """For each state, whether it was added to integrate a continuous sensor over a recording's coarse rows."""
        return np.arange(len(self.model.states)) >= len(self.model.states) - self.model.integrals

    @property
    def depends_on_time(self) -> bool:
        model = self.model
        return bool(model.inputs) or "t" in names_in(model.motion, model.sensors, *diffusion_fields(model))

    def _whole(self, state: Vector) -> Vector:
        """A model's loops read every state, and would run past the end of a shorter vector."""
        state = array_of(state)
        if state.ndim == 0 or len(state) < len(self.model.states):
            raise InputError(f"a state of this model has the shape ({len(self.model.states)},), not {state.shape}")
        return state

    def _field(self, field: Field, state: Vector) -> Vector:
        return self.equations.field(field, self._whole(state), self.time)

    def _columns(self, fields: Sequence[Field], state: Vector) -> Matrix:
        return np.concatenate([self._field(field, state)[None] for field in fields]).T

    def _averaged(self, field: Field, points: Matrix, weights: Vector, power: int = 1) -> Vector:
        return weights @ map_rows(lambda point: self._field(field, point) ** power, points)

    def drift(self, state: Vector, time: Scalar) -> Vector:
        return self.equations.field(self.model.motion, self._whole(state), time)

    def linearized_drift(self, state: Vector, time: Scalar) -> Linearized:
        return self.equations.linearized_field(self.model.motion, self._whole(state), time)

    def _diffusion_parts(self, state: Vector) -> list[Matrix]:
        """G, as a diagonal part and a part of full columns, either of which may be missing."""
        model = self.model
        parts = [] if model.noise_diagonal is None else [np.diag(self._field(model.noise_diagonal, state))]
        return parts + ([self._columns(model.noise_columns, state)] if model.noise_columns else [])

    def diffusion(self, state: Vector) -> Matrix:
        return np.hstack([np.zeros((len(state), 0)), *self._diffusion_parts(state)])

    def intensity(self, state: Vector) -> Matrix | None:
        """G G^T, or None for a model without noise."""
        parts = [G @ G.T for G in self._diffusion_parts(state)]
        return sum(parts[1:], parts[0]) if parts else None

    def mean_intensity(self, points: Matrix, weights: Vector) -> Matrix | None:
        """The weighted mean of G G^T over the rows of `points`."""
        model = self.model
        if not reads_state(model, *diffusion_fields(model)):
            return self.intensity(points[0])
        parts = (
            [] if model.noise_diagonal is None else [np.diag(self._averaged(model.noise_diagonal, points, weights, 2))]
        )
        for column in model.noise_columns:
            loadings = map_rows(lambda point, column=column: self._field(column, point), points)
            parts.append(symmetrized(loadings.T * weights @ loadings))
        return sum(parts[1:], parts[0])

    def observe(self, state: Vector) -> Vector:
        return self._field(self.model.sensors, state)

    def linearized_observation(self, state: Vector) -> Linearized:
        return self.equations.linearized_field(self.model.sensors, self._whole(state), self.time)

    @property
    def has_varying_sensor_noise(self) -> bool:
        return reads_state(self.model, *self.model.sensor_noise, *self.model.input_loadings)

    def observation_noise(self, state: Vector | None = None) -> Matrix:
        """R, as the model states it."""
        stated, state = self.model.sensor_noise, np.zeros(len(self.model.states)) if state is None else state
        return np.diag(self._field(stated[0], state)) if len(stated) == 1 else self._columns(stated, state)

    def sample_noise(self, state: Vector, points: Matrix | None = None, weights: Vector | None = None) -> Matrix:
        """The (m, m) noise of one sample: R, or R/dt from a continuous sensor, and to first order that of the inputs.

        With `points` about the state, and their weights, R is its mean over them.
        """
        model = self.model
        if points is None or weights is None or not reads_state(model, *model.sensor_noise):
            R = self.observation_noise(state)
        else:
            columns = [self._averaged(column, points, weights) for column in model.sensor_noise]
            R = np.diag(columns[0]) if len(columns) == 1 else np.stack(columns)
        R = R * (1.0 / self.sample_time) if self.continuous else R
        if not model.input_loadings:
            return R
        loadings = self._columns(model.input_loadings, state)
        return loadings @ loadings.T + R

    def sensor_laws(self, state: Vector) -> Iterator[tuple[str, slice, tuple[Vector, Vector, Vector]]]:
        """For each entry of `observation`: its kind, its sensors, and their means, own numbers and stated R."""
        laws, first = self.model.laws, 0
        assert laws is not None
        for kind, *blocks in zip(laws.kinds, self.model.sensors, laws.shapes, laws.scales, strict=True):
            mean, shape, scale = (self._field((block,), state) for block in blocks)
            yield kind, slice(first, first := first + len(mean)), (mean, shape, scale)

    def log_density(self, state: Vector, sample: Sample) -> Scalar:
        """Of the sample, given the state, by the sensors' own laws."""
        if not self.model.laws:
            own = sample if self.continuous else replace(sample, noise=self.sample_noise(state))
            return own.fit(self.observe(state)).log_likelihood
        value = sample.value
        if sample.angles:
            value = np.where(
                np.isin(np.arange(len(value)), sample.angles),
                (seen := self.observe(state)) + sample.innovation(seen),
                value,
            )
        parts = [elementwise(LOG_DENSITIES[kind], value[own], *law) for kind, own, law in self.sensor_laws(state)]
        return sample.masked(np.concatenate(parts)).sum()

    def brownian_increments(self) -> Vector:
        return self.normals(noise_count(self.model)) * np.sqrt(self.scheme.noise_time)

    def move(self, state: Vector, increments: Vector | None = None) -> Vector:
        """One point a step later, driven by these Brownian increments or by none."""
        state = array_of(state)
        kick, used = np.zeros(len(state)), 0
        for G in self._diffusion_parts(state) if increments is not None else ():
            assert increments is not None
            kick, used = kick + G @ array_of(increments)[used : used + G.shape[1]], used + G.shape[1]
        return self.scheme.move(self.drift, state, kick, self.linearized_drift)

    def noise_response(self, state: Vector) -> tuple[Vector, Matrix]:
        """Where a point moves without noise, and how far each standard normal of the step moves it from there."""
        return self.scheme.response(self.linearized_drift, array_of(state), self.diffusion(state))

    def step(self, belief: Normal, intensity: Matrix | None = None) -> Step:
        """The step, linearized at the belief's mean. `intensity` stands in for G G^T there."""
        return self.scheme.step(
            lambda mean, _, time: self.linearized_drift(mean, time),
            belief._replace(mean=array_of(belief.mean)),
            self.intensity(belief.mean) if intensity is None else intensity,
        )

    def propagate(self, belief: Gaussian, intensity: Matrix | None = None) -> Gaussian:
        """The EKF's prediction: a Gaussian a step later, linearized at its mean."""
        start = Gaussian(array_of(belief.mean), symmetrized(array_of(belief.covariance)))
        return Gaussian(*self.step(start, intensity).moved(start))

    def unwound(self, field: Field, angles: Sequence[int], centre: Vector, offsets: Matrix, changes: Matrix) -> Matrix:
        """Changes of the motion or the sensors, a row for each offset from the centre, where some values are angles.

        Such a change is known only up to whole turns. It gets those that one expects from the offset's own angles, and
        from any slope that is the same everywhere, so that points spread over more than the circle keep their order.
        """
        if not len(angles):
            return changes
        varying = varying_slopes(self.model, field)

        def is_trusted(rows: Integers, columns: Integers) -> Mask:
            is_steady = ~np.isin(rows * len(centre) + columns, varying)
            return np.isin(rows, angles) & (is_steady | np.isin(columns, self.angles))

        slopes = selected(self.equations.linearized_field(field, centre, self.time).jacobian, is_trusted)
        expected = (slopes @ offsets.T).T
        return expected + wrapped(changes - expected, angles)
