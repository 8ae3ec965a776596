"""Columns of the long tables, from the kernels' sums."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from mcfilter.blocks.cloud import has_collapsed
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.kernels.score_stages import PROPER_SCORES, ROUNDING, score_slots, series_slots
from mcfilter.study.priors import variances_of
from mcfilter.tables.schemas import COLUMNS
from mcfilter.tables.statistics import Floats, nees_band, student_quantile

Columns = dict[str, Any]
_MOST_ROUNDING = 1e-10
_NOT_NEGATIVE = 1e-9  # of the mean variance: a variance no further below zero than this is not counted as negative


def long_form(axes: dict[str, Any], values: Columns) -> Columns:
    """A row for each combination of the axes, the last varying fastest. Values broadcast to that grid."""
    shape = tuple(map(len, axes.values()))
    columns = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    for position, (name, labels) in enumerate(axes.items()):
        codes = np.tile(
            np.repeat(np.arange(len(labels)), math.prod(shape[position + 1 :])), math.prod(shape[:position])
        )
        columns[name] = labels[codes] if isinstance(labels, np.ndarray) else pa.array(labels, pa.string()).take(codes)
    return columns


def _names(compiled: CompiledCase) -> dict[str, Any]:
    return {"filter": list(compiled.case.filters), "state": compiled.case.model.states}


def _if_ranked(compiled: CompiledCase) -> Floats:
    """A factor for [filter, state] that blanks the variances of a system that is no filter."""
    return np.array([[1.0 if each.is_ranked else np.nan] for each in compiled.case.filters_run.values()])


def _listed(compiled: CompiledCase, values: Columns) -> Columns:
    """Of [..., filter, state], without the half-sized reference."""
    return {name: value[..., : len(compiled.case.filters), :] for name, value in values.items()}


def _parts(sums: Floats, slots: dict[str, range]) -> dict[str, Floats]:
    return {part: sums[..., where.start : where.stop] for part, where in slots.items()}


def realization_figures(compiled: CompiledCase, chunk: Chunk) -> Columns:
    """Each broadcasts to [realization, filter, state], and is NaN where the filter or the truth is lost."""
    sums, steps, scored = (
        _parts(chunk.scores, score_slots(compiled.problem)),
        compiled.schedule.steps,
        compiled.scored[1],
    )
    truth_lost = (chunk.lost > 0)[:, None, None]
    diverged = (sums["lost"] > 0) & ~truth_lost
    if_alive, diverged_at = np.where(sums["lost"] > 0, np.nan, 1.0), np.full(diverged.shape, np.nan)
    if diverged.any():
        diverged_at[diverged] = compiled.schedule.end_of_step(steps + 1 - sums["lost"][diverged].astype(np.int64))
    if_judged = if_alive * _if_ranked(compiled)
    mean_variance = sums["variance"] * if_judged / scored
    # Rounding gathers with the steps, at worst in proportion.
    rounding = min(ROUNDING * max(10, steps / 50), _MOST_ROUNDING)
    is_known = sums["largest"] <= rounding * np.sqrt(sums["squared_scale"])
    is_known &= sums["variance"] / scored <= rounding**2 * sums["squared_scale"]
    is_known &= variances_of(compiled.case.prior) == 0
    if_erring = np.where(is_known, 0.0, 1.0) * if_alive
    crowding, updates, fewest, lost_share = np.moveaxis(chunk.health, -1, 0)
    sizes = np.array([each.ensemble_size for each in compiled.case.filters_run.values()])
    return {
        "mae": sums["absolute"] * if_erring / scored,
        "mse": sums["squared"] * if_erring / scored,
        "max_error": sums["largest"] * if_erring,
        "mean_variance": mean_variance,
        "coverage95": np.where(is_known, scored, sums["covered"]) * if_judged / scored,
        "diverged": diverged,
        "diverged_at": diverged_at,
        "slipped": (chunk.peaks > np.pi)[:, None, None],
        "truth_lost": truth_lost,
        "negative_variance": sums["lowest_variance"] < -_NOT_NEGATIVE * np.abs(mean_variance),
        "rms_mean": sums["rms"] * if_alive / scored,
        "spread": sums["spread"] * if_judged / scored,
        **{name: sums[name] * if_judged / scored for name in PROPER_SCORES},
        "ending": np.sqrt(sums["ending"]) * if_alive,
        "lost_share": np.where(truth_lost[..., 0], 0.0, lost_share),
        "collapsed": (updates > 0)
        & ~truth_lost[..., 0]
        & has_collapsed(crowding / np.maximum(updates, 1), fewest, sizes),
    }


def realizations(compiled: CompiledCase, span: Span, figures: Columns) -> Columns:
    stored = {name: value for name, value in figures.items() if name in COLUMNS["realizations"].split()}
    return long_form({"realization": np.arange(*span), **_names(compiled)}, _listed(compiled, stored))


def paths(compiled: CompiledCase, span: Span, chunk: Chunk) -> Columns:
    problem, kept = compiled.problem, np.arange(span.first, span.first + len(chunk.path_frames))
    values = {
        "truth": chunk.path_frames[:, :, None, problem.frame["truth"]],
        "estimate": chunk.path_estimates[..., problem.estimate["mean"]],
        "variance": chunk.path_estimates[..., problem.estimate["variance"]] * _if_ranked(compiled),
    }
    axes = {"realization": kept, **_names(compiled), "time": compiled.schedule.record_times}
    return long_form(axes, {name: np.moveaxis(value, 1, -1) for name, value in _listed(compiled, values).items()})


def modes(compiled: CompiledCase, span: Span, chunk: Chunk) -> Columns | None:
    problem, filters = compiled.problem, compiled.case.filters
    following = [index for index, each in enumerate(filters.values()) if each.traits().follows_modes]
    if not (problem.model.modes and following):
        return None
    chances = np.moveaxis(chunk.path_estimates[:, :, following][..., problem.estimate["modes"]], 1, -1)
    axes = {
        "realization": span.first + np.arange(len(chances)),
        "filter": [list(filters)[index] for index in following],
    }
    axes |= {"mode": np.arange(problem.model.modes), "time": compiled.schedule.record_times}
    truths = chunk.path_frames[:, None, None, :, problem.frame["mode"].start].astype(np.int64)
    return long_form(axes, {"chance": chances, "true_mode": truths})


def timeseries(compiled: CompiledCase, series: Floats) -> Columns:
    sums = _parts(series, series_slots(compiled.problem))
    alive = sums["alive"]
    with np.errstate(divide="ignore", invalid="ignore"):
        mae, mse = sums["absolute"] / alive, sums["squared"] / alive
        values = {
            "realizations": alive.astype(np.int64),
            "mae": mae,
            "mae_se": np.sqrt(np.maximum(mse - mae**2, 0) / np.where(alive > 1, alive - 1, np.nan)),
            "rmse": np.sqrt(mse),
            "bias": sums["signed"] / alive,
            "mean_variance": sums["variance"] / alive * _if_ranked(compiled),
            "coverage95": sums["covered"] / alive * _if_ranked(compiled),
        }
    axes = {**_names(compiled), "time": compiled.schedule.record_times}
    return long_form(axes, {name: np.moveaxis(value, 0, -1) for name, value in _listed(compiled, values).items()})


def differences(compiled: CompiledCase, series: Floats) -> Columns | None:
    """Each filter's squared error less the baseline's, with a Student interval from their pairs."""
    filters, baseline = compiled.case.filters, compiled.case.baseline
    others = [index for index, each in enumerate(filters.values()) if each.is_ranked and index != baseline]
    if baseline is None or not others:
        return None
    sums, specs = _parts(np.moveaxis(series[:, others], 0, 1), series_slots(compiled.problem)), list(filters)
    pairs, total, squares = (sums[part].swapaxes(1, 2) for part in ("pairs", "gap", "squared_gap"))
    with np.errstate(all="ignore"):
        mean = total / pairs
        reach = student_quantile(pairs - 1) * np.sqrt(np.maximum(squares / pairs - mean**2, 0) / (pairs - 1))
    axes = {"filter": [specs[index] for index in others], "state": list(compiled.case.model.places)}
    values = {"difference": mean, "difference_low": mean - reach, "difference_high": mean + reach}
    axes |= {"baseline": [specs[baseline]], "time": compiled.schedule.record_times}  # type: ignore[dict-item]
    return long_form(
        axes, {name: own[:, :, None] for name, own in (values | {"pairs": pairs.astype(np.int64)}).items()}
    )


def consistency(compiled: CompiledCase, series: Floats) -> Columns:
    states, filters = compiled.problem.states, compiled.case.filters
    ranked = [index for index, each in enumerate(filters.values()) if each.is_ranked]
    sums = _parts(series[:, ranked], series_slots(compiled.problem))
    counts = sums["regular"][..., 0].T.astype(np.int64)
    low, high = (edge.reshape(counts.shape) for edge in nees_band(counts.ravel(), states))
    if not compiled.case.is_drawn_from_prior:  # even an exact filter's errors are then not as it says
        low = high = np.full(counts.shape, np.nan)
    nees = sums["nees"][..., 0].T / np.where(counts > 0, counts, np.nan)
    axes = {"filter": [list(filters)[index] for index in ranked], "time": compiled.schedule.record_times}
    return long_form(axes, {"realizations": counts, "states": states, "nees": nees, "nees_low": low, "nees_high": high})


def bound(compiled: CompiledCase, variances: Floats) -> Columns:
    return long_form(
        {"state": compiled.case.model.states, "time": compiled.schedule.record_times}, {"variance": variances.T}
    )
