"""One case's figures for each realization, and the tables that sum them up."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfilter.checks.evidence import Particles
from mcfilter.checks.table import consult
from mcfilter.engine.chunk import SeriesSum
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.kernels.score_stages import PROPER_SCORES
from mcfilter.notices import notify
from mcfilter.study.case import best_trial
from mcfilter.tables.optimum import FloorTally
from mcfilter.tables.ranking import Entrant, Row, compared, pooled, ranking_rows
from mcfilter.tables.rows import Columns
from mcfilter.tables.statistics import (
    LEVEL,
    Ratio,
    diverges_more,
    is_rough,
    mean_and_error,
    mean_of,
    paired_ratio,
    q_values,
    tail_share,
    win_rate,
)

METRICS = ("mae", "mse", "max_error")
_COLLAPSED_SHARE = 0.05  # of the realizations, beyond which a cloud is no reference
_CONVERGED = 0.05  # a reference's error may differ so much from its own at half the size


class Tally:
    def __init__(self, compiled: CompiledCase, count: int) -> None:
        self.compiled, self.series, self._case, self._count = compiled, SeriesSum(), compiled.case, count
        self._filters, self._states, self._specs = (
            self._case.filters,
            self._case.model.states,
            list(self._case.filters_run),
        )
        grid, groups = (len(self._specs), len(self._states)), (len(self._specs), 1 + len(self._case.groups))
        self._figures = {name: np.empty((*grid, count)) for name in (*METRICS, "mean_variance", "coverage95")}
        self._figures |= {name: np.empty((*groups, count)) for name in ("rms_mean", "spread")}
        self._proper = list(PROPER_SCORES) * compiled.problem.is_proper
        self._figures |= {name: np.empty((*grid, count)) for name in self._proper}
        self._figures |= {"ending": np.empty((*groups, count))} if compiled.problem.has_endings else {}
        self._diverged, self._collapsed = (np.empty((len(self._specs), count), bool) for _ in range(2))
        self._slipped, self._lost = np.empty(count, bool), np.empty(count, bool)
        self._lost_share = np.zeros(len(self._specs))  # summed over the realizations
        self._negative = np.zeros(grid, np.int64)
        self._seconds, self.floor = np.zeros(len(self._specs)), FloorTally(compiled)

    def add(self, span: Span, chunk: Chunk, figures: Columns) -> None:
        where = slice(*span)
        for name, held in self._figures.items():
            held[..., where] = np.moveaxis(figures[name], 0, -1)
        self._diverged[:, where], self._collapsed[:, where] = figures["diverged"][..., 0].T, figures["collapsed"].T
        self._slipped[where], self._lost[where] = figures["slipped"].ravel(), figures["truth_lost"].ravel()
        self._negative += figures["negative_variance"].sum(axis=0)
        self._lost_share += figures["lost_share"].sum(axis=0)
        self._seconds += chunk.seconds[1:]
        self.series.add(span, chunk.series)
        self.floor.add(chunk, figures)

    @cached_property
    def _alive(self) -> NDArray[np.bool_]:
        return ~self._diverged & ~self._lost

    def _named(self, *, ranked_only: bool) -> Iterator[tuple[int, Row]]:
        for index, (spec, filter_) in enumerate(self._filters.items()):
            if filter_.is_ranked or not ranked_only:
                yield index, {"filter": spec, "sees_future": filter_.traits().sees_future}

    def _cells(self, *, ranked_only: bool) -> Iterator[tuple[int, int, Row]]:
        for index, keys in self._named(ranked_only=ranked_only):
            for state, name in enumerate(self._states):
                yield index, state, keys | {"state": name}

    def _values(self, name: str, index: int, state: int, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        values = self._figures[name][index, state]
        return values if chosen.all() else values[chosen]

    def summary(self) -> Iterator[Row]:
        for index, state, keys in self._cells(ranked_only=False):
            alive = self._alive[index]
            own = {name: self._values(name, index, state, alive) for name in (*METRICS, "mean_variance", "coverage95")}
            mae, mae_se = mean_and_error(own["mae"])
            mse, mse_se = mean_and_error(own["mse"])
            steady = alive & ~self._slipped
            for name in self._proper:
                keys[name], keys[f"{name}_se"] = mean_and_error(self._values(name, index, state, alive))
            yield keys | {
                "realizations": self._count,
                "diverged": int(self._diverged[index].sum()),
                "negative_variance": self._negative[index, state],
                "mae": mae,
                "mae_se": mae_se,
                "rmse": math.sqrt(mse),
                "rmse_se": mse_se / (2 * math.sqrt(mse)) if mse else mse_se,
                "max_error_median": np.median(own["max_error"]) if alive.any() else math.nan,
                "mean_variance": mean_of(own["mean_variance"]),
                "coverage95": mean_of(own["coverage95"]),
                "tail_share": tail_share(own["mse"]),
                "slips": int(self._slipped.sum()),
                "mae_no_slip": mean_of(self._values("mae", index, state, steady)),
                "rmse_no_slip": math.sqrt(mean_of(self._values("mse", index, state, steady))),
                "lost_truths": int(self._lost.sum()),
                "collapsed": int(self._collapsed[index].sum()),
            }

    def scores(self) -> Iterator[Row]:
        for index, keys in self._named(ranked_only=False):
            alive = self._alive[index]
            groups: dict[str, Any] = {"all": slice(None), **self._case.groups}
            for group, (name, states) in enumerate(groups.items()):
                rms_mean, rms_mean_se = mean_and_error(self._values("rms_mean", index, group, alive))
                mse = self._figures["mse"][index, states].mean(0)[alive]
                rmse, rmse_se = mean_and_error(np.sqrt(mse))
                figures = {"rms_mean": rms_mean, "rms_mean_se": rms_mean_se, "rmse": rmse, "rmse_se": rmse_se}
                figures["rmse_pooled"] = math.sqrt(mean_of(mse))
                if limit := (self._case.scoring.lost_track or {}).get(name):
                    is_held = self._figures["ending"][index, group] <= limit
                    figures["lost_tracks"] = int((~is_held & ~self._lost).sum())
                spread = mean_of(self._values("spread", index, group, alive))
                yield keys | figures | {"group": name, "realizations": int(alive.sum()), "spread": spread}

    def _paired(self, metric: str, index: int, other: int, state: int) -> tuple[Row, Ratio, Ratio]:
        """Over the realizations in which neither diverged, and over those of them with no pole slip."""
        both = self._alive[index] & self._alive[other]
        ours, theirs = (self._values(metric, each, state, both) for each in (index, other))
        steady = ~self._slipped[both]
        ratio = paired_ratio(ours, theirs)
        counts = {"pairs": len(ours), "win_rate": win_rate(ours, theirs), "rough": is_rough(ours, theirs)}
        return counts, ratio, ratio if steady.all() else paired_ratio(ours[steady], theirs[steady])

    def comparisons(self, metrics: tuple[str, ...] = METRICS) -> Iterator[Row]:
        cells = list(self._cells(ranked_only=True))
        for index, state, keys in cells[len(self._states) :]:
            baseline, _, baseline_keys = cells[0]
            is_flaky = diverges_more(self._diverged[index], self._diverged[baseline])
            for metric in metrics:
                counts, ratio, steady = self._paired(metric, index, baseline, state)
                verdict = {"verdict": ratio.verdict_given(is_flaky), "p_value": ratio.p_value, "is_flaky": is_flaky}
                intervals = ratio.columns("ratio") | steady.columns("ratio_no_slip")
                yield keys | {"baseline": baseline_keys["filter"], "metric": metric} | counts | intervals | verdict

    def _entrant(self, index: int) -> Entrant:
        figures = {name: self._figures[name][index] for name in ("mse", "mae", "coverage95")}
        smooths = self._case.filters_run[self._specs[index]].traits().sees_future
        entrant = Entrant(self._specs[index], smooths, self._alive[index], self._diverged[index], figures)
        return pooled(entrant, list(self._case.model.places.values()))

    @cached_property
    def _entrants(self) -> dict[int, Entrant]:
        return {index: self._entrant(index) for index, _ in self._named(ranked_only=True)}

    @cached_property
    def reference(self) -> int | None:
        """The filter that stands for the optimum, if it has shown that it can."""
        if self._case.reference is None:
            return None
        spec, half = self._case.reference
        index, fault = self._specs.index(spec), None
        if self._collapsed[index].mean() > _COLLAPSED_SHARE:
            fault = "its particles collapsed"
        elif half is not None:
            whole, halved = self._entrant(index), self._entrant(self._specs.index(half))
            ratios = [
                compared(halved, whole, "mse", slice(at, at + 1)).ratio for at in range(len(whole.figures["mse"]))
            ]
            if moved := [ratio for ratio in ratios if abs(ratio - 1) > _CONVERGED]:
                worst = max(moved, key=lambda ratio: abs(ratio - 1))
                fault = f"it has not converged: at half its size its mean squared error is {worst:.3g} times as large"
        fault = fault or self._beaten(index)
        if fault is None:
            return index
        message = (
            f"{self._case.place}no excess over the optimum is given against {spec}, since {fault}. Use more particles"
        )
        notify("reference", message, self._case.name, spec)
        return None

    def _beaten(self, reference: int) -> str | None:
        """Both sizes of a cloud can fail alike, as can the optimum of a model that the truth does not follow."""
        theirs = self._entrant(reference)
        for ours in self._entrants.values():
            if not (ours.sees_future or (ours.diverged & ~theirs.diverged).any()):
                ratio = compared(ours, theirs, "mse")
                if ratio.high < 1 - _CONVERGED:
                    return f"{ours.spec} has {ratio.ratio:.3g} times its mean squared error"
        return None

    def excess(self) -> Iterator[Row]:
        for index, state, keys in self._cells(ranked_only=True):
            if self.reference is not None and index != self.reference and not keys["sees_future"]:
                counts, ratio, steady = self._paired("mse", index, self.reference, state)
                intervals = ratio.columns("excess", less=1) | steady.columns("excess_no_slip", less=1)
                yield keys | {"reference": self._specs[self.reference]} | counts | intervals

    def ranking(self) -> Iterator[Row]:
        if entrants := self._entrants:
            reference = None if self.reference is None else entrants[self.reference]
            floors = self.floor.ranking({each.spec: each for each in entrants.values()})
            for row in ranking_rows(list(entrants.values()), list(self._case.model.places), reference):
                yield row | floors.get((row["filter"], row["state"]), {"floor_rough": False})

    def optimum(self) -> Iterator[Row]:
        return self.floor.optimum()

    def tuning(self) -> Iterator[Row]:
        for spec, trials in self._case.trials.items():
            for number, (values, score, diverged) in enumerate(trials):
                row = {"filter": spec, "trial": number, "score": math.inf if diverged else score, "diverged": diverged}
                row["chosen"] = number == best_trial(trials)
                yield from (row | {"option": option, "value": value} for option, value in values.items())

    def costs(self) -> Iterator[Row]:
        for spec, operations, seconds in zip(self._filters, self.compiled.operations[1:], self._seconds, strict=False):
            yield {"filter": spec, "operations": operations, "seconds": seconds / self._count}

    def warn(self) -> None:
        case, of_all = self._case, f"of {self._count:,} realizations"
        cause = "is not finite, or a sensor of it has no value"
        implicit = case.settings.scheme == "implicit" and not case.model.is_discrete
        cause += ", or an implicit step did not converge (try a smaller dt)" * implicit
        if lost := self._lost.sum():
            message = f"{case.place}the truth is lost in {lost:,} {of_all}: it {cause}. All figures leave those out"
            notify("lost-truth", message, case.name)
        for index, spec in enumerate(self._filters):
            if implicit and (count := self._diverged[index].sum()) and spec not in case.failed:
                doubt = "perhaps where an implicit step did not converge. Try a smaller dt"
                notify("implicit", f"{case.place}{spec} diverged in {count:,} {of_all}, {doubt}", case.name, spec)
            has_collapsed = bool(self._collapsed[index].mean() > _COLLAPSED_SHARE)
            lost_share = 0.0 if spec in case.failed else self._mean_lost_share(index)
            where = f" in {self._collapsed[index].sum():,} {of_all}"
            consult(Particles(case, spec, has_collapsed, lost_share, where, lost_where=", on average,"))

    def _mean_lost_share(self, index: int) -> float:
        """Over the realizations whose truth is not lost."""
        return float(self._lost_share[index] / max(1, self._count - self._lost.sum()))


def with_discoveries_controlled(comparisons: list[Row]) -> Iterator[Row]:
    """All the comparisons of a study are judged as one family."""
    for row, q_value in zip(comparisons, q_values(np.array([row["p_value"] for row in comparisons])), strict=True):
        undecided = "unreliable" if row["is_flaky"] else "undecided"
        yield row | {"q_value": q_value, "verdict_fdr": row["verdict"] if q_value < LEVEL else undecided}
