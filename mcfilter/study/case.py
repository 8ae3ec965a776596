"""One set of numbers to simulate or filter with: a case of a study, at one point of its sweep."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.filters.base import Filter
from mcfilter.filters.gaussian import Gaussian
from mcfilter.model.model import Model
from mcfilter.study.schema import Settings

DEFAULT_RECORDS = 500


class Epoch(NamedTuple):
    """The stretch from one event to the next, as the truth or the filters know it."""

    parameters: dict[str, float]
    jump: NDArray[np.float64]  # of the state, as it begins


@dataclass(frozen=True, eq=False)
class Case:
    settings: Settings
    true_model: Model
    model: Model  # the filters', which has estimated parameters as states
    filters: dict[str, Filter]
    swept: dict[str, float]
    start: float
    constants: dict[str, list[float]] = field(default_factory=dict)  # from each filter's `prepare`
    failed: set[str] = field(default_factory=set)  # filters that cannot start at this point of the sweep

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def label(self) -> str:
        return f"case {self.name!r}" + "".join(f", {name} = {value:g}" for name, value in self.swept.items())

    @property
    def parameters(self) -> dict[str, float]:
        return self.true_model.parameters | self.swept

    @property
    def continuous(self) -> bool:
        return self.settings.observations.kind == "continuous"

    @property
    def sample_interval(self) -> float:
        return self.settings.observations.interval or self.settings.dt

    @property
    def record_interval(self) -> float:
        """By default about DEFAULT_RECORDS records, which fall on samples where those are close enough."""
        wanted = self.settings.duration / DEFAULT_RECORDS
        samples = 0 if self.continuous else round(wanted / self.sample_interval)
        return self.settings.record_interval or samples * self.sample_interval or wanted

    @cached_property
    def prior(self) -> Gaussian:
        initial, estimated = self.settings.initial, self.settings.estimate.values()
        size = len(initial.mean)
        covariance = np.diag([0.0] * size + [each.variance for each in estimated])
        covariance[:size, :size] = initial.covariance
        return Gaussian(np.array(initial.mean + [each.mean for each in estimated]), covariance)

    @property
    def event_times(self) -> list[float]:
        return sorted({event.time for event in self.settings.events})

    def epochs(self, *, known_only: bool) -> list[Epoch]:
        """The one before any event, then one for each of `event_times`. A jump before the start is in the prior."""
        epochs = [Epoch(self.parameters, np.zeros(len(self.model.states)))]
        for time, events in groupby(sorted(self.settings.events, key=lambda e: e.time), key=lambda e: e.time):
            parameters, jump = dict(epochs[-1].parameters), np.zeros(len(self.model.states))
            for event in (event for event in events if event.known or not known_only):
                parameters |= event.set
                for state, amount in event.add.items() if time >= self.start else ():
                    jump[self.model.states.index(state)] += amount
            epochs.append(Epoch(parameters, jump))
        return epochs
