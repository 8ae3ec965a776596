"""Which settings to try: a coarse look over the whole range, and then one of SciPy's optimizers from the best of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from mcfilter.filters.specs import Range
from mcfilter.study.case import Trial, best_trial

_GRID, _FINEST = 5, 2e-3  # points across a single range; and the share of a range at which a search stops


class _Spent(Exception):
    pass


def most_trials(options: int) -> int:
    return {1: 15, 2: 35}.get(options, 20 * options)


class _Search:
    """Over the unit cube, each side of which stands for a range."""

    def __init__(self, ranges: Mapping[str, Range], tried: Callable[[dict[str, float]], Trial], is_positive: bool):
        self._ranges, self._tried, self._is_positive = ranges, tried, is_positive
        self.trials: list[Trial] = []
        self.most = most_trials(len(ranges))

    def trial(self, values: dict[str, float]) -> Trial:
        for trial in (trial for trial in self.trials if trial.values == values):
            return trial
        if len(self.trials) >= self.most:
            raise _Spent
        self.trials.append(self._tried(values))
        return self.trials[-1]

    def _height(self, trial: Trial) -> float:
        return math.log(max(trial.score, 1e-300)) if self._is_positive else trial.score

    def __call__(self, point: Sequence[float]) -> float:
        """A trial that diverged lies above all others, but not so far that it would spoil a quadratic fit."""
        trial = self.trial({key: own.at(share) for (key, own), share in zip(self._ranges.items(), point, strict=True)})
        if not trial.diverged and math.isfinite(trial.score):
            return self._height(trial)
        sound = [self._height(each) for each in self.trials if not each.diverged and math.isfinite(each.score)]
        return max(sound, default=0.0) + 1 + math.log1p(trial.diverged)

    @property
    def best(self) -> Trial:
        return self.trials[best_trial(self.trials)]

    @property
    def best_point(self) -> list[float]:
        return [own.share(self.best.values[key]) for key, own in self._ranges.items()]


def _along_a_line(search: _Search) -> None:
    for share in np.linspace(0, 1, _GRID):
        search([share])
    [best], reach = search.best_point, 1 / (_GRID - 1)
    bounds = max(0.0, best - reach), min(1.0, best + reach)
    minimize_scalar(lambda share: search([share]), bounds=bounds, method="bounded", options={"xatol": _FINEST})


def _in_a_box(search: _Search, sides: int) -> None:
    from scipy.stats import qmc  # slow to import

    for point in qmc.Sobol(sides, scramble=False).random_base2(8)[1 : 1 + min(255, 3 * sides)]:
        search(point)
    # A second, finer start mends a quadratic model that a cliff has spoilt.
    for radius in (0.2, 0.05):
        options = {"initial_tr_radius": radius, "final_tr_radius": _FINEST, "maxfev": 10 * search.most}
        minimize(search, search.best_point, method="COBYQA", bounds=[(0, 1)] * sides, options=options)


def searched(ranges: Mapping[str, Range], tried: Callable[[dict[str, float]], Trial], is_positive: bool) -> list[Trial]:
    """The trials in order. They depend on the scores alone, so a run that resumes repeats them."""
    search, whole = _Search(ranges, tried, is_positive), [key for key, own in ranges.items() if own.is_whole]
    search.most -= 2 * len(whole)
    with suppress(_Spent):
        _along_a_line(search) if len(ranges) == 1 else _in_a_box(search, len(ranges))
    # Rounding makes a whole number flat to an optimizer, so its neighbours are tried last.
    search.most, before = most_trials(len(ranges)), None
    with suppress(_Spent):
        while search.best is not before:
            before = search.best
            for key, step in ((key, step) for key in whole for step in (-1, 1)):
                if ranges[key].low <= (value := before.values[key] + step) <= ranges[key].high:
                    search.trial(before.values | {key: value})
    return search.trials
