"""Consulting the checks on a live filter's latest rows, in level memory and at little cost to each step."""

from array import array

import numpy as np

from mcfilter.checks.evidence import Filtering, Rows
from mcfilter.checks.innovations import SETTLING
from mcfilter.checks.of_results import particles_of
from mcfilter.checks.table import consult
from mcfilter.engine.replay import Track
from mcfilter.engine.stepper import Stepper
from mcfilter.model.description import observation_names, sensor_count
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats

_MOST_ROWS = 4096
_MOST_NUMBERS = 2**18
_FEWEST_TO_JUDGE_PARTICLES = 8  # rows, since one sharp sample leaves few particles that count


class Watch:
    """The checks see the rows so far whenever their number has doubled, and later each further few thousand.

    Looking more often would raise false alarms in a filter that runs for days. Each warning is given once.

    The live filter appends each row to `given` and `results`, which are flat so that this takes no time to speak of.
    A row of `given` is the time, the observations, the inputs as they came, and the inputs as they were taken.
    A row of `results` is the stepper's `result`.
    """

    def __init__(self, case: Case) -> None:
        self.given = array("d")
        self.results = array("d")
        self.warned: set[tuple[str, str]] = set()
        self._warned_in_forecasts: set[tuple[str, str]] = set()
        self.written_unit: str | None = None
        self._sensors = sensor_count(case.model)
        self._inputs = len(case.model.inputs)
        self._width = 1 + self._sensors + 2 * self._inputs
        self._most_rows = max(16, min(_MOST_ROWS, _MOST_NUMBERS // (self._width + 2 * len(case.model.states))))
        self._is_first_stretch = True
        self.next_look = 2 * self._width  # the length of `given` at which the checks are due

    def forget_rows(self) -> None:
        """For a new stepper, whose results may have another length."""
        self.given, self.results = array("d"), array("d")

    def rows(self, case: Case, given: Floats) -> Rows:
        """From rows that are laid out as those of `given` are."""
        times, values, as_given, as_taken = np.split(given, np.cumsum([1, self._sensors, self._inputs]), axis=1)
        names = observation_names(case.own_model)
        inputs = as_taken, ~np.isnan(as_given), list(case.model.inputs)
        return Rows(case, times[:, 0], values, names, *inputs, self.written_unit, is_live=True)

    def latest(self, case: Case, count: int) -> Rows:
        return self.rows(case, np.array(self.given[-count * self._width :]).reshape(-1, self._width))

    def look(self, case: Case, stepper: Stepper) -> None:
        """At all the rows that are held."""
        count, is_first_stretch = len(self.given) // self._width, self._is_first_stretch
        rows = self.latest(case, count)
        track = _track(case, stepper, np.array(self.results).reshape(count, -1))
        if count >= self._most_rows:
            del self.given[: -self._width], self.results[: -len(stepper.result) // 8]
            self._is_first_stretch = False
        self.next_look = min(2 * count, self._most_rows) * self._width
        if is_first_stretch:
            track.innovations[:SETTLING] = np.nan
        if is_first_stretch and count < _FEWEST_TO_JUDGE_PARTICLES:
            track.crowding[:] = 0.0
        consult(rows, self.warned)
        _consult_on_results(Filtering(rows, track), self.warned)

    def look_at_last(self, case: Case, stepper: Stepper) -> None:
        """For trouble that one row can show."""
        _consult_on_results(Filtering(self.latest(case, 1), _present_track(case, stepper)), self.warned)

    def look_ahead(self, case: Case, stepper: Stepper, row: Floats) -> None:
        """At a forecast. What it warns of may yet happen to the filter itself, and is then warned of again."""
        self._warned_in_forecasts |= self.warned
        filtering = Filtering(self.rows(case, row[None]), _present_track(case, stepper))
        _consult_on_results(filtering, self._warned_in_forecasts)


def _consult_on_results(filtering: Filtering, warned: set[tuple[str, str]]) -> None:
    consult(filtering, warned)
    consult(particles_of(filtering), warned)


def _present_track(case: Case, stepper: Stepper) -> Track:
    track = _track(case, stepper, np.frombuffer(bytearray(stepper.result))[None])
    track.crowding[:] = 0.0
    return track


def _track(case: Case, stepper: Stepper, results: Floats) -> Track:
    """The log-likelihood and the particles' health are known only as they stand after the last row."""
    [(spec, filter_)] = case.filters.items()
    parts = ("mean", "variance", "innovations", "discounted")
    means, variances, innovations, discounted = (results[:, stepper.result_slots[part]] for part in parts)
    is_discounted = (discounted > 0) & ~np.isnan(innovations)
    is_last = np.arange(len(results)) == len(results) - 1
    log_likelihoods = np.where(is_last, stepper.log_likelihood, 0.0)
    track = Track(spec, means, variances, innovations, log_likelihoods, is_discounted, np.zeros(0), np.zeros(0))
    if not filter_.traits().resamples:
        return track
    crowding, fewest_values, lost_share = stepper.particle_health
    return track._replace(
        crowding=np.array([crowding]), distinct=np.array([fewest_values]), lost_share=is_last * lost_share
    )
