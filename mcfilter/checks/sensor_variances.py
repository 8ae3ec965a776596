"""A sensor's variance that changes with time, an input or the state must stay a variance."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy

from mcfilter.checks.evidence import Evidence, Filtering, Finding, Rows
from mcfilter.engine.schedule import study_schedule
from mcfilter.errors import InputError
from mcfilter.model.description import Description, observation_names, reads_state, sensor_kinds
from mcfilter.model.equations import Equations
from mcfilter.model.laws import COUNTS
from mcfilter.model.symbols import ROW, Field, names_in
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats

_MOST_TIMES = 10_000  # of a study, at which the variances are tried
_ROUNDING = 1e-12  # of a correlation


def _stated_noise(model: Description) -> tuple[Field, ...]:
    return (model.laws.scales,) if model.laws else model.sensor_noise


def follows_time_or_inputs(model: Description) -> bool:
    """Whether the variances change from row to row, and can be known before the filter has run."""
    noise = _stated_noise(model)
    return bool(names_in(*noise) & {"t", *model.inputs}) and not reads_state(model, *noise)


def _values(equations: Equations, field: Field, times: Floats, given: Mapping[str, Floats]) -> Floats:
    """[time, row of the field]."""
    evaluate = equations.evaluator([], times, {sympy.Symbol(name): values for name, values in given.items()})
    found = np.empty((len(times), sum(block.rows for block in field)))
    with np.errstate(all="ignore"):
        entries = (evaluate.at(ROW, row, rows)(expression) for expression, rows in field for row in range(rows))
        for at, entry in enumerate(entries):
            found[:, at] = entry
    return found


def _first_fault(case: Case, times: Floats, given: Mapping[str, Floats], values: Floats) -> tuple[int, str] | None:
    """The first row at which the noise of the sensors that have a value is no covariance, and what is wrong there."""
    model, epochs = case.own_model, case.epochs(known_only=True)
    is_used = ~np.isnan(values) & ~np.isin(sensor_kinds(model), COUNTS) if model.laws else ~np.isnan(values)
    row_epochs = np.searchsorted(case.event_times, times, side="right")
    for epoch in range(row_epochs[0], row_epochs[-1] + 1):
        rows = slice(*np.searchsorted(row_epochs, [epoch, epoch + 1]))
        equations, part = Equations(model, epochs[epoch].parameters), {name: given[name][rows] for name in given}
        columns = [_values(equations, field, times[rows], part) for field in _stated_noise(model)]
        variances = columns[0] if len(columns) == 1 else np.stack(columns, 1).diagonal(axis1=1, axis2=2)
        if (is_faulty := is_used[rows] & ~((variances >= 0) & (variances < np.inf))).any():
            row, sensor = np.argwhere(is_faulty)[0]
            name = observation_names(model)[sensor]
            return rows.start + row, f"the variance of {name} comes to {variances[row, sensor]:g}"
        if len(columns) > 1:
            scales = np.where(is_used[rows] & (variances > 0), np.abs(variances + (variances == 0)) ** -0.5, 0.0)
            correlations = np.nan_to_num(np.stack(columns, 1) * scales[:, :, None] * scales[:, None, :])
            if (is_indefinite := np.linalg.eigvalsh(correlations)[:, 0] < -_ROUNDING).any():
                return rows.start + int(is_indefinite.argmax()), "the sensors' covariance is indefinite"
    return None


class VarianceTest:
    """The same for one row of a live filter, in a few microseconds. A row that does not pass gets the full check."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._last_passed: tuple[float, ...] = ()
        self._reads_time = "t" in names_in(*_stated_noise(case.own_model))

    def passes(self, epoch: int, time: float, inputs: Sequence[float]) -> bool:
        model, arguments = self._case.own_model, (epoch, time if self._reads_time else 0.0, *inputs)
        if arguments == self._last_passed:
            return True
        if len(noise := _stated_noise(model)) > 1:
            return False
        values = {
            **self._case.epochs(known_only=True)[epoch].parameters,
            **dict(zip(model.inputs, inputs, strict=True)),
        }
        variances = Equations(model, values).numbers(noise[0], np.zeros(0), time)
        if not all(0 <= variance < math.inf for variance in variances.tolist()):
            return False
        self._last_passed = arguments
        return True


def refuse_negative(evidence: Evidence) -> None:
    if isinstance(evidence, Rows):
        _refuse_in_rows(evidence)
    elif isinstance(evidence, Case):
        _refuse_in_study(evidence)


def _refuse_in_rows(rows: Rows) -> None:
    model = rows.case.own_model
    if follows_time_or_inputs(model):
        inputs = dict(zip(model.inputs, rows.inputs.T, strict=True))
        if fault := _first_fault(rows.case, rows.times, inputs, rows.values):
            row, what = fault
            used = [name for name in model.inputs if name in names_in(*_stated_noise(model))]
            causes = "".join(f", where {name} = {inputs[name][row]:g}" for name in used[:3])
            raise InputError(
                f"{what} at time {rows.times[row]:.12g}{causes}, and a variance must be positive or zero. If it is not "
                "known there, leave that sample out"
            )


def _refuse_in_study(case: Case) -> None:
    """At the study's own times, with the inputs' exact values if those do not depend on the state."""
    truth = case.true_model
    if case.recording is None and follows_time_or_inputs(case.own_model) and not reads_state(truth, truth.signals):
        segments = study_schedule(case).segments
        times = segments["end"][(segments["sample"] >= 0) | case.continuous]
        times = times[:: 1 + len(times) // _MOST_TIMES]
        if not any(event.set for event in case.settings.events) and not truth.modes:
            equations = Equations(truth, case.epochs(known_only=False)[0].parameters)
            inputs = dict(zip(case.model.inputs, _values(equations, truth.signals, times, {}).T, strict=True))
            if fault := _first_fault(case, times, inputs, np.zeros((len(times), len(sensor_kinds(case.own_model))))):
                when = times[fault[0]]
                raise InputError(f"{case.place}{fault[1]} at time {when:.12g}, and a variance must be positive or zero")


def negative_at_estimates(filtering: Filtering) -> Iterator[Finding]:
    (rows, track), model = filtering, filtering.rows.case.model
    if model.indexed_states or filtering.filter.is_optimal or not reads_state(model, *_stated_noise(model)):
        return
    given = dict(zip(model.states, track.estimates.T, strict=True))
    given |= dict(zip(model.inputs, rows.inputs.T, strict=True))
    values = np.where(np.isfinite(track.estimates).all(axis=1, keepdims=True), rows.values, np.nan)
    if fault := _first_fault(rows.case.as_believed_by(track.spec), rows.times, given, values):
        yield Finding(
            f"at {track.spec}'s estimate for time {rows.times[fault[0]]:.12g}, {fault[1]}, so its results from there "
            "on are not to be trusted. Write observation_noise so that it cannot be negative, as with max(x, 0)",
            track.spec,
        )
