"""Consulting the checks on a live filter's latest rows, in level memory and at little cost to each step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.checks.evidence import Filtering, Rows
from mcfilter.checks.innovations import SETTLING
from mcfilter.checks.of_results import particles_of
from mcfilter.checks.table import consult
from mcfilter.engine.replay import Track
from mcfilter.engine.stepper import Stepper
from mcfilter.model.description import observation_names, sensor_count
from mcfilter.study.case import Case

_MOST_ROWS = 4096
_MOST_NUMBERS = 2**18
_FEWEST_TO_JUDGE_PARTICLES = 8  # rows, since one sharp sample leaves few particles that count


class Row(NamedTuple):
    time: float
    values: Sequence[float]
    inputs: Sequence[float]  # as the filter took them
    has_input: Sequence[bool]
    mean: Sequence[float]
    innovations: Sequence[float]
    discounted: Sequence[float]  # empty unless the filter is robust


class Watch:
    """The checks see the rows so far whenever their number has doubled, and later each further few thousand.

    Looking more often would raise false alarms in a filter that runs for days. Each warning is given once.
    """

    def __init__(self, case: Case) -> None:
        self.rows: list[Row] = []
        self.next_look = 2
        self.warned: set[tuple[str, str]] = set()
        self.written_unit: str | None = None
        width = len(case.model.states) + 3 * sensor_count(case.model) + 2 * len(case.model.inputs)
        self._most_rows = max(16, min(_MOST_ROWS, _MOST_NUMBERS // width))
        self._is_first_stretch = True

    def evidence(self, case: Case, rows: Sequence[Row]) -> Rows:
        times, values, inputs, has_input = (np.array(column) for column in list(zip(*rows, strict=True))[:4])
        names = observation_names(case.own_model)
        given = inputs, has_input.astype(bool), list(case.model.inputs)
        return Rows(case, times, values.astype(float), names, *given, self.written_unit, is_live=True)

    def look(self, case: Case, stepper: Stepper, count: int | None = None) -> None:
        """At the last so many rows, or at all."""
        rows = self.rows if count is None else self.rows[-count:]
        is_settling = self._is_first_stretch and len(rows) == len(self.rows)
        if count is None and len(rows) >= self._most_rows:
            self.rows, self._is_first_stretch = rows[-1:], False
        elif count is None:
            self.next_look = min(2 * len(rows), self._most_rows)
        evidence = self.evidence(case, rows)
        consult(evidence, self.warned)
        track = _track(case, stepper, rows, judges_innovations=count is None)
        if is_settling:
            track.innovations[:SETTLING] = np.nan
        if len(self.rows) < _FEWEST_TO_JUDGE_PARTICLES and self._is_first_stretch:
            track.crowding[:] = 0.0
        consult_on_results(Filtering(evidence, track), self.warned)

    def look_ahead(self, case: Case, stepper: Stepper, row: Row) -> None:
        """At a forecast. What it warns of may yet happen to the filter itself, and is then warned of again."""
        ahead = {(kind.removeprefix("forecast "), subject) for kind, subject in self.warned}
        track = _track(case, stepper, [row], judges_innovations=False)
        track.crowding[:] = 0.0
        try:
            consult_on_results(Filtering(self.evidence(case, [row]), track), ahead)
        finally:
            self.warned |= {(f"forecast {kind}", subject) for kind, subject in ahead}


def consult_on_results(filtering: Filtering, warned: set[tuple[str, str]]) -> None:
    consult(filtering, warned)
    consult(particles_of(filtering), warned)


def _track(case: Case, stepper: Stepper, rows: Sequence[Row], judges_innovations: bool) -> Track:
    """The variances, the log-likelihood and the particles' health are known only as they stand now."""
    [spec], last = case.filters, np.arange(len(rows)) == len(rows) - 1
    estimates, innovations, discounted = (np.array(column, float) for column in list(zip(*rows, strict=True))[4:])
    if not judges_innovations:
        innovations[:] = np.nan
    variances = np.zeros(estimates.shape)
    variances[-1] = stepper.covariance if stepper.covariance.ndim == 1 else stepper.covariance.diagonal()
    is_discounted = (discounted > 0) & ~np.isnan(innovations) if discounted.size else np.zeros(innovations.shape, bool)
    health = stepper.particle_health
    if case.filters[spec].traits().resamples:
        particles = np.array([health.crowding]), np.array([health.fewest_values]), None, last * health.lost_share
    else:
        particles = np.zeros(0), np.zeros(0), None, np.zeros(0)
    log_likelihoods = np.where(last, stepper.log_likelihood, 0.0)
    return Track(spec, estimates, variances, innovations, log_likelihoods, is_discounted, *particles)
