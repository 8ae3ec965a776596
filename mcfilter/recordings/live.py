"""A filter that takes its samples as they come."""

import copy
import math
import warnings
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcfilter.blocks.cloud import MOST_LOST_SHARE
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.checks.sensor_variances import VarianceTest, follows_time_or_inputs, refuse_negative
from mcfilter.checks.table import consult
from mcfilter.clock.dates import as_timestamp
from mcfilter.engine.replay import for_coarse_rows
from mcfilter.engine.stepper import Snapshot, Stepper
from mcfilter.engine.timeline import Timeline, timeline_of
from mcfilter.errors import InputError
from mcfilter.model.description import observation_names, sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.notices import notify
from mcfilter.readers.packed_dates import is_packed_date
from mcfilter.recordings.live_arguments import LiveClock, Time, Values, checked_values
from mcfilter.recordings.live_checks import Watch
from mcfilter.recordings.loading import at_the_start
from mcfilter.recordings.one_filter import goes_step_by_step, live_filter, with_one_filter
from mcfilter.recordings.origins import warn_of_origin
from mcfilter.study.case import SAME_TIME, Case, Outset
from mcfilter.study.conditioning import has_exact_sensors
from mcfilter.study.plan import Outline, StudyLike, expand, single_case
from mcfilter.study.timing import clock_of
from mcfilter.trace.types import Floats

_ROUNDING = 1e-15  # of a time: more than four of its spacings
_MOST_USUAL_STEPS = 2**20
_ROWS_ABOUT_A_GAP = 64
_PLAIN_NUMBERS = frozenset((float, int, np.float64, np.int64))
_INFINITIES = (math.inf, -math.inf)
_new = tuple.__new__  # which skips a named tuple's own constructor


def _plain_list(values: object, count: int) -> list[float] | None:
    """So many floats that are finite or NaN, if they came with no mask or labels. Otherwise None."""
    if type(values) is np.ndarray and values.ndim == 1:
        values = values.tolist() if values.dtype.kind == "f" else None
    if not (type(values) is list or type(values) is tuple) or len(values) != count:
        return None
    for value in values:
        if type(value) not in _PLAIN_NUMBERS or value in _INFINITIES:
            return None
    return list(values)


