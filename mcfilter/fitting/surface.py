"""The log-likelihood of recordings as a compiled function of some parameters."""

import math
import re
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import ArrayLike

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.engine.problems import filter_rows, purpose_of, stream_key
from mcfilter.engine.replay import Replay
from mcfilter.engine.timeline import Timeline, timeline_of
from mcfilter.errors import InputError
from mcfilter.fitting.coordinates import DECADES, at_every_size
from mcfilter.kernels.problem import Task
from mcfilter.model.description import mentioned_names
from mcfilter.model.equations import Equations
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import Samples
from mcfilter.readers.table import Recording
from mcfilter.recordings.filtering import filtered_samples
from mcfilter.recordings.loading import recorded_cases
from mcfilter.recordings.one_filter import with_one_filter
from mcfilter.study.case import Case
from mcfilter.study.checks import check_believable
from mcfilter.study.plan import Outline, StudyLike, constants_of, single_case
from mcfilter.trace.types import Floats, Mask

_IN_THE_PRIOR = re.compile(r"initial\.(mean|variances)\.(\d+)")


def believing(case: Case, values: Mapping[str, float]) -> Case:
    """Its one filter takes these values, and works out again whatever it works out ahead."""
    own, [spec] = replace(case, believed=values, constants={}), case.filters
    own.constants[spec] = constants_of(own, spec) if case.constants[spec] else []
    return own


class Term:
    """One recording's share. The parameters are constants of the compiled filter, so new values compile nothing."""

    def __init__(self, case: Case, samples: Samples, names: Sequence[str]) -> None:
        self.case, self.samples, self._names, [self.spec] = case, samples, names, case.filters
        self.timeline: Timeline = timeline_of(case, samples.times, samples.values, samples.inputs)
        self.single = Replay(case, self.spec, self.timeline, Task.LIKELIHOOD)
        own, slots = self.single.case, self.single.problem.filters.constants
        # After an event sets a parameter, its fitted value no longer applies.
        marked = replace(own, believed=dict.fromkeys(names, math.nan)).epochs(known_only=True)
        places = [
            (epoch * self.single.rows.shape[1] + slots[f"parameter {name}"].start, at)
            for epoch, each in enumerate(marked)
            for at, name in enumerate(names)
            if math.isnan(each.parameters[name])
        ]
        self._slots, self._sources = np.array(places).T
        self._flat, self._key = self.single.rows.reshape(-1), slice(slots["key"].start, slots["key"].stop)
        self._is_derived = bool(own.constants[self.spec] or mentioned_names(*case.settings.filters_texts) & set(names))
        self._is_in_order = len(places) == len(names)

    @cached_property
    def _batch(self) -> Replay | None:
        """Particles fill the lanes themselves."""
        if self.case.filters[self.spec].ensemble_size or self.case.is_uncompiled:
            return None
        return Replay(self.case, self.spec, self.timeline, Task.LIKELIHOODS)

    def _derived_rows(self, values: Floats) -> Floats:
        """Where an expression outside the model, or what the filter works out ahead, follows the parameters too."""
        try:
            case = believing(self.single.case, dict(zip(self._names, values.tolist(), strict=True)))
            rows = filter_rows(case, self.single.problem, self.spec)
        except InputError:
            rows = np.full(self.single.rows.shape, np.nan)
        if rows.shape != self.single.rows.shape:
            raise InputError(f"the `prepare` of {self.spec} must return equally many numbers at all parameters")
        rows[:, self._key] = self.single.rows[:, self._key]
        return rows

    def at(self, values: Floats) -> float:
        if self._is_derived:
            self.single.rows[:] = self._derived_rows(values)
        else:
            self._flat[self._slots] = values if self._is_in_order else values[self._sources]
        return self.single.log_likelihood()

    def at_each(self, sets: Floats) -> Floats:
        if self._batch is None:
            return np.array([self.at(values) for values in sets])
        if self._is_derived:
            return self._batch.log_likelihoods(np.array([self._derived_rows(values) for values in sets]))
        rows = np.repeat(self._flat[None], len(sets), axis=0)
        rows[:, self._slots] = sets[:, self._sources]
        return self._batch.log_likelihoods(rows.reshape(len(sets), *self.single.rows.shape))

    def reseed(self, rerun: int) -> None:
        """Rerun 0 has the random numbers of `filter_recording`."""
        self.single.rows[:, self._key] = stream_key(
            self.case.settings.seed ^ rerun, purpose_of(self.case.filters[self.spec])
        )


