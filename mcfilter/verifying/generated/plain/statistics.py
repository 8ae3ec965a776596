"""The columns of docs/tables.md, from whole paths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from mcfilter.verifying.generated.plain.terms import Values

Columns = dict[str, Values]


class Errors(NamedTuple):
    """Of one filter, as [realization, time, state, ...]."""

    errors: Values
    covariances: Values

    @property
    def variances(self) -> Values:
        return np.einsum("rtii->rti", self.covariances)

    def at(self, steps: NDArray[np.int64]) -> "Errors":
        return Errors(self.errors[:, steps], self.covariances[:, steps])


def realizations(scored: Errors) -> Columns:
    """[realization, state]."""
    return {
        "mae": np.abs(scored.errors).mean(1),
        "mse": (scored.errors**2).mean(1),
        "max_error": np.abs(scored.errors).max(1),
        "mean_variance": scored.variances.mean(1),
        "coverage95": (scored.errors**2 <= 3.8415 * scored.variances).mean(1),
    }


def summary(scored: Errors, slipped: Values) -> Columns:
    """[state]."""
    own = realizations(scored)
    rmse = np.sqrt(own["mse"].mean(0))
    columns = {name: own[name].mean(0) for name in ("mae", "mean_variance", "coverage95")}
    columns |= {"mae_se": stats.sem(own["mae"]), "rmse": rmse, "rmse_se": stats.sem(own["mse"]) / (2 * rmse)}
    columns |= {
        "max_error_median": np.median(own["max_error"], axis=0),
        "tail_share": own["mse"].max(0) / own["mse"].sum(0),
    }
    columns |= {"slips": np.full(len(rmse), slipped.sum()), "diverged": 0 * rmse, "lost_truths": 0 * rmse}
    if not slipped.all():
        steady = slipped == 0
        columns |= {"mae_no_slip": own["mae"][steady].mean(0), "rmse_no_slip": np.sqrt(own["mse"][steady].mean(0))}
    return columns


def timeseries(recorded: Errors) -> Columns:
    """[state, time]."""
    errors, variances = recorded.errors, recorded.variances
    columns = {"mae": np.abs(errors).mean(0), "rmse": np.sqrt((errors**2).mean(0)), "bias": errors.mean(0)}
    columns |= {"mae_se": stats.sem(np.abs(errors)), "mean_variance": variances.mean(0)}
    columns["coverage95"] = (errors**2 <= 3.8415 * variances).mean(0)
    return {name: values.T for name, values in columns.items()}


def differences(gaps: Values) -> Columns:
    """[state, time], from [realization, time, state]."""
    mean, reach = gaps.mean(0).T, stats.t.ppf(0.975, len(gaps) - 1) * stats.sem(gaps).T
    return {"difference": mean, "difference_low": mean - reach, "difference_high": mean + reach}


def consistency(recorded: Errors, has_band: bool) -> Columns:
    """[time]."""
    count, times, size = recorded.errors.shape
    whitened = np.linalg.solve(recorded.covariances, recorded.errors[..., None])[..., 0]
    low, high = np.outer(stats.chi2.interval(0.95, count * size), np.ones(times)) / count
    band = {"nees_low": low, "nees_high": high} if has_band else {}
    return {"nees": (whitened * recorded.errors).sum(2).mean(0)} | band


def scores(scored: Errors, states: list[int]) -> Columns:
    squares, variances = (scored.errors[..., states] ** 2).mean(2), scored.variances[..., states].mean(2)
    rms, rmse = np.sqrt(squares).mean(1), np.sqrt(squares.mean(1))
    columns = {"rms_mean": rms.mean(), "rms_mean_se": stats.sem(rms), "rmse": rmse.mean(), "rmse_se": stats.sem(rmse)}
    return columns | {"rmse_pooled": np.sqrt(squares.mean()), "spread": np.sqrt(variances).mean()}


def ratio(ours: Values, baseline: Values) -> Columns:
    """The geometric mean over the states of the ratio of means, from [realization, state], by the delta method."""
    count, size = ours.shape
    gradient = np.concatenate([1 / ours.mean(0), -1 / baseline.mean(0)]) / size
    error = max(np.std(np.hstack([ours, baseline]) @ gradient, ddof=1) / np.sqrt(count), 1e-9)
    logarithm = np.log(ours.mean(0) / baseline.mean(0)).mean()
    low, high = np.exp(stats.t.interval(0.95, count - 1, logarithm, error))
    columns = {"ratio": np.exp(logarithm), "ratio_low": low, "ratio_high": high}
    if error > 1e-6:  # or else rounding decides these
        columns |= {
            "p_value": 2 * stats.t.sf(abs(logarithm) / error, count - 1),
            "win_rate": (ours < baseline * (1 - 1e-9)).mean(),
        }
    return columns


def proper_scores(scored: Errors) -> Columns:
    """[state]. The CRPS is E|X - x| - E|X - X'|/2, of two independent draws from the filter's Gaussian."""
    deviations = np.sqrt(np.maximum(scored.variances, 1e-60))  # a collapsed cloud is the limit of narrow ones
    z = np.abs(scored.errors) / deviations
    distances = (z + 2 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) * deviations
    own = {
        "crps": distances - deviations / np.sqrt(np.pi),
        "log_score": -stats.norm.logpdf(scored.errors, 0, deviations),
    }
    errors = {f"{name}_se": stats.sem(values.mean(1)) for name, values in own.items()}
    return {name: values.mean((0, 1)) for name, values in own.items()} | errors
