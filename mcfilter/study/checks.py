"""Refusing a case whose keys do not fit together or whose numbers cannot work, and warning of one that may mislead."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import cycle

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES
from mcfilter.clock.dates import Dates
from mcfilter.errors import InputError, located, unknown
from mcfilter.filters.specs import Spec
from mcfilter.model.description import Description, members, mentioned_names, reads_state, sensor_count, used_parameters
from mcfilter.model.equations import Equations
from mcfilter.model.symbols import names_in
from mcfilter.notices import notify
from mcfilter.study.case import SAME_TIME, Case, time_tolerance
from mcfilter.study.conditioning import in_every_mode
from mcfilter.study.exact_sensors import check_exact_sensors
from mcfilter.study.expressions import loss_probabilities
from mcfilter.study.priors import is_covariance, read_prior
from mcfilter.study.schema import LAW_KEYS, Settings, Truth
from mcfilter.study.signal_checks import check_law_numbers, check_tables
from mcfilter.study.timing import clock_of
from mcfilter.trace.types import Vector

_MOST_STEPS_AHEAD = 200


def check_names(settings: Settings, model: Description, true_model: Description) -> None:
    """Every key that names a state, a parameter or an input, and the shapes that it gives."""
    truth, inputs = settings.truth or Truth(), settings.inputs or {}
    in_keys = mentioned_names(*settings.texts)
    true_names = [name for name in true_model.parameters if name in {*used_parameters(true_model), *in_keys}]
    any_names = list(dict.fromkeys([*used_parameters(model), *true_names]))
    references: list[tuple[str, Iterable[str], list[str]]] = [
        ("parameters", settings.parameters, any_names),
        ("sweep", (name for name in settings.sweep if not name.startswith("truth.")), any_names),
        ("estimate", settings.estimate, used_parameters(model)),
        ("truth.parameters", truth.parameters, true_names),
    ]
    for index, event in enumerate(settings.events):
        references.append((f"events.{index}.set", event.set, any_names))
        if not (event.add or event.set):
            raise InputError(f"events.{index} does nothing; give it add or set")
        if event.known and (both := sorted(set(event.set) & set(settings.estimate))):
            raise InputError(f"events.{index} tells the filters {both[0]!r}, which they estimate; use known = false")
        with located(f"events.{index}.add names something that the model does not use"):
            for name in event.add:
                members(true_model, name)
    for state, angle in (settings.initial.turns_with or {}).items():
        with located("initial.turns_with"):
            members(model, state)
            if angle not in model.inputs:
                raise unknown("input", angle, model.inputs)
    for key, names, known in references:
        for name in names:
            if name not in known:
                with located(f"{key} names something that the model does not use"):
                    raise unknown("parameter", name, known)
    for name in (name for figure in settings.published for name in figure.max_error if name not in model.states):
        with located("published.max_error names something that the model does not use"):
            raise unknown("state", name, model.states)
    for name in set(inputs) - {*model.inputs, *_inputs_of(truth)}:
        raise unknown("input in [inputs]", name, model.inputs)
    for group, names in settings.scoring.groups.items() if settings.scoring else ():
        if group == "all":
            raise InputError('scoring.groups may not name one "all", which is always scored')
        with located(f"scoring.groups.{group}"):
            for name in set(names) - set(settings.estimate):
                members(model, name)
    for group in (settings.scoring.lost_track or ()) if settings.scoring else ():
        if settings.scoring and group not in ("all", *settings.scoring.groups):
            raise unknown("group in scoring.lost_track", group, ["all", *settings.scoring.groups])
    _check_shapes(settings, {**true_model.parameters, **model.parameters})
    if settings.observations.interval and settings.observations.kind == "continuous":
        notify("ignored-key", 'observations.interval is ignored unless observations.kind = "sampled"', settings.name)
    read_prior("initial", settings.initial, model, model.parameters)


def _inputs_of(truth: Truth) -> list[str]:
    return (truth.model.inputs or []) if truth.model else []


def _check_shapes(settings: Settings, parameters: dict[str, object]) -> None:
    for name, values in settings.sweep.items():
        if len(set(values)) < len(values):
            raise InputError(f"sweep.{name} holds a value twice: {values}")
    for key in ("sweep", "estimate"):
        for name in getattr(settings, key):
            if isinstance(parameters.get(name.removeprefix("truth.parameters.")), np.ndarray):
                raise InputError(f"{key}.{name} needs a parameter that is one number; multiply the array by such a one")
    changes = {f"events.{index}.set": event.set for index, event in enumerate(settings.events)}
    for key, changed in (changes | {"truth.parameters": (settings.truth or Truth()).parameters}).items():
        for name, value in changed.items():
            wanted = np.shape(np.asarray(parameters[name]))
            if np.shape(given := np.array(value, dtype=object)) != wanted or any(
                isinstance(x, list) for x in given.flat
            ):
                raise InputError(f"{key}.{name} has the shape {given.shape}, but that parameter's is {wanted}")


def check_believable(case: Case, name: str) -> None:
    if name in case.settings.estimate:
        raise InputError(f"the filters estimate {name} as a state, so it has no one value; take it out of [estimate]")
    if name not in case.believable:
        raise unknown("parameter", name, case.believable)
    if np.ndim(case.parameters[name]):
        raise InputError(f"{name} must be a parameter that is one number; multiply the array by such a one")


def check_beliefs(case: Case, spec: Spec) -> None:
    """The parameters of one filter's own, at both ends of any range."""
    for name in spec.parameters:
        check_believable(case, name)
    for end in (0.0, 1.0) if spec.parameters else ():
        check_numbers(replace(case, believed=spec.at(spec.across(end)).parameters), is_simulated=False)
    if spec.ranges and case.recording:
        raise InputError(
            "a range is tuned against a truth, and a recording has none. Give the value that `mcfilter run` chose, or "
            "find a parameter with `mcfilter fit`"
        )


