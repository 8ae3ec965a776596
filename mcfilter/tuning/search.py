"""Which settings to try: a coarse look over the whole range, and then one of SciPy's optimizers from the best of it.

A value close to 0 or to an end of its range is then sought again, in the logarithm of its distance from there.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from mcfilter.filters.specs import Range
from mcfilter.study.case import Trial, best_trial
from mcfilter.tuning.narrowing import LogarithmicSide, Side, around, sides_to_search

_GRID, _FINEST = 5, 2e-3  # points across a single range; and the share of a range at which a search stops
_SAME_SCORE = 1e-3  # a relative difference that is not worth another trial
NOISE = 0.02  # a relative difference that the noise of a random filter seldom makes


class _Spent(Exception):
    pass


def most_trials(options: int) -> int:
    return {1: 15, 2: 35}.get(options, 20 * options)


class _Search:
    """Over the unit cube, each side of which stands for a range."""

    def __init__(self, ranges: Mapping[str, Range], tried: Callable[[dict[str, float]], Trial], is_positive: bool):
        self.ranges: dict[str, Range | LogarithmicSide] = dict(ranges)
        self._tried = tried
        self._is_positive = is_positive
        self.trials: list[Trial] = []
        self.most: float = most_trials(len(ranges))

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
        shares = zip(self.ranges.items(), point, strict=True)
        return self.loss(self.trial({key: span.at(share) for (key, span), share in shares}))

    def loss(self, trial: Trial) -> float:
        """A trial that diverged lies above all others, but not so far that it would spoil a quadratic fit."""
        if not trial.diverged and math.isfinite(trial.score):
            return self._height(trial)
        sound = [self._height(each) for each in self.trials if not each.diverged and math.isfinite(each.score)]
        return max(sound, default=0.0) + 1 + math.log1p(trial.diverged)

    @property
    def best(self) -> Trial:
        return self.trials[best_trial(self.trials)]

    @property
    def best_point(self) -> list[float]:
        return [span.share(self.best.values[key]) for key, span in self.ranges.items()]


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
    _from_the_best(search, sides)


def _from_the_best(search: _Search, sides: int) -> None:
    # A second, finer start mends a quadratic model that a cliff has spoilt.
    for radius in (0.2, 0.05):
        options = {"initial_tr_radius": radius, "final_tr_radius": _FINEST, "maxfev": int(10 * search.most)}
        minimize(search, search.best_point, method="COBYQA", bounds=[(0, 1)] * sides, options=options)


def _approach(search: _Search, key: str, side: Side) -> None:
    """Try one option a decade at a time towards the side's origin, until the score rises or is that of the origin."""
    others = search.best.values
    at_origin = search.trial(others | {key: side.origin})
    previous = search.best if side.distance(others[key]) > 0 else None
    previous_gap = math.inf
    for value in side.decades():
        trial = search.trial(others | {key: value})
        gap = math.inf if trial.diverged or at_origin.diverged else abs(search.loss(trial) - search.loss(at_origin))
        # A random filter's score never quite settles, so two decades within its noise are enough too.
        if gap < _SAME_SCORE or max(gap, previous_gap) < NOISE:
            return
        is_nearer = previous is not None and side.distance(value) < side.distance(previous.values[key])
        if previous is not None and is_nearer and search.loss(trial) > search.loss(previous) + NOISE:
            return
        previous = trial
        previous_gap = gap


def _narrow(search: _Search, ranges: Mapping[str, Range]) -> None:
    """Search again wherever the best value is too near to 0 or to an end for the first search to have resolved it."""
    search.most = math.inf  # the decades are few
    chosen_sides = {}
    for key, whole in ranges.items():
        sides = sides_to_search(whole, search.best.values[key])
        for side in sides:
            _approach(search, key, side)
        chosen_sides[key] = sides

    # Alone, an option's optimum lies between the neighbouring decades. Among others it moves as they do.
    factor = 10 if len(ranges) == 1 else 100
    for key, sides in chosen_sides.items():
        value = search.best.values[key]
        for side in sides:
            if value != side.origin and side.is_near(value):
                search.ranges[key] = around(side, value, factor)
    if search.ranges != ranges:
        search.most = len(search.trials) + most_trials(len(ranges))
        with suppress(_Spent):
            if len(ranges) == 1:
                _along_a_line(search)
            else:
                _from_the_best(search, len(ranges))


def searched(ranges: Mapping[str, Range], tried: Callable[[dict[str, float]], Trial], is_positive: bool) -> list[Trial]:
    """The trials in order. They depend on the scores alone, so a run that resumes repeats them."""
    search, whole = _Search(ranges, tried, is_positive), [key for key, own in ranges.items() if own.is_whole]
    search.most -= 2 * len(whole)
    with suppress(_Spent):
        _along_a_line(search) if len(ranges) == 1 else _in_a_box(search, len(ranges))
    unspent = most_trials(len(ranges)) - len(search.trials)
    if math.isfinite(search.best.score):
        _narrow(search, ranges)
    # Rounding makes a whole number flat to an optimizer, so its neighbours are tried last.
    search.most = len(search.trials) + unspent
    before = None
    with suppress(_Spent):
        while search.best is not before:
            before = search.best
            for key, step in ((key, step) for key in whole for step in (-1, 1)):
                if ranges[key].low <= (value := before.values[key] + step) <= ranges[key].high:
                    search.trial(before.values | {key: value})
    return search.trials
