"""One set of numbers to simulate or filter with: a case of a study, at one point of its sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_SCORED_COVARIANCE, Filter
from mcfilter.errors import InputError
from mcfilter.filters.specs import Spec
from mcfilter.model.derived import Recorded, with_inputs_given
from mcfilter.model.description import Description, members, mentioned_names, positions, used_parameters
from mcfilter.model.equations import Equations
from mcfilter.model.symbols import SPAN, input_time_of
from mcfilter.study.expressions import implied_parameters, in_numbers
from mcfilter.study.priors import extended, read_prior, spread_over
from mcfilter.study.schema import Event, Input, Scoring, Settings, Truth

DEFAULT_CASE = "default"
DEFAULT_RECORDS = 500
_DEFAULT_SERIES_ROWS = 500_000  # a large model records less often
# Two times closer than this share of a step are one time, written with different rounding.
SAME_TIME = 1e-6


def time_tolerance(dt: Any, time: Any) -> Any:
    """Far from zero, a float's own spacing is the coarser rounding."""
    return np.maximum(SAME_TIME * dt, 4 * np.spacing(np.abs(time)))


class Epoch(NamedTuple):
    """The stretch from one event to the next, as the truth or the filters know it."""

    parameters: dict[str, Any]
    jump: NDArray[np.float64]  # of the state, as it begins


class Outset(NamedTuple):
    """What is known of a recording before it is filtered."""

    first_row: float
    first_sample: float  # the time of the first row that has one
    longest_gap: float  # between two samples
    silent: tuple[int, ...] = ()  # the sensors of which it has no sample
    inputs: tuple[float, ...] = ()  # at the first row
    is_provisional: bool = False  # of a live filter that has had no row yet
    is_one_of_several: bool = False  # recordings on one clock, among which the events are shared out
    is_later_piece: bool = False  # another of those begins earlier


class Trial(NamedTuple):
    """One setting of a filter that is tuned."""

    values: dict[str, float]
    score: float  # on the realizations in which it did not diverge
    diverged: int