def check_kinds(case: Case) -> None:
    """What the kind of model and the kind of observation rule out."""
    settings, model = case.settings, case.model
    if case.continuous and (
        reads_state(model, *model.sensor_noise) or reads_state(case.true_model, *case.true_model.sensor_noise)
    ):
        raise InputError(
            "observation_noise may not depend on a state or an estimated parameter where observations are continuous; "
            'use observations.kind = "sampled"'
        )
    if model.is_discrete != case.true_model.is_discrete:
        raise InputError("truth.model and model must both have a drift, or both a transition")
    if model.is_discrete:
        if case.continuous:
            raise InputError('a model with a transition needs observations.kind = "sampled"')
        if settings.noise_substeps > 1 or case.truth.substeps > 1:
            raise InputError("a transition has no substeps; leave out noise_substeps and truth.substeps")
        check_periods("an event's time", np.array(case.event_times), case)
    elif settings.scheme == "implicit":
        for key, own in (("", model), *[("truth.model: ", case.true_model)] * (case.recording is None)):
            if len(own.states) > MAX_COVARIANCE_STATES:
                raise InputError(
                    f'{key}scheme = "implicit" needs a matrix of {len(own.states):,} states, and the limit is '
                    f"{MAX_COVARIANCE_STATES}"
                )


def check_periods(what: str, times: np.ndarray, case: Case) -> None:
    dt = case.settings.dt
    missed = np.abs(times - case.start - dt * np.rint((times - case.start) / dt)) > time_tolerance(dt, times)
    if not missed.any():
        return
    time, clock = float(times[missed][0]), clock_of(case.settings)
    shown, advice = f"{time:.12g}", ""
    if clock.origin is not None:
        before = case.start + dt * math.floor((time - case.start) / dt)
        dates = clock.dates_after(Dates.of(clock.origin), np.array([time, before, before + dt]))
        shown += f" ({dates.timestamp(0)})"
        advice = f". The nearest steps end at {dates.timestamp(1)} and {dates.timestamp(2)}"
        if clock.stated_unit is None:
            advice += ". For calendar periods, give a clock.unit such as month"
    raise InputError(
        f"{what}, {shown}, is not a whole number of periods after the start: a transition takes steps of "
        f"dt = {dt:.12g}{advice}"
    )


def _check_sensors(case: Case, equations: Equations, state: Vector, time: float, where: str) -> None:
    model = equations.model
    equations.check_finite(state, time, 0, where, keys=["observation"])
    check_law_numbers(equations, state, time)
    equations.check_finite(state, time, 0, where, keys=["observation_noise"])
    columns = np.array([equations.numbers(field, state, time) for field in model.sensor_noise])
    variances = columns[0] if len(columns) == 1 else columns.diagonal()
    # A recording's rows are checked one by one, and its first may have no sample for which a variance is known.
    is_left_to_rows = case.recording and names_in(*model.sensor_noise) & set(model.inputs)
    if not is_left_to_rows and (variances.min() < 0 or (len(columns) > 1 and not is_covariance(columns))):
        raise InputError(
            f"observation_noise {model.table.get('observation_noise')} comes to {str(columns.tolist())[:200]}; "
            "a variance must be positive or zero, and a matrix positive semidefinite"
        )
    if case.continuous and (variances[list(model.observed_angles)] > case.settings.dt).any():
        raise InputError(
            "observed_angles would wrap pure noise: over one step a continuous observation's noise is above "
            '1 rad. Use observations.kind = "sampled", or drop observed_angles'
        )