class Live:
    """Made by `mcfilter.online`. `states` names the entries of an estimate.

    `time` is that of the last step: as it was given if that was a number, and otherwise the model's t.
    """

    def __init__(self, outlined: Outline) -> None:
        [settings] = outlined.settings
        self._outlined = outlined
        self._clock = LiveClock(clock_of(settings))
        if dated := outlined.dated.get(settings.name):  # any origin will do until the first step gives its own
            outlined = outlined.on_clock(self._clock.clock.anchored_at(min(dated.values())))
        start = outlined.settings[0].start or 0.0
        first_sample = start + float(np.min(settings.observations.interval or settings.dt))
        inputs = (1.0,) * len(outlined.models[0].inputs)
        self._begin(self._case_at(outlined, Outset(start, first_sample, 0.0, (), inputs, is_provisional=True)))
        self.states = list(self._case.model.states)
        self.time = self._now = -math.inf
        self._times: list[float] = []  # the last two rows', with their inputs
        self._inputs: list[list[float]] = []
        self._was_missing = np.zeros(len(inputs), bool)
        self._watch = Watch(self._case)
        consult(self._case, self._watch.warned)

    def _case_at(self, outlined: Outline, outset: Outset) -> Case:
        [case] = expand(outlined, recording=outset)
        [(spec, filter_)] = case.filters.items()
        if not goes_step_by_step(filter_):
            raise InputError(
                f"{spec} needs a whole recording, so it cannot go a step at a time; choose a filter such as ekf"
            )
        return case

    def _first_case(self, clock: LiveClock, time: float, sample: Floats, inputs: Floats) -> Case:
        """The prior may hold at the first time, and turn with the first inputs. Often nothing else depends on those."""
        outlined = self._outlined.on_clock(clock.clock, clock.epoch_unit) if clock.is_dated else self._outlined
        case, [settings] = self._case, outlined.settings
        first_sample = time + case.sample_interval if np.isnan(sample).all() else time
        outset = Outset(time, first_sample, 0.0, (), tuple(inputs.tolist()))
        is_affected = case.event_times or settings.initial.turns_with or case.constants[self._spec]
        if is_affected or self._outlined.dated or has_exact_sensors(case):
            case = self._case_at(outlined, outset)
        else:
            start = time if settings.start is None else settings.start
            case = replace(case, settings=settings, start=start, recording=outset)
        return case

    def _begin(self, case: Case) -> None:
        [self._spec] = case.filters
        self._case = case
        self._stepper = Stepper(case, self._spec)
        self._dt = case.settings.dt
        self._slack = SAME_TIME * self._dt
        self._is_discrete = case.model.is_discrete
        self._names = observation_names(case.own_model)
        self._counts = [at for at, kind in enumerate(sensor_kinds(case.model)) if kind in COUNTS]
        self._held = [bool(each.hold) for each in case.inputs]
        self._intervals = case.input_intervals or [0.0] * len(self._held)
        self._has_particles = case.filters[self._spec].traits().resamples
        self._variance_test = VarianceTest(case) if follows_time_or_inputs(case.own_model) else None
        self._usual_until = -math.inf

    def _note_next_event(self) -> None:
        """Usual steps last until just before it, and while a time's own rounding is too small to matter."""
        case, farthest = self._case, self._slack / _ROUNDING
        self._usual_until = -math.inf
        if not (case.continuous or self._counts) and self._now > -farthest:
            upcoming = case.event_times[self._stepper.epoch : self._stepper.epoch + 1]
            self._usual_until = min([farthest, *(time - 1e-3 * self._dt for time in upcoming)])

    def step(self, time: Time, observations: Values, inputs: Values | None = None) -> Gaussian:
        """The mean and covariance once the sample at this time is known.

        `time` is a number, a date, or a duration since t = 0. `observations` has a value for each sensor, and `inputs`
        for each input, in the model's order or labelled with its names. NaN or a mask marks one that has no value.
        """
        if type(time) in _PLAIN_NUMBERS and self._clock.takes_numbers_as_t:
            now = float(time)  # type: ignore[arg-type]
        else:
            now = self._clock.model_time(time) if self._times else math.nan
        last, stepper, dt = self._now, self._stepper, self._dt
        span = now - last
        # A usual step has no event, and takes a short cut in plain Python.
        is_usual = self._slack < span < _MOST_USUAL_STEPS * dt and now < self._usual_until
        if is_usual and self._is_discrete:
            is_usual = abs(math.remainder(now - self._case.start, dt)) <= self._slack
        values = _plain_list(observations, len(self._names)) if is_usual else None
        if values is None:
            return self._any_step(time, observations, inputs)

        if inputs is None and stepper.take_step and span <= dt + self._slack and math.isfinite(sum(values)):
            if self._variance_test and not self._variance_test.passes(stepper.epoch, now, ()):
                return self._any_step(time, observations, inputs)
            stepper.pack_step(stepper.memory, 0, last, span, now, *values)
            stepper.take_step()
            return self._finished(time, now, values)

        taken = _plain_list(() if inputs is None else inputs, len(self._held))
        if taken is None or (reading := self._usual_reading(now, taken)) is None:
            return self._any_step(time, observations, inputs)
        stepper.take_with_gaps(last, now, math.ceil((span - self._slack) / dt), values, reading)
        self._times, self._inputs = [last, now], [self._inputs[-1], taken]
        return self._finished(time, now, [*values, *taken, *taken])  # the inputs came just as they were taken

    def _usual_reading(self, now: float, inputs: list[float]) -> list[float] | None:
        """A row of `Problem.reading`, which says how the inputs move until now, as `timeline_of` would lay it out.

        It is None unless the inputs all have a value and need no unwrapping.
        """
        span, last = now - self._now, self._inputs[-1]
        if math.isnan(sum(inputs)):
            return None
        if self._variance_test and not self._variance_test.passes(self._stepper.epoch, now, inputs):
            return None
        if not inputs:
            return [now, span]
        if self._case.model.input_angles and any(
            abs(new - old) >= math.pi for new, old in zip(inputs, last, strict=True)
        ):
            return None
        if self._is_discrete and max(span, self._now - self._times[0], *self._intervals) > 1.5 * self._dt:
            return None
        # How long each one's error lasts; and its slope, or for a held input its value until now.
        lasting = [1.0 if self._is_discrete else max(span, interval) for interval in self._intervals]
        slopes = [old if held else (new - old) / span for new, old, held in zip(inputs, last, self._held, strict=True)]
        return [now, span, *lasting, *inputs, *slopes]

    def _finished(self, time: Time, now: float, given: list[float]) -> Gaussian:
        """Note the row that was just taken, and consult the checks if it is time, or if the filter is in trouble."""
        stepper, watch = self._stepper, self._watch
        self._now = now
        is_file_time = not self._clock.takes_numbers_as_t and type(time) in _PLAIN_NUMBERS
        self.time = float(time) if is_file_time else now  # type: ignore[arg-type]
        watch.given.append(now)
        watch.given.fromlist(given)
        watch.results.frombytes(stepper.result)
        mean = stepper.mean.copy()
        if len(watch.given) >= watch.next_look:
            watch.look(self._case, stepper)
        elif (self._has_particles or not math.isfinite(sum(mean.tolist()))) and self._is_in_new_trouble():
            watch.look_at_last(self._case, stepper)
        return _new(Gaussian, (mean, stepper.covariance.copy()))

    def _is_in_new_trouble(self) -> bool:
        warned = self._watch.warned
        if not math.isfinite(sum(self._stepper.mean.tolist())):
            return ("diverged", "") not in warned and ("impossible-sample", "") not in warned
        return self._stepper.particle_health.lost_share > MOST_LOST_SHARE and ("lost-particles", "") not in warned

    def _filled(self, inputs: Floats) -> Floats:
        """One that is missing keeps its last value, and an angle is unwrapped."""
        model = self._case.model
        if not self._inputs:
            if np.isnan(inputs).any():
                raise InputError("the first step needs a value of every input")
            return inputs
        last = self._inputs[-1]
        values = np.where(np.isnan(inputs), last, inputs)
        if not model.input_angles:
            return values
        return np.where(
            np.isin(model.inputs, model.input_angles), np.unwrap(np.array([last, values]), axis=0)[1], values
        )

    def _timeline(self, case: Case, now: float, sample: Floats, inputs: Floats) -> Timeline:
        """With the two rows before, on which the inputs' slopes and noise depend."""
        times = [*self._times[:-1], self._now, now] if self._times else [now]
        samples = np.broadcast_to(sample, (len(times), len(sample)))
        start = times[0] if len(times) > 2 else None
        return timeline_of(case, np.array(times), samples, np.array([*self._inputs, inputs]), start)

    def _advance(self, time: Time, sample: Floats, given_inputs: Floats) -> Floats:
        """Take any row, or refuse it and change nothing. Returns the inputs as the filter took them."""
        clock = self._clock if self._times else self._clock.begun_at(time)
        now = clock.model_time(time)
        if now < self._now:
            raise InputError(f"time runs backwards: {now:.12g} comes before {self._now:.12g}")
        if any(count < 0 or count % 1 > 0 for count in sample[self._counts]):
            raise InputError(f"a count is a whole number from 0, and the observations are {sample.tolist()}")
        if self._case.continuous and now == self._now and not np.isnan(sample).all():
            raise InputError("a continuous observation needs time since the last")
        inputs = self._filled(given_inputs)
        case = self._case if self._times else self._first_case(clock, now, sample, inputs)
        if not self._times and (now := float(at_the_start(case, np.array([now]))[0])) < case.start:
            raise InputError(f"time runs backwards: {now:.12g} comes before the start at {case.start:.12g}")
        if self._variance_test:
            refuse_negative(self._watch.rows(case, np.hstack([now, sample, given_inputs, inputs])[None]))
        timeline = self._timeline(case, now, sample, inputs)
        # As for a whole recording, rows of a continuous sensor that are longer than dt change the filter's model.
        if timeline.counts[-1] > 1 and case.continuous and not case.model.integrals:
            if self._now <= case.start:
                case = for_coarse_rows(case, self._spec)
            elif ("coarse-rows", "") not in self._watch.warned and not np.isnan(sample).all():
                self._watch.warned.add(("coarse-rows", ""))
                notify(
                    "coarse-rows", "a row is longer than dt, unlike the first, and is taken as a value at its middle"
                )
        if case.constants is not self._case.constants:
            self._begin(case)
            self._watch.forget_rows()
        self._case, self._clock = case, clock
        self._stepper.take(timeline)
        self._times = [self._now, now] if self._times else [now]
        self._inputs = [*self._inputs[-1:], inputs.tolist()]
        self._now = now
        return inputs

    def _any_step(self, time: Time, observations: Values, inputs: Values | None) -> Gaussian:
        is_first, watch = not self._times, self._watch
        sample = checked_values("the observations", observations, self._names)
        given_inputs = checked_values("the inputs", [] if inputs is None else inputs, self._case.model.inputs)
        taken_inputs = self._advance(time, sample, given_inputs)
        is_missing = np.isnan(given_inputs)
        ends_gap = bool((self._was_missing & ~is_missing).any())
        self._was_missing = is_missing
        self._note_next_event()
        if is_missing.any():
            self._usual_until = -math.inf  # so that the end of this gap is seen here
        if is_first and self._clock.is_dated:
            watch.written_unit = "date"
        estimate = self._finished(time, self._now, np.hstack([sample, given_inputs, taken_inputs]).tolist())
        if is_first:
            self._warn_of_first_time(time)
            consult(self._case, watch.warned)
        if ends_gap:
            consult(watch.latest(self._case, _ROWS_ABOUT_A_GAP), watch.warned)
        return estimate

    def _warn_of_first_time(self, time: Time) -> None:
        clock, unit = self._clock.clock, self._clock.epoch_unit
        if self._clock.is_dated:
            is_zoned = unit is None and bool(as_timestamp(time).utcoffset())
            warn_of_origin(self._outlined, clock, is_zoned)
        if unit not in (None, "s", clock.unit):
            notify(
                "reading",
                f"the times are read as {unit} since 1970, and counted in {clock.unit}. If the model's rates are per "
                f'{unit}, give the study clock.unit = "{unit}"',
            )
        elif not self._clock.is_dated and is_packed_date(self._now):
            notify("reading", f"the time {time} is taken as a plain number. If it is a date, give it as a datetime")
        late = self._case.event_times[bisect_right(self._case.event_times, self._now) :]
        if late and not self._clock.is_dated and clock.epoch_unit_of(late[0]) == "s" and self._now < late[0] / 10:
            notify("event", f"the first event is at time {late[0]:.12g}, as if since 1970, but the steps are at {time}")

    def forecast(self, time: Time, inputs: Values | None = None) -> Gaussian:
        """The estimate at a later `time`, with no further sample. The filter itself stays as it is.

        The inputs stay level, or go straight to these `inputs`.
        """
        names = self._case.model.inputs
        if inputs is None:
            inputs = self._inputs[-1] if self._inputs else []
        given_inputs = checked_values("the inputs", inputs, names)
        nothing = np.full(len(self._names), np.nan)
        attributes, snapshot = dict(vars(self)), self._stepper.snapshot()
        try:
            self._watch = copy.copy(watch := self._watch)  # whose rows a new stepper would drop
            with warnings.catch_warnings(action="ignore"):  # of how a sample would be taken
                taken_inputs = self._advance(time, nothing, given_inputs)
            if self._has_particles or not np.isfinite(self._stepper.mean).all():
                row = np.hstack([self._now, nothing, given_inputs, taken_inputs])
                watch.look_ahead(self._case, self._stepper, row)
            return Gaussian(self._stepper.mean.copy(), self._stepper.covariance.copy())
        finally:
            vars(self).update(attributes)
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
        return {name: value for name, value in vars(self).items() if name != "_stepper"}, self._stepper.snapshot()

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
    """A filter of the study's model, which gives the numbers of `filter_recording` a step at a time.

    `study` is a built-in name, a path or a Study, of which `case` names the case to use. `filter` is a spec such as
    "ukf"; docs/live.md gives its default. `overrides` maps dotted keys to values, as --set does.
    """
    outlined = single_case(study, dict(overrides or {}), case)
    return Live(with_one_filter(outlined, filter or live_filter(outlined)))