class Likelihood:
    """Call it on P values for a float, or on an array (B, P) for B of them. It is -inf where the filter fails."""

    def __init__(
        self, outlined: Outline, recorded: Sequence[tuple[Case, Samples]], parameters: Mapping[str, str]
    ) -> None:
        self._outlined, self._recorded, self._names = outlined, list(recorded), dict(parameters)
        self.parameters, names, case = list(parameters), list(parameters.values()), recorded[0][0]
        [(spec, filter_)] = case.filters.items()
        if isinstance(filter_, ArrayFilter):
            raise InputError(f"{spec} is an ArrayFilter, which gives no likelihood; choose a compiled filter")
        for name in names:
            check_believable(case, name)
        self.start = np.array([case.specs[spec].parameters.get(name, case.parameters[name]) for name in names], float)
        self._terms, self._lock = [Term(*own, names) for own in recorded], threading.Lock()
        self._shape, self._stated_variances = self.start.shape, _variances_among(case, names)
        self._variances = [
            at
            for at, name in enumerate(names)
            if any(own.is_Symbol and own.name == name for own in self._stated_variances)
        ]
        self._stated_variances = [own for own in self._stated_variances if not own.is_Symbol]

    @property
    def _cases(self) -> list[Case]:
        """One for each recording."""
        return [case for case, _ in self._recorded]

    def _with_cases(self, cases: Sequence[Case]) -> "Likelihood":
        """The likelihood of the same recordings, with another step or filter."""
        recorded = [(case, samples) for case, (_, samples) in zip(cases, self._recorded, strict=True)]
        return Likelihood(self._outlined, recorded, self._names)

    def _reseed(self, rerun: int) -> None:
        for term in self._terms:
            term.reseed(rerun)

    def _is_possible(self, sets: Floats) -> Mask:
        """A sensor's variance that is below zero can still leave the filter with numbers."""
        lowest = sets[..., self._variances].min(axis=-1, initial=0.0)
        if self._stated_variances:
            case = self._terms[0].case
            evaluate = Equations(
                case.model, case.parameters | dict(zip(self._names.values(), sets.T, strict=True))
            ).evaluator([], 0.0)
            for expression in self._stated_variances:
                lowest = np.minimum(lowest, evaluate(expression))
        return lowest >= 0

    def __call__(self, values: ArrayLike) -> float | Floats:
        try:
            sets = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"the values of {self.parameters} must be numbers, not {str(values)[:80]}") from None
        with self._lock:
            if sets.shape == self._shape:
                total = 0.0
                for term in self._terms:
                    total += term.at(sets)
                is_plain = not self._stated_variances and (not self._variances or min(sets.tolist()) >= 0)
                return total if total < math.inf and (is_plain or self._is_possible(sets)) else -math.inf
            if sets.shape[1:] != self._shape:
                count = len(self.parameters)
                raise InputError(
                    f"give {count} values, of {self.parameters}, or an array (B, {count}); not the shape {sets.shape}"
                )
            totals = sum(term.at_each(sets) for term in self._terms) if len(sets) else np.zeros(0)
            return np.where((totals < math.inf) & self._is_possible(sets), totals, -math.inf)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._outlined, self._recorded, self._names)


def _variances_among(case: Case, names: Sequence[str]) -> list[sympy.Expr]:
    """Those of the sensors that follow from these parameters and others alone, and are no squares."""
    model = case.model
    columns = [model.laws.scales] if model.laws else model.sensor_noise
    diagonal = columns[0] if len(columns) == 1 else [column[at] for at, column in enumerate(columns)]
    used = {block.expression: {symbol.name for symbol in block.expression.free_symbols} for block in diagonal}
    scalars = {name for name, value in case.parameters.items() if not np.ndim(value)} - set(case.settings.estimate)
    return [
        own for own, its in used.items() if its & set(names) and its <= scalars and not (own.is_Pow and own.exp.is_even)
    ]


def divergence_at_start(function: Likelihood, advice: str | None = None) -> InputError:
    listed = ", ".join(f"{name} = {value:g}" for name, value in zip(function.parameters, function.start, strict=True))
    advice = advice or "Start elsewhere, with --set parameters.NAME=VALUE"
    filtered = [filtered_samples(case, samples) for case, samples in function._recorded]
    [track] = filtered[0].tracks
    if (
        np.isfinite(track.estimates).all()
        and np.isnan(track.log_likelihoods).any()
        and np.isnan(track.innovations).all()
    ):
        return InputError(
            f"{track.spec} gives no likelihood. Its `update` must use maths.condition or maths.condition_linear, or "
            "return Update(belief, sample.fit(predicted, spread))"
        )
    notices = (notice for each in filtered for notice in each.notices)
    causes = [notice.message for notice in notices if notice.kind in ("impossible-sample", "diverged")]
    cause = f": {causes[0]}" if causes else ""
    spec = function._terms[0].spec
    return InputError(f"{spec} diverges at the start, {listed}, or gives no likelihood{cause}. {advice}")


