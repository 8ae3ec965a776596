"""One figure for each filter over all states, and the order of the filters by it, with ties."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.tables.statistics import Floats, Ratio, diverges_more, is_rough, mean_of, paired_ratio

Row = dict[str, Any]
OVERALL = ""  # in the column `state`


class Entrant(NamedTuple):
    spec: str
    sees_future: bool
    alive: NDArray[np.bool_]  # [realization]
    diverged: NDArray[np.bool_]
    figures: Mapping[str, Floats]  # mse, mae and coverage95, as [state, realization]


def pooled(entrant: Entrant, places: Sequence[range]) -> Entrant:
    """With an indexed state as one."""
    if len(places) == len(entrant.figures["mse"]):
        return entrant
    means = {
        name: np.stack([own[at.start : at.stop].mean(0) for at in places]) for name, own in entrant.figures.items()
    }
    return entrant._replace(figures=means)


def pairs(ours: Entrant, theirs: Entrant, metric: str, states: slice = slice(None)) -> list[Floats]:
    """Each one's figures, from the realizations in which neither diverged."""
    both = ours.alive & theirs.alive
    values = [each.figures[metric][states] for each in (ours, theirs)]
    return values if both.all() else [each[:, both] for each in values]


def compared(ours: Entrant, theirs: Entrant, metric: str, states: slice = slice(None)) -> Ratio:
    return paired_ratio(*pairs(ours, theirs, metric, states))


def ranking_rows(entrants: Sequence[Entrant], names: Sequence[str], reference: Entrant | None) -> Iterator[Row]:
    """The first entrant is the baseline. Rows for all states together come first, and then for each."""
    baseline = entrants[0]
    for name, states in [(OVERALL, slice(None)), *((name, slice(at, at + 1)) for at, name in enumerate(names))]:
        rows = []
        for entrant in entrants:
            row = {"filter": entrant.spec, "state": name, "baseline": baseline.spec, "sees_future": entrant.sees_future}
            row |= {"realizations": len(entrant.alive), "diverged": int(entrant.diverged.sum())}
            row["coverage95"] = mean_of(entrant.figures["coverage95"][states].mean(0)[entrant.alive])
            ratios = {metric: compared(entrant, baseline, metric, states) for metric in ("mse", "mae")}
            if entrant is baseline:
                one = 1.0 if entrant.alive.any() else math.nan
                ratios = dict.fromkeys(ratios, Ratio(one, one, one, math.nan))
            for metric, ratio in ratios.items():
                row |= ratio.columns(f"{metric}_ratio")
            row["rough"] = any(is_rough(*pairs(entrant, baseline, metric, states)) for metric in ratios)
            is_flaky = diverges_more(entrant.diverged, baseline.diverged)
            row["verdict"] = "baseline" if entrant is baseline else ratios["mse"].verdict_given(is_flaky)
            if reference is not None and not entrant.sees_future:
                excess = Ratio(1, 1, 1, 1) if entrant is reference else compared(entrant, reference, "mse", states)
                row |= excess.columns("excess", less=1)
            rows.append(row)
        for row, rank in zip(rows, _ranks(entrants, rows, states), strict=True):
            yield row | {"rank": rank}


def _ranks(entrants: Sequence[Entrant], rows: Sequence[Row], states: slice) -> list[int]:
    """A filter shares the rank of the one that leads its group, unless their paired interval tells them apart.

    Filters that diverge significantly more often than the steadiest come last, whatever their survivors' errors.
    """
    steadiest = min(entrants, key=lambda each: each.diverged.sum())
    is_flaky = [diverges_more(each.diverged, steadiest.diverged) or not each.alive.any() for each in entrants]
    ratios = [row["mse_ratio"] for row in rows]
    if steadiest is not entrants[0]:
        ratios = [compared(each, steadiest, "mse", states).ratio for each in entrants]
    order = sorted(range(len(rows)), key=lambda at: (is_flaky[at], np.nan_to_num(ratios[at], nan=np.inf)))
    ranks, leader = [1] * len(rows), order[0]
    for place, at in enumerate(order[1:], 2):
        is_apart = is_flaky[at] != is_flaky[leader] or compared(entrants[at], entrants[leader], "mse", states).low > 1
        ranks[at], leader = (place, at) if is_apart else (ranks[leader], leader)
    return ranks
