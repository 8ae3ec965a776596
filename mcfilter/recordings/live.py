"""A filter that takes its samples as they come."""

import math
import struct
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.engine.replay import for_coarse_rows
from mcfilter.engine.stepper import Snapshot, Stepper
from mcfilter.engine.timeline import Timeline, timeline_of
from mcfilter.errors import InputError
from mcfilter.model.description import observation_names, sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.recordings.filtering import usual_filter
from mcfilter.study.case import SAME_TIME, Case, Outset
from mcfilter.study.plan import Outline, StudyLike, expand, single_case
from mcfilter.trace.types import Floats

Values = Sequence[float] | Floats
_ROUNDING = 1e-15  # of a time: more than four of its spacings
_MOST_USUAL_STEPS = 2**20
_new = tuple.__new__  # which skips a named tuple's own constructor


def _checked(what: str, values: Values | float, names: Sequence[str]) -> Floats:
    try:
        array = np.atleast_1d(np.array(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {str(values)[:80]}") from None
    if array.shape != (len(names),):
        raise InputError(
            f"{what} need the length {len(names)}, for {', '.join(names[:8]) or 'none'}, not the shape {array.shape}"
        )
    if np.isinf(array).any():
        raise InputError(f"{what} must be finite, or NaN for one that is missing, not {array.tolist()}")
    return array


class Live:
    """Made by `mcfilter.online`. `time` is that of the last step, and `states` names the entries of an estimate."""

    def __init__(self, outlined: Outline) -> None:
        self._outlined, start = outlined, outlined.settings[0].start or 0.0
        self._begin(self._case_at(start, np.zeros(len(outlined.models[0].inputs)), is_quiet=True))
        self.states, self.time = list(self._case.model.states), -math.inf
        self._times: list[float] = []  # the last two rows', with their inputs
        self._inputs: list[Floats] = []

    def _case_at(self, time: float, inputs: Floats, is_quiet: bool = False) -> Case:
        with warnings.catch_warnings(action="ignore" if is_quiet else None):
            [case] = expand(self._outlined, recording=Outset(time, time, 0.0, (), tuple(inputs.tolist())))
        [(spec, filter_)] = case.filters.items()
        if isinstance(filter_, ArrayFilter) or filter_.traits().sees_future or not filter_.is_ranked:
            raise InputError(
                f"{spec} needs a whole recording, so it cannot go a step at a time; choose a filter such as ekf"
            )
        return case

    def _begin(self, case: Case) -> None:
        [self._spec], self._case = case.filters, case
        self._stepper, self._dt, self._is_discrete = Stepper(case, self._spec), case.settings.dt, case.model.is_discrete
        self._counts = [at for at, kind in enumerate(sensor_kinds(case.model)) if kind in COUNTS]
        self._usual_until = -math.inf

    def _note_next_event(self) -> None:
        case = self._case
        if not (case.continuous or case.model.inputs or self._counts):
            later = case.event_times[self._stepper.epoch :]
            self._usual_until = later[0] - 1e-3 * self._dt - 1e-9 * abs(later[0]) if later else math.inf

    def step(self, time: float, observations: Values, inputs: Values | None = None) -> Gaussian:
        """The mean and covariance once the sample at this time is known. NaN marks a sensor that has none."""
        try:
            span, own, dt = time - self.time, self._stepper, self._dt
            if span > 0 and time < self._usual_until and inputs is None:
                values = observations.tolist() if type(observations) is np.ndarray else observations
                slack, total = SAME_TIME * dt, sum(values)  # type: ignore[arg-type]
                steps = math.ceil((span - slack) / dt)
                is_on_time = not self._is_discrete or abs(math.remainder(time - self._case.start, dt)) <= slack
                if (
                    total - total == 0
                    and 0 < steps < _MOST_USUAL_STEPS
                    and abs(time) * _ROUNDING < slack
                    and is_on_time
                ):
                    own.pack(own.row, 0, self.time, span / steps, time, 0, steps, -1, 0, 0, 0, *values)
                    own.take_usual_row()
                    self.time = time
                    return _new(Gaussian, (own.mean.copy(), own.covariance.copy()))
        except (TypeError, struct.error):
            pass  # the general way names the fault
        return self._any_step(time, observations, inputs)

    def _given_inputs(self, inputs: Values | None) -> Floats:
        """One that is missing keeps its last value, and an angle is unwrapped."""
        model = self._case.model
        values = _checked("the inputs", [] if inputs is None else inputs, model.inputs)
        if not self._inputs:
            if np.isnan(values).any():
                raise InputError("the first step needs a value of every input")
            return values
        last, is_angle = self._inputs[-1], np.isin(model.inputs, model.input_angles)
        values = np.where(np.isnan(values), last, values)
        return np.where(is_angle, np.unwrap([last, values], axis=0)[1], values)

    def _timeline(self, case: Case, time: float, sample: Floats, inputs: Floats) -> Timeline:
        """With the two rows before, on which the inputs' slopes and noise depend."""
        times = [*self._times[:-1], *[self.time] * bool(self._times), time]
        samples = np.broadcast_to(sample, (len(times), len(sample)))
        return timeline_of(
            case, np.array(times), samples, np.array([*self._inputs, inputs]), times[0] if len(times) > 2 else None
        )

    def _any_step(self, time: float, observations: Values, inputs: Values | None) -> Gaussian:
        if not (isinstance(time, int | float | np.integer | np.floating) and math.isfinite(time)):
            raise InputError(f"the time must be a finite number, not {time!r}")
        start = self._outlined.settings[0].start
        if time < (last := max(self.time, -math.inf if start is None else start)):
            raise InputError(f"time runs backwards: {time:.12g} comes before {last:.12g}")
        sample = _checked("the observations", observations, observation_names(self._case.own_model))
        if any(count < 0 or count % 1 > 0 for count in sample[self._counts]):
            raise InputError(f"a count is a whole number from 0, and the observations are {sample.tolist()}")
        if self._case.continuous and time == self.time and not np.isnan(sample).all():
            raise InputError("a continuous observation needs time since the last")
        time, values = float(time), self._given_inputs(inputs)
        case = self._case if self._times else self._case_at(time, values)
        timeline = self._timeline(case, time, sample, values)
        # As for a whole recording, rows of a continuous sensor that are longer than dt change the filter's model.
        if timeline.counts[-1] > 1 and case.continuous and not case.model.integrals:
            summed = for_coarse_rows(case, self._spec) if self.time <= case.start else None
            if summed is None:
                warnings.warn(
                    "a row is longer than dt, unlike the first, and is taken as a value at its middle", stacklevel=3
                )
            case = summed or case
        if case is not self._case:
            self._begin(case)
        self._stepper.take(timeline)
        self._times, self._inputs = [*[self.time] * bool(self._times), time], [*self._inputs[-1:], values]
        self.time = time
        self._note_next_event()
        return Gaussian(self._stepper.mean.copy(), self._stepper.covariance.copy())

    def forecast(self, time: float, inputs: Values | None = None) -> Gaussian:
        """The estimate at a later time, with no further sample. The inputs stay level, or go straight to these."""
        held, snapshot = dict(vars(self)), self._stepper.snapshot()
        nothing = np.full(len(observation_names(self._case.own_model)), np.nan)
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._any_step(time, nothing, self._inputs[-1] if inputs is None and self._inputs else inputs)
        finally:
            vars(self).update(held)
            self._stepper.restore(snapshot)

    @property
    def log_likelihood(self) -> float:
        """Of all the samples so far."""
        return self._stepper.log_likelihood

    @property
    def mode_chances(self) -> Floats:
        """Where the study has modes, and the filter follows them."""
        return self._stepper.chances[: None if self._case.filters[self._spec].traits().follows_modes else 0].copy()

    def __getstate__(self) -> tuple[dict[str, object], Snapshot]:
        return {name: own for name, own in vars(self).items() if name != "_stepper"}, self._stepper.snapshot()

    def __setstate__(self, state: tuple[dict[str, object], Snapshot]) -> None:
        vars(self).update(state[0])
        self._stepper = Stepper(self._case, self._spec)
        self._stepper.restore(state[1])


def online(
    study: StudyLike,
    filter: str | None = None,
    *,
    case: str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Live:
    """A filter of the study's model, which gives the numbers of `filter_recording` a step at a time."""
    outlined = single_case(study, dict(overrides or {}), case)
    [settings] = outlined.settings
    return Live(
        replace(outlined, settings=[settings.model_copy(update={"filters": [filter or usual_filter(outlined)]})])
    )