def at_first_sample(case: Case, equations: Equations, state: Vector) -> Vector:
    """Where the model takes a state by then, roughly and without noise."""
    model, span = equations.model, case.first_sample - case.start
    steps = min(math.ceil(span / case.settings.dt - SAME_TIME), _MOST_STEPS_AHEAD)
    for step in range(steps):
        moved = equations.numbers(model.motion, state, case.start + span * step / steps)
        state = moved if model.is_discrete else state + moved * span / steps
    return state


def check_numbers(case: Case, is_simulated: bool) -> None:
    """In every epoch the model must be finite at the prior mean; and its sensors there, or at the first sample."""
    views = [(case.equations(epoch), case.prior.mean) for epoch in range(1 + len(case.event_times))]
    if is_simulated:
        truths = [Equations(case.true_model, epoch.parameters) for epoch in case.epochs(known_only=False)]
        views = [(equations, case.true_start.mean) for equations in truths] + views
    timed = list(zip(views, cycle([case.start, *case.event_times])))
    for (equations, _), _ in timed:
        check_tables(equations)
    timed = [((each, mean), time) for (equations, mean), time in timed for each in in_every_mode(equations)]
    for (equations, mean), time in timed:
        equations.check_finite(mean, time, 0, "the prior mean", keys=("transition", "drift", "diffusion", "noise"))
        try:
            _check_sensors(case, equations, mean, time, "the prior mean")
        except InputError:
            if case.first_sample <= case.start:
                raise
            state, time = at_first_sample(case, equations, mean), max(time, case.first_sample)
            _check_sensors(
                case, equations, state, time, "the prior mean, nor where that has moved to by the first sample"
            )
    check_exact_sensors(case)


def check_simulation(case: Case) -> None:
    """What a simulation needs beyond a recording."""
    settings, end = case.settings, case.start + case.settings.duration
    if not case.continuous and settings.observations.interval is None:
        raise InputError("observations.interval is missing; sampled observations need the time between them")
    if not case.continuous and case.sample_interval > settings.duration:
        raise InputError("observations.interval is longer than the duration, so nothing would be observed")
    if abs(case.start) > 1e10 * min(settings.dt, settings.duration):
        raise InputError(f"start = {case.start:g} is too far from zero for steps of {settings.dt:g}; move it nearer")
    for time in case.event_times:
        if time < case.start:
            raise InputError(f"an event's time, {time:g}, is before the start at {case.start:g}")
    if case.model.is_discrete:
        check_periods("the first sample's time", case.start + np.array(case.sensor_intervals), case)
        for name, given in zip(case.model.inputs, case.inputs, strict=True):
            check_periods(
                f"the first time of inputs.{name}.interval", np.array([case.start + (given.interval or 0)]), case
            )
        check_periods("the end of the duration", np.array([end]), case)
    if case.continuous and case.scoring.at == "samples":
        raise InputError('scoring.at = "samples" needs observations.kind = "sampled"')
    for name in (*case.model.inputs, *_inputs_of(case.truth)):
        if name not in (settings.inputs or {}) or ((given := (settings.inputs or {})[name]).value, given.file) == (
            None,
            None,
        ):
            raise InputError(
                f"inputs.{name}.value is missing; a simulation needs it as an expression of the truth's states and t, "
                "or a file"
            )
    for epoch in case.epochs(known_only=False):
        loss_probabilities(settings, epoch.parameters)
    _check_truth(case)


def _check_truth(case: Case) -> None:
    sensor, true_model = case.truth.sensor, case.true_model
    given = set(sensor.model_dump(exclude={"kind"}, exclude_none=True))
    if given != LAW_KEYS[sensor.kind]:
        wanted = " and ".join(sorted(LAW_KEYS[sensor.kind])) or "no other key"
        raise InputError(f"truth.sensor of kind {sensor.kind!r} takes {wanted}")
    if case.continuous and sensor.kind != "gaussian":
        raise InputError('truth.sensor needs observations.kind = "sampled": continuous noise is Gaussian')
    known = {*true_model.states, *(name for name in case.settings.estimate if name in true_model.parameters)}
    for name in (name for name in case.model.states if name not in known):
        raise InputError(f"truth.model lacks the filters' state {name!r}")
    if sensor_count(true_model) < sensor_count(case.model):
        raise InputError(
            f"truth.model has {sensor_count(true_model)} sensors, and the filters' needs {sensor_count(case.model)}"
        )
    for spec, filter_ in case.filters.items():
        if not filter_.is_ranked and case.model.modes:
            raise InputError(f"{spec} shadows the truth's own noise, but cannot follow its modes")
        if not filter_.is_ranked and (case.truth.model or len(case.model.states) > 64):
            raise InputError(
                f"{spec} shadows the truth's own noise, so it needs the truth's model and at most 64 states"
            )
