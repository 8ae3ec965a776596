"""One case's figures for each realization, and the tables that sum them up."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfilter.engine.chunk import Chunk, SeriesSum, Span
from mcfilter.engine.compiled import CompiledCase
from mcfilter.tables.rows import Columns
from mcfilter.tables.statistics import LEVEL, Ratio, mean_and_error, paired_ratio, q_values, tail_share

Row = dict[str, Any]
METRICS = ("mae", "mse", "max_error")


class Tally:
    def __init__(self, compiled: CompiledCase) -> None:
        self.compiled, self.series = compiled, SeriesSum()
        self._filters, self._states = compiled.case.filters, compiled.case.model.states
        self._count = compiled.case.settings.realizations
        grid = (len(self._filters), len(self._states))
        self._figures = {name: np.empty((*grid, self._count)) for name in (*METRICS, "mean_variance", "coverage95")}
        self._alive = np.empty((len(self._filters), self._count), bool)
        self._slipped = np.empty(self._count, bool)
        self._negative = np.zeros(grid, np.int64)
        self._seconds = np.zeros(len(self._filters))

    def add(self, span: Span, chunk: Chunk, figures: Columns) -> None:
        where = slice(*span)
        for name, held in self._figures.items():
            held[..., where] = np.moveaxis(figures[name], 0, -1)
        self._alive[:, where] = ~figures["diverged"][..., 0].T
        self._slipped[where] = figures["slipped"].ravel()
        self._negative += figures["negative_variance"].sum(axis=0)
        self._seconds += chunk.seconds[1:]
        self.series.add(span, chunk.series)

    def _cells(self, *, ranked_only: bool) -> Iterator[tuple[int, int, Row]]:
        for index, (spec, filter_) in enumerate(self._filters.items()):
            if filter_.is_ranked or not ranked_only:
                for state, name in enumerate(self._states):
                    yield index, state, {"filter": spec, "state": name}

    def _values(self, name: str, index: int, state: int, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        values = self._figures[name][index, state]
        return values if chosen.all() else values[chosen]

    def summary(self) -> Iterator[Row]:
        for index, state, keys in self._cells(ranked_only=False):
            alive = self._alive[index]
            own = {name: self._values(name, index, state, alive) for name in self._figures}
            mae, mae_se = mean_and_error(own["mae"])
            mse, mse_se = mean_and_error(own["mse"])
            steady = alive & ~self._slipped
            yield keys | {
                "realizations": self._count,
                "diverged": self._count - len(own["mae"]),
                "negative_variance": self._negative[index, state],
                "mae": mae,
                "mae_se": mae_se,
                "rmse": math.sqrt(mse),
                "rmse_se": mse_se / (2 * math.sqrt(mse)) if mse else mse_se,
                "max_error_median": np.median(own["max_error"]) if alive.any() else math.nan,
                "mean_variance": _mean(own["mean_variance"]),
                "coverage95": _mean(own["coverage95"]),
                "tail_share": tail_share(own["mse"]),
                "slips": int(self._slipped.sum()),
                "mae_no_slip": _mean(self._values("mae", index, state, steady)),
                "rmse_no_slip": math.sqrt(_mean(self._values("mse", index, state, steady))),
            }

    def _paired(self, metric: str, index: int, other: int, state: int) -> tuple[Row, Ratio, Ratio]:
        """Over the realizations in which neither diverged, and over those of them with no pole slip."""
        both = self._alive[index] & self._alive[other]
        ours, theirs = (self._values(metric, each, state, both) for each in (index, other))
        steady = ~self._slipped[both]
        ratio = paired_ratio(ours, theirs)
        counts = {"pairs": len(ours), "win_rate": _mean(ours < theirs)}
        return counts, ratio, ratio if steady.all() else paired_ratio(ours[steady], theirs[steady])

    def comparisons(self) -> Iterator[Row]:
        cells = list(self._cells(ranked_only=True))
        for index, state, keys in cells[len(self._states) :]:
            baseline, _, baseline_keys = cells[0]
            for metric in METRICS:
                counts, ratio, steady = self._paired(metric, index, baseline, state)
                verdict = {"verdict": ratio.verdict, "p_value": ratio.p_value}
                intervals = _interval("ratio", ratio) | _interval("ratio_no_slip", steady)
                yield keys | {"baseline": baseline_keys["filter"], "metric": metric} | counts | intervals | verdict

    def excess(self) -> Iterator[Row]:
        sizes = [each.ensemble_size if each.is_optimal else 0 for each in self._filters.values()]
        reference = int(np.argmax(sizes))
        for index, state, keys in self._cells(ranked_only=True):
            if sizes[reference] and index != reference:
                counts, ratio, steady = self._paired("mse", index, reference, state)
                intervals = _interval("excess", ratio, less=1) | _interval("excess_no_slip", steady, less=1)
                yield keys | {"reference": list(self._filters)[reference]} | counts | intervals

    def costs(self) -> Iterator[Row]:
        for spec, operations, seconds in zip(self._filters, self.compiled.operations[1:], self._seconds, strict=True):
            yield {"filter": spec, "operations": operations, "seconds": seconds / self._count}


def with_discoveries_controlled(comparisons: list[Row]) -> Iterator[Row]:
    """All the comparisons of a study are judged as one family."""
    for row, q_value in zip(comparisons, q_values(np.array([row["p_value"] for row in comparisons])), strict=True):
        yield row | {"q_value": q_value, "verdict_fdr": row["verdict"] if q_value < LEVEL else "undecided"}


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean()) if len(values) else math.nan


def _interval(name: str, ratio: Ratio, less: float = 0) -> Row:
    return {name: ratio.ratio - less, f"{name}_low": ratio.low - less, f"{name}_high": ratio.high - less}
