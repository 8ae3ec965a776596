"""Scoring one setting of a filter. Every trial has the same realizations and random numbers, which no table has."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.interface import Filter
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.dispatch import chunks
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import Workers
from mcfilter.errors import InputError
from mcfilter.filters.specs import PARAMETER, Range, Spec
from mcfilter.kernels.score_stages import PROPER_SCORES
from mcfilter.notices import notify
from mcfilter.progress import Bar
from mcfilter.study.case import Case, Trial, Varied, best_trial
from mcfilter.study.checks import check_beliefs
from mcfilter.study.plan import with_specs
from mcfilter.study.schema import Tuning
from mcfilter.tables.rows import realization_figures
from mcfilter.tuning.search import NOISE, most_trials, searched

_AT_AN_END = 0.005  # of a range
_SHARES_BEYOND = (0.1, 0.01, 0.5, 0.001)  # of a range, in the order in which they are tried
_ROUNDING = 1e-9


def _derives_from_its_options(filter_: Filter) -> bool:
    """Whatever it works out ahead would stay as it is when an option is traced."""
    kind = type(filter_)
    has_cache = any(isinstance(each, cached_property) for own in kind.__mro__ for each in vars(own).values())
    return bool(has_cache or kind.__pydantic_post_init__ or kind.__pydantic_decorators__.model_validators)


class _Trials:
    def __init__(self, case: Case, spec: Spec, workers: Workers, store: ChunkStore) -> None:
        self._spec, self._workers, self._store = spec, workers, store
        self.tuning, settings = case.settings.tuning or Tuning(), case.settings
        scoring = case.scoring.model_copy(update={"proper": self.tuning.score in PROPER_SCORES, "lost_track": None})
        changes = {"filters": [spec.label], "realizations": self.tuning.realizations, "scoring": scoring}
        changes |= {"optimum": None, "keep_paths": 0, "record_interval": settings.duration}
        self._case = replace(case, settings=settings.model_copy(update=changes), trials={})
        is_baked = case.is_uncompiled or isinstance(spec.filter, ArrayFilter) or _derives_from_its_options(spec.filter)
        real = [key for key, own in spec.ranges.items() if not (own.is_whole or key.startswith(PARAMETER))]
        self._traced, self._templates = () if is_baked else tuple(real), dict[str, Filter]()
        self.keys: list[str] = []

    def _compiled(self, case: Case, values: dict[str, float]) -> CompiledCase:
        """Trials that differ only in traced options and in parameters share their code."""
        middle = self._spec.across(0.5)
        baked = {
            key: middle[key] if key in self._traced or key.startswith(PARAMETER) else own for key, own in values.items()
        }
        template = self._templates.setdefault(repr(baked), self._spec.at(baked).filter)
        if self._traced:
            try:
                return CompiledCase(replace(case, varied=Varied(template, self._traced)))
            except Exception:  # the option decides the form of the code, as letkf's radius does; a real fault recurs
                self._traced = ()
                return self._compiled(case, values)
        return CompiledCase(replace(case, varied=Varied(template, ()), filters={self._spec.label: template}))

    def __call__(self, values: dict[str, float]) -> Trial:
        """Over several states, the score is a geometric mean as on the leaderboard; the log score, a plain one."""
        try:
            case = with_specs(self._case, {self._spec.label: self._spec.at(values)})
        except InputError:  # it cannot start at this setting
            return Trial(values, math.nan, self.tuning.realizations)
        compiled = self._compiled(case, values)
        self.keys.append(compiled.key)
        sums, counted, diverged = np.zeros((2, compiled.problem.states)), 0, 0
        for _, _, chunk in chunks([compiled], self._workers, self._store):
            figures = realization_figures(compiled, chunk)
            is_alive = ~(figures["diverged"] | figures["truth_lost"]).ravel()
            sums += [figures[name][is_alive, 0].sum(axis=0) for name in (self.tuning.score, "mse")]
            counted, diverged = counted + int(is_alive.sum()), diverged + int(figures["diverged"].sum())
        pooled = np.array([sums[:, own].mean(axis=1) for own in case.model.places.values()]) / max(counted, 1)
        scores = pooled[pooled[:, 1] != 0, 0]  # of the states that it does not know exactly
        if not len(scores):
            return Trial(values, 0.0 if counted else math.nan, diverged)
        return Trial(
            values,
            float(scores.mean() if self.tuning.score == "log_score" else np.exp(np.log(scores).mean())),
            diverged,
        )


def _beyond(span: Range, direction: int) -> Iterator[float]:
    """Values above the range, or with a negative `direction` below it."""
    end = span.high if direction > 0 else span.low
    for share in _SHARES_BEYOND:
        if span.is_logarithmic:
            distance = abs(end * (span.high / span.low) ** (direction * share) - end)
        else:
            distance = share * (span.high - span.low)
        if span.is_whole:
            yield end + direction * math.ceil(distance)
        else:
            yield round(end + direction * distance, 1 - math.floor(math.log10(distance)))


def _better_beyond(case: Case, spec: Spec, best: Trial, key: str, direction: int, scorer: _Trials) -> float | None:
    """A value past that end of the range which is allowed and beats the best, if one is found. No table has these."""
    span = spec.ranges[key]
    at_end = scorer(best.values | {key: span.high if direction > 0 else span.low})
    scale = 1.0 if scorer.tuning.score == "log_score" else best.score
    if not at_end.score <= best.score + 2 * NOISE * scale:  # the score rises again before the end
        return None
    for value in dict.fromkeys(_beyond(span, direction)):
        values = best.values | {key: value}
        try:
            check_beliefs(case, replace(spec.at(values), ranges={}))
            trial = scorer(values)
        except Exception:  # a user's filter may fail in any way at a value that was not asked for
            continue
        if not trial.diverged and trial.score < best.score - _ROUNDING * abs(best.score):
            return value
    return None


def _judge(case: Case, spec: Spec, trials: list[Trial], scorer: _Trials) -> None:
    tuning = scorer.tuning
    best, name = trials[best_trial(trials)], f"{case.place}{spec.label}"
    if math.isnan(best.score) and not best.diverged:
        raise InputError(f"{name} has no {tuning.score} to be tuned by: it gives no variances, or every truth is lost")
    if best.diverged:
        message = (
            f"{name} diverged in every trial: at best in {best.diverged:,} of {tuning.realizations:,} realizations"
        )
        notify("tuning", message, case.name, spec.label)
        return
    for key, span in spec.ranges.items():
        share = span.share(best.values[key])
        direction = -1 if share < 0.5 else 1
        if min(share, 1 - share) > _AT_AN_END:
            continue
        better = _better_beyond(case, spec, best, key, direction, scorer)
        if better is not None:
            end = "lower" if direction < 0 else "upper"
            message = (
                f"{name}: the best {key}, {best.values[key]:.10g}, lies at the {end} end of its range, and "
                f"{better:.10g} scores better. Widen the range"
            )
            notify("range", message, case.name, spec.label)


def with_trials(case: Case, trials: dict[str, list[Trial]]) -> Case:
    """Each tuned filter as if its best values had been typed."""
    chosen = {label: case.specs[label].at(own[best_trial(own)].values) for label, own in trials.items()}
    return replace(with_specs(case, case.specs | chosen), trials=trials) if trials else case


def tuned(cases: list[Case], workers: Workers, store: ChunkStore, bar: Bar) -> tuple[list[Case], list[str]]:
    """The cases with every range settled, and the keys of the trials' chunks."""
    found: dict[Case, dict[str, list[Trial]]] = {case: {} for case in cases}
    wanted = [(case, spec) for case in cases for spec in case.specs.values() if spec.ranges]
    keys: list[str] = []
    if wanted:
        bar.begin("Tuning", total=sum(most_trials(len(spec.ranges)) for _, spec in wanted))
    for case, spec in wanted:
        trials = _Trials(case, spec, workers, store)

        def shown(values: dict[str, float], trials: _Trials = trials, label: str = spec.label) -> Trial:
            bar.advance(1, f"Tuning {label}")
            return trials(values)

        found[case][spec.label] = searched(spec.ranges, shown, is_positive=trials.tuning.score != "log_score")
        _judge(case, spec, found[case][spec.label], trials)
        keys += trials.keys
    return [with_trials(case, trials) for case, trials in found.items()], keys
