"""A generated study with its results and its plain twin, and what it means for two figures to be equal."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcfilter.recordings.filtering import filter_recording
from mcfilter.recordings.simulating import simulate_recording
from mcfilter.results import Results
from mcfilter.running import run
from mcfilter.study.overrides import merged
from mcfilter.study.source import Keys, Study
from mcfilter.trace.types import Integers
from mcfilter.verifying.generated.drawing import REALIZATIONS, Drawn
from mcfilter.verifying.generated.filter_specs import PLAIN, Spec
from mcfilter.verifying.generated.plain import statistics
from mcfilter.verifying.generated.plain.base import Track
from mcfilter.verifying.generated.plain.problem import Problem
from mcfilter.verifying.generated.plain.simulator import Realization, simulated
from mcfilter.verifying.generated.plain.terms import Values, wrapped

RELATIVE = 1e-6
ABSOLUTE = 1e-8


class Mismatch(AssertionError):
    """Names the figure, and both values."""


def hold(what: str, found: ArrayLike, expected: ArrayLike) -> None:
    """NaN equals nothing, and nor does an empty array."""
    ours, theirs = np.ravel(found).astype(float), np.ravel(expected).astype(float)
    if not len(ours) or len(ours) != len(theirs):
        raise Mismatch(f"{what}: {len(ours)} values, where {len(theirs)} are due")
    is_close = np.isfinite(theirs) & (np.abs(ours - theirs) <= ABSOLUTE + RELATIVE * np.abs(theirs))
    if not is_close.all():
        at = int(np.argmin(is_close))
        raise Mismatch(f"{what}: value {at} of {len(ours)} is {ours[at]:.12g}, where {theirs[at]:.12g} is due")


def plain_track(problem: Problem, spec: Spec, data: Realization) -> Track:
    return PLAIN[spec.name](problem, data, spec.name, spec.options).run()


class Trial:
    """Whatever several oracles need is worked out once."""

    def __init__(self, drawn: Drawn) -> None:
        self.drawn = drawn
        self.problem = drawn.problem
        self.data = [simulated(self.problem, number) for number in range(REALIZATIONS)]
        self._tracks: dict[tuple[str, int], Track] = {}
        keys = merged(drawn.keys, self._limits_of_groups())
        self.keys = {key: value for key, value in keys.items() if key not in ("sweep", "cases", "optimum")}
        self.results = run(Study(**keys))
        self.recorded = self.steps_at(self.rows("paths").time.unique())

    def _limits_of_groups(self) -> Keys:
        """A group's track is lost just below its largest last error, so that any other norm gives another count."""
        if not self.drawn.groups:
            return {}
        last_errors = self.errors(self.drawn.specs[0]).at(self.drawn.scored).errors[:, -1]
        limits = {
            group: 0.9 * float(np.linalg.norm(last_errors[:, states], axis=1).max())
            for group, states in self.drawn.groups.items()
        }
        return {"scoring": {"lost_track": limits}}

    def steps_at(self, times: ArrayLike) -> Integers:
        return np.rint((np.asarray(times) - self.problem.start) / self.problem.dt).astype(int)

    @cached_property
    def recording(self) -> pd.DataFrame:
        """Of the first realization."""
        return simulate_recording(Study(**self.keys))

    @cached_property
    def filtered(self) -> pd.DataFrame:
        """That recording, taken whole."""
        return filter_recording(Study(**self.keys), self.recording)

    @property
    def has_samples(self) -> bool:
        """A recording that has lost every sample is refused, and rightly."""
        return not np.isnan(self.data[0].samples).all()

    @property
    def fits_a_recording(self) -> bool:
        """A row holds one value of an input, and a continuous study has two at an event."""
        problem = self.problem
        return self.has_samples and bool(problem.steps_per_sample or not (problem.inputs and problem.events))

    def rows(self, table: str, results: Results | None = None, **equal: str) -> pd.DataFrame:
        rows = getattr(results or self.results, table)
        wanted = {"case": "default", **({"r": self.problem.parameters["r"]} if "r" in rows else {}), **equal}
        return rows[np.all([rows[column] == value for column, value in wanted.items()], axis=0)]

    def plain(self, spec: Spec, realization: int = 0) -> Track:
        key = (spec.text, realization)
        if key not in self._tracks:
            self._tracks[key] = plain_track(self.problem, spec, self.data[realization])
        return self._tracks[key]

    def errors_of(self, tracks: list[Track], data: list[Realization]) -> statistics.Errors:
        gaps = np.array([track.means - realization.truth for track, realization in zip(tracks, data, strict=True)])
        covariances = np.array([track.covariances for track in tracks])
        return statistics.Errors(wrapped(gaps.T, self.problem.equations.angles).T, covariances)

    def errors(self, spec: Spec) -> statistics.Errors:
        """Of the plain filter, in every realization."""
        return self.errors_of([self.plain(spec, number) for number in range(REALIZATIONS)], self.data)

    def hold_paths(self, what: str, rows: pd.DataFrame, means: ArrayLike, variances: ArrayLike) -> None:
        """Estimates of an angle may differ by whole turns."""
        hold(f"{what}, variance", rows.variance, variances)
        is_angle = rows.state.isin([self.problem.states[at] for at in self.problem.equations.angles]).to_numpy()
        turns = np.rint((rows.estimate.to_numpy() - np.ravel(means)) / (2 * np.pi)) * is_angle
        hold(f"{what}, estimate", rows.estimate - 2 * np.pi * turns, means)

    def hold_means(self, what: str, found: Values, expected: Values) -> None:
        """Both are [time, state]."""
        gaps = wrapped((found - expected).T, self.problem.equations.angles).T
        hold(what, expected + gaps, expected)

    def hold_track(self, what: str, rows: pd.DataFrame, track: Track, steps: Integers) -> None:
        self.hold_paths(what, rows, track.means[steps].T, np.einsum("tii->it", track.covariances[steps]))

    def hold_same_paths(self, what: str, **changes: object) -> None:
        """Filters are matched by their specs."""
        other = run(Study(**self.keys | changes))
        for spec in other.filters["filter"]:
            ours, theirs = self.rows("paths", other, filter=spec), self.rows("paths", filter=spec)
            hold(f"{what}, truth", ours.truth, theirs.truth)
            self.hold_paths(f"{what}, {spec}", ours, theirs.estimate, theirs.variance)

    def states_of(self, estimates: pd.DataFrame, spec: Spec) -> pd.DataFrame:
        """One filter's rows of a filtered recording, without the probabilities of any modes."""
        return estimates[(estimates["filter"] == spec.text) & estimates.state.isin(self.problem.states)]