class Varied(NamedTuple):
    """What the trials of one filter share: the code of this one, which reads these options from its constants."""

    template: Filter
    options: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Case:
    settings: Settings
    own_model: Description  # as the study writes it
    true_model: Description
    model: Description  # the filters', which has estimated parameters as states
    filters: dict[str, Filter]
    swept: dict[str, float]
    start: float
    constants: dict[str, list[float]] = field(default_factory=dict)  # from each filter's `prepare`
    failed: set[str] = field(default_factory=set)  # filters that cannot start at this point of the sweep
    recording: Outset | None = None
    is_uncompiled: bool = False  # its filters run on plain arrays
    refinement: int = 1  # each step is cut into so many, for the check of the step
    specs: dict[str, Spec] = field(default_factory=dict)  # by their labels, as `filters` is
    believed: Mapping[str, float] = field(default_factory=dict)  # the parameters of one filter's own
    varied: Varied | None = None  # in a trial, which has random streams of its own
    trials: dict[str, list[Trial]] = field(default_factory=dict)  # of each filter that has been tuned
    input_files: Mapping[str, Recorded] = field(default_factory=dict)  # by the input that each drives

    def as_believed_by(self, label: str) -> "Case":
        own = self.specs[label].parameters if label in self.specs else {}
        return replace(self, believed={**own, **self.believed}) if own else self

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def label(self) -> str:
        return f"case {self.name!r}" + "".join(f", {name} = {value:g}" for name, value in self.swept.items())

    @property
    def place(self) -> str:
        """To begin a message with."""
        return "" if self.label == f"case {DEFAULT_CASE!r}" else f"{self.label}: "

    @property
    def silent(self) -> tuple[int, ...]:
        return self.recording.silent if self.recording else ()

    @property
    def first_sample(self) -> float:
        return (
            self.recording.first_sample if self.recording else self.start + self.sample_interval * (not self.continuous)
        )

    def equations(self, epoch: int | None = None) -> Equations:
        """The filters' model in plain numbers, with the inputs as they begin. By default, as it holds at the start."""
        epoch = sum(time <= self.start for time in self.event_times) if epoch is None else epoch
        inputs: Sequence[float] = self.recording.inputs if self.recording else ()
        if self.true_model.signals:
            truth = Equations(self.true_model, self.epochs(known_only=False)[epoch].parameters)
            inputs = truth.numbers(self.true_model.signals, self.true_start.mean, self.start).tolist()
        signals = dict(zip(self.model.inputs, inputs, strict=True))
        signals |= dict.fromkeys((SPAN.name, *map(input_time_of, self.model.inputs)), self.sample_interval)
        return Equations(self.model, self.epochs(known_only=True)[epoch].parameters, signals=lambda _: signals)

    @property
    def truth(self) -> Truth:
        return self.settings.truth or Truth()

    @property
    def scoring(self) -> Scoring:
        return self.settings.scoring or Scoring()

    @property
    def parameters(self) -> dict[str, Any]:
        return self.own_model.parameters | {name: value for name, value in self.swept.items() if "." not in name}

    @property
    def believable(self) -> list[str]:
        """The parameters that the filters depend on."""
        used = mentioned_names(*self.settings.filters_texts) | set(used_parameters(self.model))
        return [name for name in self.model.parameters if name in used]

    @property
    def continuous(self) -> bool:
        return self.settings.observations.kind == "continuous"

    @property
    def sample_interval(self) -> float:
        """The shortest of the sensors'."""
        return float(np.min(self.settings.observations.interval or self.settings.dt))

    def for_each_sensor(self, values: ArrayLike | None) -> list[float]:
        """From one value, or from one for each entry of `observation`."""
        rows = [block.rows for block in self.own_model.sensors]
        return np.repeat(np.broadcast_to(0.0 if values is None else values, len(rows)), rows).tolist()

    @property
    def sensor_intervals(self) -> tuple[float, ...]:
        """Those that differ."""
        return (
            ()
            if self.continuous
            else tuple(np.unique(self.settings.observations.interval or self.settings.dt).tolist())
        )

    @property
    def inputs(self) -> list[Input]:
        return [(self.settings.inputs or {}).get(name, Input()) for name in self.model.inputs]

    @property
    def input_intervals(self) -> list[float]:
        """None at all, unless one has its own. The others then have the sensors', which if continuous is zero."""
        usual = 0.0 if self.continuous or not self.settings.observations.interval else self.sample_interval
        return [each.interval or usual for each in self.inputs] if any(each.interval for each in self.inputs) else []

    @property
    def record_interval(self) -> float:
        """By default about DEFAULT_RECORDS records, which fall on samples where those are close enough."""
        if self.settings.record_interval:
            return self.settings.record_interval
        records, states = DEFAULT_RECORDS, len(self.model.states)
        if states > MAX_SCORED_COVARIANCE:
            records = max(4, min(records, _DEFAULT_SERIES_ROWS // (states * len(self.filters))))
        wanted = self.settings.duration / records
        samples = 0 if self.continuous else round(wanted / self.sample_interval)
        return samples * self.sample_interval or wanted

    @cached_property
    def prior(self) -> Gaussian:
        parameters = {**self.parameters, **self.believed}
        prior = read_prior("initial", self.settings.initial, self.own_model, parameters)
        means, variances, summed = [], [], [0.0] * self.model.integrals
        for name, estimated in self.settings.estimate.items():
            means.append(float(in_numbers(f"estimate.{name}.mean", estimated.mean, parameters)))
            variances.append(float(in_numbers(f"estimate.{name}.variance", estimated.variance, parameters)))
            if variances[-1] < 0:
                raise InputError(f"estimate.{name}.variance comes to {variances[-1]:g}, and may not be negative")
        for state, angle in (self.settings.initial.turns_with or {}).items() if self.recording else ():
            prior.mean[positions(self.own_model, members(self.own_model, state))] += self.reference_angle(angle)
        return extended(prior, means + summed, variances + summed)

    def reference_angle(self, name: str) -> float:
        """How far a recording's first value of this input is from the study's own at the prior's mean, or from zero."""
        assert self.recording is not None
        model, own = self.own_model, 0.0
        values = {key: each.value for key, each in (self.settings.inputs or {}).items() if each.value is not None}
        if set(values) >= set(model.inputs):
            given, mean = (
                with_inputs_given(model, values, [name]),
                read_prior("initial", self.settings.initial, model, self.parameters).mean,
            )
            [own] = Equations(given, self.parameters).numbers(given.signals, mean, self.start)
        return self.recording.inputs[model.inputs.index(name)] - own

    @cached_property
    def true_start(self) -> Gaussian:
        parameters = self.parameters | _as_arrays(self.truth.parameters)
        mean, covariance = read_prior("initial", self.settings.initial, self.own_model, parameters)
        shared = Gaussian(mean, covariance * (self.settings.initial.truth == "drawn"))
        is_alike = self.true_model.states == self.own_model.states
        return extended(
            read_prior("truth.initial", self.truth.initial, self.true_model, parameters, shared if is_alike else None)
        )

    @property
    def is_drawn_from_prior(self) -> bool:
        return all(np.array_equal(*pair) for pair in zip(self.true_start, self.prior, strict=True))

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """Of states that are scored together, beside all of them."""
        return {
            group: positions(
                self.model, list(dict.fromkeys(each for name in names for each in members(self.model, name)))
            )
            for group, names in self.scoring.groups.items()
        }

    @cached_property
    def _instants(self) -> dict[float, list[Event]]:
        """Events whose times differ by rounding happen at one instant, in the order in which they are written."""
        settings, instants, last = self.settings, dict[float, list[int]](), -np.inf
        step = min(settings.dt, settings.duration, self.sample_interval)
        for index, event in sorted(enumerate(settings.events), key=lambda item: item[1].time):
            reach = 2 * time_tolerance(step, event.time)
            if event.time - last > reach:
                own = instants.setdefault(self.start if abs(event.time - self.start) <= reach else event.time, [])
            own.append(index)
            last = event.time
        return {time: [settings.events[index] for index in sorted(own)] for time, own in instants.items()}

    @cached_property
    def event_times(self) -> list[float]:
        return list(self._instants)

    def sets_parameters_at(self, event_time: float) -> bool:
        return any(event.set for event in self._instants[event_time])

    def epochs(self, *, known_only: bool) -> list[Epoch]:
        """The filters', or else the truth's: one before any event, then one for each of `event_times`.

        A jump before the start is in the prior.
        """
        return self._filters_epochs if known_only else self._true_epochs

    @cached_property
    def _filters_epochs(self) -> list[Epoch]:
        return self._epochs(self.model, dict(self.believed), known_only=True)

    @cached_property
    def _true_epochs(self) -> list[Epoch]:
        return self._epochs(self.true_model, self.truth.parameters, known_only=False)

    def _epochs(self, model: Description, changes: dict[str, Any], known_only: bool) -> list[Epoch]:
        parameters = model.parameters | self.parameters | _as_arrays(changes)
        parameters |= implied_parameters(self.settings, model, parameters)
        epochs = [Epoch(parameters, np.zeros(len(model.states)))]
        for time, events in self._instants.items():
            jump = np.zeros(len(model.states))
            for event in (event for event in events if event.known or not known_only):
                if event.set:
                    parameters = parameters | _as_arrays(event.set)
                    parameters |= implied_parameters(self.settings, model, parameters)
                for name, amount in event.add.items() if time >= self.start else ():
                    if name in model.places or name in model.states:
                        key, moved = f"events.add.{name}", positions(model, members(model, name))
                        jump[moved] += spread_over(key, in_numbers(key, amount, parameters), len(moved))
            epochs.append(Epoch(parameters, jump))
        return epochs

    @cached_property
    def baseline(self) -> int | None:
        """The first filter that is ranked."""
        return next((at for at, each in enumerate(self.filters.values()) if each.is_ranked), None)

    @cached_property
    def reference(self) -> tuple[str, str | None] | None:
        """The largest filter that tends to the optimum, if any is compared with it; and itself at half the size."""

        def is_fair(spec: str) -> bool:
            return self.as_believed_by(spec) is self and (
                self.filters[spec].traits().follows_modes or not self.model.modes
            )

        sizes = {spec: each.ensemble_size for spec, each in self.filters.items() if each.is_optimal and is_fair(spec)}
        if not any(sizes.values()) or sum(each.is_ranked for each in self.filters.values()) < 2:
            return None
        largest = self.filters[spec := max(sizes, key=sizes.__getitem__)]
        if (half := largest.at_half_size()) is None:
            return spec, None
        listed = (
            other
            for other, each in self.filters.items()
            if type(each) is type(half) and each.model_dump() == half.model_dump() and is_fair(other)
        )
        return spec, next(listed, f"{spec} at half its size")

    @cached_property
    def filters_run(self) -> dict[str, Filter]:
        """Those of the tables, and then the half-sized reference unless it is among them."""
        spec, name = self.reference or ("", None)
        half = None if name is None or name in self.filters else self.filters[spec].at_half_size()
        return self.filters if name is None or half is None else self.filters | {name: half}


def _as_arrays(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(value) if isinstance(value, list) else value for name, value in parameters.items()}


def best_trial(trials: Sequence[Trial]) -> int:
    """A trial that diverges more often loses, whatever its score."""
    return min(range(len(trials)), key=lambda at: (trials[at].diverged, np.nan_to_num(trials[at].score, nan=np.inf)))
