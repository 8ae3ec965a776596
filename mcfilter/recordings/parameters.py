"""The parameters that a filter ends a recording with, and their 95% intervals."""

import math

import numpy as np

from mcfilter.checks.of_results import is_collapsed
from mcfilter.engine.replay import Track
from mcfilter.model.equations import Equations
from mcfilter.study.case import Case

Intervals = dict[str, dict[str, float]]

_Z95 = 1.959964
_POINTS = 101  # across an interval, to see that a function of it is monotonic


def final_parameters(case: Case, track: Track) -> Intervals:
    found, has_intervals = {}, not is_collapsed(track, case.filters[track.spec])
    for name in case.settings.estimate:
        state = case.model.states.index(name)
        estimate, variance = float(track.estimates[-1, state]), track.variances[-1, state]
        reach = _Z95 * math.sqrt(variance) if variance >= 0 and has_intervals else math.nan
        found[name] = {"estimate": estimate, "low": estimate - reach, "high": estimate + reach}
    return found


def derived_parameters(case: Case, track: Track) -> Intervals:
    """Each definition that is a function of one estimated parameter alone, such as H = 1/inverse_H."""
    found, model, estimated = {}, case.own_model, final_parameters(case, track)
    for name in model.table["definitions"]:
        expression = model.reader.parsed(name, name)
        used = [symbol.name for symbol in expression.free_symbols]
        if len(used) == 1 and (own := estimated.get(used[0])):
            points = np.append(np.linspace(own["low"], own["high"], _POINTS), own["estimate"])
            with np.errstate(all="ignore"):
                *across, value = Equations(model, {used[0]: points}).evaluator([], 0.0)(expression).tolist()
            is_monotonic = abs(np.sign(np.diff(across)).sum()) == _POINTS - 1
            low, high = sorted([across[0], across[-1]]) if is_monotonic else [math.nan] * 2
            found[name] = {"estimate": value, "low": low, "high": high}
    return found
