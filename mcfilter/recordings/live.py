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
from mcfilter.recordings.filtering import with_one_filter
from mcfilter.study.case import SAME_TIME, Case, Outset
from mcfilter.study.plan import Outline, StudyLike, expand, single_case
from mcfilter.trace.types import Floats

Values = Sequence[float] | Floats
_ROUNDING = 1e-15  # of a time: more than four of its spacings
_MOST_USUAL_STEPS = 2**20
_ARRAY = np.ndarray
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
        self._begin(self._case_at(start, np.ones(len(outlined.models[0].inputs))))
        self.states, self.time = list(self._case.model.states), -math.inf
        self._times: list[float] = []  # the last two rows', with their inputs
        self._inputs: list[list[float]] = []

    def _case_at(self, time: float, inputs: Floats) -> Case:
        [case] = expand(self._outlined, recording=Outset(time, time, 0.0, (), tuple(inputs.tolist())))
        [(spec, filter_)] = case.filters.items()
        if isinstance(filter_, ArrayFilter) or filter_.traits().sees_future or not filter_.is_ranked:
            raise InputError(
                f"{spec} needs a whole recording, so it cannot go a step at a time; choose a filter such as ekf"
            )
        return case

    def _first_case(self, time: float, inputs: Floats) -> Case:
        """The prior may hold at the first time, and turn with the first inputs. Often nothing else depends on those."""
        case = self._case
        if case.event_times or case.settings.initial.turns_with or case.constants[self._spec]:
            return self._case_at(time, inputs)
        return case if case.settings.start is not None else replace(case, start=time)

    def _begin(self, case: Case) -> None:
        [self._spec], self._case = case.filters, case
        self._stepper, self._dt, self._is_discrete = Stepper(case, self._spec), case.settings.dt, case.model.is_discrete
        self._counts = [at for at, kind in enumerate(sensor_kinds(case.model)) if kind in COUNTS]
        self._held = [bool(each.hold) for each in case.inputs]
        self._intervals = case.input_intervals or [0.0] * len(self._held)
        self._usual_until, self._start, self._slack = -math.inf, case.start, SAME_TIME * self._dt

    def _note_next_event(self) -> None:
        """The quick ways last until just before it, and while a time's own rounding is too small to matter."""
        case, farthest = self._case, self._slack / _ROUNDING
        if not (case.continuous or self._counts) and self.time > -farthest:
            events = (time - 1e-3 * self._dt for time in case.event_times[self._stepper.epoch :])
            self._usual_until = min([farthest, *events])

    def _reading(self, time: float, given: Values) -> list[float] | None:
        """That of `timeline_of`, in plain Python, for inputs that all have a value and need no unwrapping."""
        values, last, span, model = list(map(float, given)), self._inputs[-1], time - self.time, self._case.model
        if len(values) != len(last) or not math.isfinite(sum(values)):
            return None
        if model.input_angles and any(abs(new - old) >= math.pi for new, old in zip(values, last, strict=True)):
            return None
        if model.is_discrete and max(span, self.time - self._times[0], *self._intervals) > 1.5 * self._dt:
            return None
        lasting = [1.0 if model.is_discrete else max(span, interval) for interval in self._intervals]
        slopes = [old if held else (new - old) / span for new, old, held in zip(values, last, self._held, strict=True)]
        return [time, span, *lasting, *values, *slopes]

    def step(self, time: float, observations: Values, inputs: Values | None = None) -> Gaussian:
        """The mean and covariance once the sample at this time is known. NaN marks a sensor that has none."""
        try:
            last, time, own, dt, slack = self.time, float(time), self._stepper, self._dt, self._slack
            if last < time < self._usual_until and not (
                self._is_discrete and abs(math.remainder(time - self._start, dt)) > slack
            ):
                span, values = time - last, observations.tolist() if type(observations) is _ARRAY else observations
                steps = 1 if slack < span <= dt else math.ceil((span - slack) / dt)
                if steps == 1 and inputs is None and own.take_step and math.isfinite(sum(values)):
                    own.pack_step(own.memory, 0, last, span, time, *values)
                    own.take_step()
                elif 0 < steps < _MOST_USUAL_STEPS and not any(map(math.isinf, values)):
                    if (reading := self._reading(time, () if inputs is None else inputs)) is None:
                        return self._any_step(time, observations, inputs)
                    own.take_with_gaps(last, time, steps, list(values), reading)
                    self._times, self._inputs = (
                        [last, time],
                        [self._inputs[-1], reading[2 + len(self._held) :][: len(self._held)]],
                    )
                else:
                    return self._any_step(time, observations, inputs)
                self.time = time
                return _new(Gaussian, (own.mean.copy(), own.covariance.copy()))
        except InputError:
            raise
        except (TypeError, ValueError, struct.error):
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
        return np.where(is_angle, np.unwrap(np.array([last, values]), axis=0)[1], values)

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
        case = self._case if self._times else self._first_case(time, values)
        timeline = self._timeline(case, time, sample, values)
        # As for a whole recording, rows of a continuous sensor that are longer than dt change the filter's model.
        if timeline.counts[-1] > 1 and case.continuous and not case.model.integrals:
            summed = for_coarse_rows(case, self._spec) if self.time <= case.start else None
            if summed is None:
                warnings.warn(
                    "a row is longer than dt, unlike the first, and is taken as a value at its middle", stacklevel=3
                )
            case = summed or case
        if case.constants is not self._case.constants:
            self._begin(case)
        self._case, self._start = case, case.start
        self._stepper.take(timeline)
        self._times, self._inputs = [*[self.time] * bool(self._times), time], [*self._inputs[-1:], values.tolist()]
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
    return Live(with_one_filter(single_case(study, dict(overrides or {}), case), filter))