def _depends_on(function: Likelihood, start: Floats, at_start: float, at: int) -> bool:
    """A parameter may have no effect only because it, or another, starts at zero or at quite the wrong size."""

    def differ(first: Floats, second: Floats) -> bool:
        found = np.array([function(first), function(second)])
        return bool(((found[0] != found[1]) & np.isfinite(found).all(axis=0)).any())

    is_this = np.arange(len(start)) == at
    nonzero = np.where(start, 1.03 * start, 0.03)
    nudged = function(np.where(is_this, nonzero, start))
    if math.isfinite(nudged) and nudged != at_start:
        return True
    resized = at_every_size(nonzero, at, start[at], is_logarithm=False)
    if differ(resized[:-1], resized[1:]) or differ(resized, np.tile(nonzero, (len(resized), 1))):
        return True
    # The others are resized one at a time, and then all together.
    others = [
        at_every_size(nonzero, other, start[other], is_logarithm=False) for other in range(len(start)) if other != at
    ]
    others.append(np.outer(10.0 ** np.arange(-DECADES, DECADES + 1), nonzero))
    points = np.vstack(others)
    return any(differ(points, np.where(is_this, value, points)) for value in (2 * nonzero[at], 0.7))


def check_dependence(function: Likelihood, start: Floats) -> None:
    """Refuses a parameter that has no effect. The likelihood must be finite at `start`."""
    at_start = float(function(start))
    for at, name in enumerate(function.parameters):
        if not _depends_on(function, start, at_start, at):
            spec = function._terms[0].spec
            raise InputError(
                f"the likelihood of {spec} does not depend on {name} in these data, so it cannot be fitted"
            )


def _with_named_prior(
    study: StudyLike, overrides: dict[str, object], case: str | None, given: Sequence[str]
) -> tuple[Outline, dict[str, str]]:
    """An entry of the prior that is freed by its key becomes a parameter. The names map to those of the model."""
    outlined, names = single_case(study, overrides, case), {name: name.removeprefix("parameters.") for name in given}
    changes: dict[str, object] = {}
    for key in filter(_IN_THE_PRIOR.fullmatch, given):
        _, part, at = key.split(".")
        entries = getattr(outlined.settings[0].initial, part) or []
        if int(at) >= len(entries) or not isinstance(entries[int(at)], float):
            raise InputError(f"{key} is no single number of the study's prior")
        names[key] = changes[key] = key.replace(".", "_")
        changes[f"parameters.{names[key]}"] = entries[int(at)]
    return single_case(study, overrides | changes, outlined.settings[0].name) if changes else outlined, names


def unchecked_likelihood(
    study: StudyLike,
    recording: Recording | Sequence[Recording],
    parameters: Sequence[str],
    spec: str | None,
    case: str | None,
    overrides: Mapping[str, object] | None,
    uncompiled: bool,
    reading: Mapping[str, object],
) -> Likelihood:
    """`likelihood`, before it has been tried at its start."""
    given = [parameters] if isinstance(parameters, str) else list(parameters)
    recordings = list(recording) if isinstance(recording, list | tuple) else [recording]
    if not (given and recordings):
        raise InputError("give at least one recording, and one parameter with --free or --positive")
    outlined, names = _with_named_prior(study, dict(overrides or {}), case, given)
    if len(set(names.values())) < len(given):
        raise InputError(f"a parameter is named twice in {given}")
    with_filter = with_one_filter(outlined, spec)
    options = Reading.of(reading)
    return Likelihood(outlined, recorded_cases(with_filter, recordings, options, uncompiled, repeated=True), names)


def likelihood(
    study: StudyLike,
    recording: Recording | Sequence[Recording],
    parameters: Sequence[str],
    filter: str | None = None,
    *,
    case: str | None = None,
    overrides: Mapping[str, object] | None = None,
    uncompiled: bool = False,
    **reading: object,
) -> Likelihood:
    """The log-likelihood of one recording or several, as a compiled function of these parameters.

    Further keywords say how to read the recordings, as for `filter_recording`. A filter that draws has the same random
    numbers in every call.
    """
    function = unchecked_likelihood(study, recording, parameters, filter, case, overrides, uncompiled, reading)
    if not math.isfinite(function(function.start)):
        raise divergence_at_start(function)
    check_dependence(function, function.start)
    return function
