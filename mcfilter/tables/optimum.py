"""One case's floor, and its filters' scores on the cloud."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import compress

import numpy as np

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.floor import bounded_filters
from mcfilter.engine.passes import Chunk
from mcfilter.errors import listed
from mcfilter.kernels.cloud_stages import sensing_inputs
from mcfilter.notices import notify
from mcfilter.tables.ranking import OVERALL, Entrant, Row, pairs, pooled
from mcfilter.tables.rows import Columns, long_form
from mcfilter.tables.statistics import Floats, Ratio, is_rough, mean_and_error, paired_ratio

_ROUNDING = 1e-20  # of the largest squared error: a state with less is one that the filter knows
_FEWEST_LATER, _FAR_ABOVE = 32, 1.15
_FEWEST_TO_JUDGE, _PEEKING, _CHANCE = 8, 0.9, 1e-5
_WHY_ZERO = (
    "The particles that give the floor all agree in such a state, as when the truth has no noise of its own there, and "
    "starts from a known value or is soon pinned down"
)


class FloorTally:
    def __init__(self, compiled: CompiledCase) -> None:
        self._compiled, self._case = compiled, compiled.case
        self._scores: list[Floats] = []
        self._diverged: list[Floats] = []
        self._on_truths: list[Floats] = []
        self._series, self._lost = np.zeros(()), 0

    def add(self, chunk: Chunk, figures: Columns) -> None:
        if count := len(chunk.cloud_scores):
            self._scores.append(chunk.cloud_scores / self._compiled.scored[1])
            self._diverged.append(figures["diverged"][:count, :, 0])
            self._on_truths.append(figures["mse"][:count])
            self._series = self._series + chunk.floor_series
            self._lost += int(np.count_nonzero(chunk.lost[:count]))

    @cached_property
    def _entrants(self) -> list[Entrant]:
        """The floor, and then each filter above it. None at all where the floor is withheld."""
        if self._compiled.cloud is None:
            if self._case.settings.optimum and not bounded_filters(self._case):
                self._warn("there is no floor: it holds for filters, and this case has only smoothers or lifted SDEs")
            return []
        scores, diverged = np.concatenate(self._scores).transpose(1, 2, 0), np.concatenate(self._diverged).T > 0
        if self._lost or not np.isfinite(scores[0]).all():
            reason = "some of its truths are lost, and it is no bound for the others alone"
            self._warn(f"there is no floor: {reason}")
            return []
        specs, indices = list(self._case.filters), self._compiled.cloud.filters
        rows = [("", np.zeros(scores.shape[-1], bool)), *((specs[at], diverged[at]) for at in indices)]
        found = [
            Entrant(spec, False, ~lost, lost, {"mse": own}) for (spec, lost), own in zip(rows, scores, strict=True)
        ]
        return [found[0], *(each for at, each in zip(indices, found[1:], strict=True) if not self._peeks(at, each))]

    def _peeks(self, index: int, entrant: Entrant) -> bool:
        """A filter scores the same on the cloud as on the truth, unless it knows more than the samples so far."""
        if index not in self._compiled.array_filters or entrant.alive.sum() < _FEWEST_TO_JUDGE:
            return False
        on_truths = np.concatenate(self._on_truths)[entrant.alive, index].T
        ratio = paired_ratio(on_truths, entrant.figures["mse"][:, entrant.alive])
        if not (ratio.ratio < _PEEKING and (ratio.ratio < _PEEKING**8 or ratio.p_value < _CHANCE)):
            return False
        message = (
            f"{self._case.place}{entrant.spec} has {ratio.ratio:.2g} times the squared error that its estimates could "
            "have from the samples so far, so it seems to see the future and is given no floor. If it is a smoother, "
            "set sees_future = True in its class"
        )
        notify("sees-future", message, self._case.name, entrant.spec)
        return True

    def optimum(self) -> Iterator[Row]:
        for entrant in self._entrants[1:]:
            for at, state in enumerate(self._case.model.states):
                scores, floors = (own[0] for own in pairs(entrant, self._entrants[0], "mse", slice(at, at + 1)))
                row: Row = {"filter": entrant.spec, "state": state, "realizations": len(scores)}
                for name, values in (("mse", scores), ("floor", floors)):
                    row[name], row[f"{name}_se"] = mean_and_error(values)
                yield row | paired_ratio(scores, floors).columns("ratio") | {"rough": _is_rough(scores, floors)}

    def ranking(self, whole: Mapping[str, Entrant]) -> dict[tuple[str, str], Row]:
        """The columns that the floor adds, by filter and state. A filter that diverged has no error to bound.

        `whole` has each filter's errors in all the realizations, of which the cloud has seen only the first.
        """
        places = self._case.model.places
        entrants = [pooled(each, list(places.values())) for each in self._entrants]
        parts = {OVERALL: slice(None)} | {name: slice(at, at + 1) for at, name in enumerate(places)}
        found = {}
        unbounded: dict[str, None] = {}
        for entrant in entrants[1:]:
            in_all = whole[entrant.spec]
            if not entrant.alive.all() or in_all.diverged.any():
                reason = "it diverged in some realizations, so its mean squared error is not finite"
                self._warn(f"{entrant.spec} has no distance from the optimum: {reason}", entrant.spec)
                continue
            without_bound = self._states_without_bound(entrant, entrants[0])
            unbounded |= dict.fromkeys(without_bound)
            for name, states in parts.items():
                # Where the particles have shrunk onto the truth in a state, nothing is proved of them all together.
                if name in without_bound or (name == OVERALL and without_bound):
                    continue
                scores, floors = (each.figures["mse"][states] for each in (entrant, entrants[0]))
                ratio = paired_ratio(scores, floors)
                later = _with_later_losses(ratio, in_all.figures["mse"][states][:, in_all.alive], floors)
                rough = later is not ratio or _is_rough(scores, floors)
                found[entrant.spec, name] = later.columns("floor_ratio") | {"floor_rough": rough}
        if entrants and not entrants[0].figures["mse"].any():
            self._warn(f"there is no distance from the optimum: the floor is 0 in every state. {_WHY_ZERO}")
        elif unbounded:
            self._warn_of_zero_bounds(list(unbounded))
        return found

    def _states_without_bound(self, entrant: Entrant, floor: Entrant) -> list[str]:
        """Those whose floor is 0 although the filter errs in them. An estimated parameter never has a floor."""
        errors = entrant.figures["mse"].mean(1)
        is_unbounded = (floor.figures["mse"].mean(1) == 0) & (errors > _ROUNDING * errors.max())
        names = compress(self._case.model.places, is_unbounded)
        return [name for name in names if name not in self._case.settings.estimate]

    def _warn_of_zero_bounds(self, states: list[str]) -> None:
        named = listed(states)
        self._warn(
            f"there is no distance from the optimum over all states together: the floor of {named} is 0. {_WHY_ZERO}. "
            "The other states have theirs, in the table `ranking` and in the report"
        )

    def _warn(self, message: str, spec: str | None = None) -> None:
        notify("no-floor", f"{self._case.place}{message}", self._case.name, spec)

    def over_time(self) -> Columns | None:
        if not self._entrants:
            return None
        count, schedule = len(self._entrants[0].alive), self._compiled.schedule
        floor, square = self._series.transpose(1, 2, 0) / count
        error = np.sqrt(np.maximum(square - floor**2, 0) / (count - 1 or np.nan))
        if sensing_inputs(self._compiled.problem) and not self._case.continuous:  # which the filters read ahead
            is_sampled = schedule.segments["sample"][schedule.segments["record"] >= 0] >= 0
            floor, error = (np.where(is_sampled, own, np.nan) for own in (floor, error))
        axes = {"state": self._case.model.states, "time": schedule.record_times}
        return long_form(axes, {"realizations": count, "floor": floor, "floor_se": error})


def _with_later_losses(on_cloud: Ratio, errors: Floats, floors: Floats) -> Ratio:
    """A loss of track too rare for the cloud's realizations may show in the others, which then give the ratio."""
    is_open = (floors.mean(1) > 0) & (errors.mean(1) > 0)
    if errors.shape[1] < floors.shape[1] + _FEWEST_LATER or floors.shape[1] < 2 or not is_open.any():
        return on_cloud
    errors, floors = errors[is_open], floors[is_open]
    logarithm = float(np.log(errors.mean(1) / floors.mean(1)).mean())
    of_errors, of_floors = (mean_and_error((own / own.mean(1, keepdims=True)).mean(0))[1] for own in (errors, floors))
    if not logarithm > math.log(_FAR_ABOVE * on_cloud.high) + 3 * of_floors:
        return on_cloud
    reach = 1.96 * math.hypot(of_errors, of_floors)
    return Ratio(math.exp(logarithm), math.exp(logarithm - reach), math.exp(logarithm + reach), math.nan)


def _is_rough(scores: Floats, floors: Floats) -> bool:
    return bool(scores.size and floors.any()) and is_rough(scores, floors)
