"""What a generated study must equal. Each oracle raises Mismatch, or says whether it applied."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcfilter.exchange.simulating import simulate
from mcfilter.filters.registry import register_filter
from mcfilter.recordings.filtering import filter_recording
from mcfilter.running import run
from mcfilter.study.source import Keys, Study
from mcfilter.verifying.generated import invariances, recorded, variations
from mcfilter.verifying.generated.array_ekf import ArrayEkf
from mcfilter.verifying.generated.drawing import VARIANTS
from mcfilter.verifying.generated.filter_specs import Spec
from mcfilter.verifying.generated.plain import statistics
from mcfilter.verifying.generated.plain.simulator import simulated
from mcfilter.verifying.generated.trial import RELATIVE, Mismatch, Trial, hold, plain_track

_RANDOM = ("enkf", "etkf", "letkf", "particle", "gaussian-particle")
_PADDED_SIZES = (3, 15, 70)
_FOR_A_FLOOR, _STANDARD_ERRORS = 1024, 5  # realizations; thousands of figures are tried


def _hold_columns(what: str, rows: pd.DataFrame, columns: statistics.Columns) -> None:
    for column, values in columns.items():
        hold(f"{what}.{column}", rows[column], values)


def _hold_statistics(trial: Trial, spec: Spec, errors: statistics.Errors) -> None:
    problem, scored, recorded = trial.problem, errors.at(trial.drawn.scored), errors.at(trial.recorded)
    tables = {
        "realizations": statistics.realizations(scored),
        "summary": statistics.summary(scored, np.array([data.slipped for data in trial.data])),
        "timeseries": statistics.timeseries(recorded),
    }
    if np.linalg.cond(recorded.covariances).max() < 1e6:
        is_drawn = np.array_equal(problem.true_covariance, problem.covariance) and not problem.estimated
        tables["consistency"] = statistics.consistency(recorded, is_drawn and (problem.true_mean == problem.mean).all())
    if trial.keys["scoring"].get("proper"):
        has_density = scored.variances.min() > 1e-12  # or else rounding decides the log score
        proper = statistics.proper_scores(scored)
        tables["summary"] |= {name: own for name, own in proper.items() if has_density or name.startswith("crps")}
    for table, columns in tables.items():
        _hold_columns(f"{spec.text}, {table}", trial.rows(table, filter=spec.text), columns)
    for group, states in {"all": list(range(len(problem.states))), **trial.drawn.groups}.items():
        rows = trial.rows("scores", filter=spec.text, group=group)
        _hold_columns(f"{spec.text}, scores", rows, statistics.scores(scored, states))
        if limit := trial.keys["scoring"].get("lost_track", {}).get(group):
            distances = np.linalg.norm(scored.errors[:, -1, states], axis=1)
            hold(f"{spec.text}, lost tracks of {group}", rows.lost_tracks, (distances > limit).sum())


def _hold_differences(trial: Trial, baseline: statistics.Errors, other: statistics.Errors) -> None:
    gaps = (other.errors**2 - baseline.errors**2)[:, trial.recorded]
    columns = statistics.differences(gaps.mean(2, keepdims=True) if trial.drawn.model.is_ring else gaps)
    _hold_columns("differences", trial.rows("differences"), columns)


def _hold_ratios(trial: Trial, baseline: statistics.Columns, other: statistics.Columns) -> None:
    for metric in ("mae", "mse", "max_error"):
        rows, ours, theirs = trial.rows("comparisons", metric=metric), other[metric], baseline[metric]
        for at in range(ours.shape[1]):
            _hold_columns(
                f"comparisons of {metric}", rows[at : at + 1], statistics.ratio(ours[:, [at]], theirs[:, [at]])
            )
        if metric != "max_error":
            if trial.drawn.model.is_ring:
                ours, theirs = ours.mean(1, keepdims=True), theirs.mean(1, keepdims=True)
            ratio = statistics.ratio(ours, theirs)
            columns = {f"{metric}_{name}": ratio[name] for name in ("ratio", "ratio_low", "ratio_high")}
            _hold_columns("ranking", trial.rows("ranking", state="")[1:], columns)


def plain_numpy(trial: Trial) -> bool:
    """Each path, estimate and statistic."""
    figures, every, truths = [], [], np.array([data.truth for data in trial.data])
    for spec in trial.drawn.specs:
        for number in range(trial.keys["keep_paths"]):
            rows = trial.rows("paths", filter=spec.text).query(f"realization == {number}")
            hold("truth", rows.truth, truths[number, trial.recorded].T)
            trial.hold_track(spec.text, rows, trial.plain(spec, number), trial.recorded)
        errors = trial.errors(spec)
        _hold_statistics(trial, spec, errors)
        figures.append(statistics.realizations(errors.at(trial.drawn.scored)))
        every.append(errors)
    _hold_ratios(trial, *figures)
    _hold_differences(trial, *every)
    return True


def _padded(trial: Trial, extra: int) -> Keys:
    table, initial = dict(trial.keys["model"]), trial.problem
    for key, entry in (("states", f"pad[{extra}]"), ("drift", "-pad[i]"), ("transition", "pad[i]/2"), ("noise", 0.1)):
        table |= {key: [*table[key], entry]} if key in table else {}
    if "diffusion" in table:
        table["diffusion"] = [*table["diffusion"], [0] * len(table["diffusion"][0])]
    covariance = np.diag(np.append(0 * initial.mean, np.full(extra, 0.1)))
    covariance[:-extra, :-extra] = initial.covariance
    prior = {"mean": [*initial.mean, *[0.0] * extra], "covariance": covariance}
    return trial.keys | {"model": table, "initial": prior, "truth": {}}


def padding(trial: Trial) -> bool:
    """Independent states change nothing, on a recording. The UKF's kappa makes up for them."""
    size = len(trial.problem.states)
    extra = _PADDED_SIZES[trial.drawn.seed // VARIANTS % len(_PADDED_SIZES)] - size
    specs = [spec for spec in trial.drawn.specs if spec.name in ("ekf", "forecast", "ukf", "ckf")]
    if extra < 1 or not specs or not trial.has_samples:
        return False
    twins = []
    for spec in specs:
        twin, kappa = spec, float(spec.options.get("kappa", spec.name == "ukf"))
        if spec.name in ("ukf", "ckf"):
            twin = Spec("ukf", spec.options | {"kappa": kappa - extra})
        twins.append(twin)
    filters = list(dict.fromkeys(twin.text for twin in twins))
    padded = filter_recording(Study(**_padded(trial, extra)), trial.recording, filters=filters)
    for spec, twin in zip(specs, twins, strict=True):
        rows = trial.states_of(padded, twin)
        theirs = trial.states_of(trial.filtered, spec)
        trial.hold_paths(f"padded by {extra}, {spec.text}", rows, theirs.estimate, theirs.variance)
    return True


def written_out(trial: Trial) -> bool:
    """Definitions, sums and indices are only a short form."""
    model = trial.drawn.model
    if model.is_ring:
        specs = [spec.text for spec in trial.drawn.specs if spec.name != "letkf"]
        parameters = trial.keys["parameters"] | model.parameters
        del parameters["w"]  # the long form has a parameter for each of its entries
        trial.hold_same_paths("written out", model=model.long_table, parameters=parameters, filters=specs)
    return model.is_ring


def restated(trial: Trial) -> bool:
    """A [truth.model] that equals the model, and an input whose value is a parameter, change nothing."""
    problem, table = trial.problem, trial.keys["model"]
    trial.hold_same_paths("truth.model", truth=trial.keys["truth"] | {"model": table})
    # The filters are told of an input at each sample, but of a parameter at once, and only if its event is known.
    told = all(event.known and not problem.steps_per_sample for event in problem.events if "U" in event.set)
    if (
        told
        and not problem.input_every
        and [(value.text, noise) for value, noise in problem.inputs.values()] == [("U", 0.0)]
    ):
        table = table | {"inputs": None, "definitions": table.get("definitions", {}) | {"u": "U"}}
        trial.hold_same_paths("a parameter for an input", model=table, inputs=None)
    return True


def kalman(trial: Trial) -> bool:
    """On a linear Gaussian model every exact filter is Kalman's, whatever its options, and so is the bound."""
    if not trial.drawn.model.is_linear or trial.problem.estimated:
        return False
    for spec in trial.drawn.specs:
        is_exact = spec.name not in (*_RANDOM, "forecast") and not (spec.name == "imm" and trial.problem.modes)
        if is_exact and not {"robust", "inflation"} & set(spec.options):
            track = trial.plain(Spec("ekf", {"smooth": True} if spec.options.get("smooth") else {}))
            rows = trial.rows("paths", filter=spec.text).query("realization == 0")
            trial.hold_track(f"Kalman, {spec.text}", rows, track, trial.recorded)
    if len(bound := trial.rows("bound")):
        exact = trial.plain(
            Spec("ekf", {}),
        ).covariances[trial.recorded]
        hold("bound", bound.variance, np.einsum("tii->it", exact))
    return True


def _hold_below(what: str, found: ArrayLike, limit: ArrayLike, error: ArrayLike) -> None:
    if not np.all(
        np.asarray(found) <= np.asarray(limit) * (1 + RELATIVE) + _STANDARD_ERRORS * np.asarray(error) + 1e-12
    ):
        raise Mismatch(f"{what}: {np.asarray(found)} is above {np.asarray(limit)}")


def floor(trial: Trial) -> bool:
    """A score on the cloud is the filter's own error, and on a linear Gaussian model the floor is below Kalman's."""
    if "optimum" not in trial.drawn.keys:
        return False
    optimum = trial.drawn.keys["optimum"] | {"realizations": _FOR_A_FLOOR}
    results = run(Study(**trial.keys | {"realizations": _FOR_A_FLOOR, "optimum": optimum, "filters": ["ekf"]}))
    if "no-floor" in set(results.warnings.kind):
        return False
    rows, summary = results.optimum, results.summary
    mse, error = summary.rmse**2, np.hypot(2 * summary.rmse * summary.rmse_se, rows.mse_se)
    _hold_below("the score on the cloud", rows.mse, mse, error)
    _hold_below("the score on the truth", mse, rows.mse, error)
    problem = trial.problem
    if trial.drawn.model.is_linear and not (
        problem.estimated
        or trial.keys["truth"]
        or problem.has_noisy_inputs
        or problem.modes
        or problem.missing
        or problem.is_held
        or problem.input_every
    ):
        exact = trial.plain(
            Spec("ekf", {}),
        ).covariances[trial.drawn.scored]
        _hold_below("the floor", rows["floor"], np.einsum("tii->ti", exact).mean(0), rows.floor_se)
    return True


def arrays(trial: Trial) -> bool:
    """`simulate` gives the plain truths and samples, and a NumPy EKF on the model's functions gives the plain EKF."""
    study, data = Study(**trial.keys | {"filters": ["numpy-ekf"]}), simulate(Study(**trial.keys))
    hold("simulated truth", data.truth, [own.truth for own in trial.data])
    hold("simulated samples", *np.nan_to_num([data.observations, [own.samples for own in trial.data]], nan=-1.0))
    track = trial.plain(Spec("ekf", {}))
    register_filter("numpy-ekf", ArrayEkf)
    trial.hold_track("an ArrayFilter", run(study).paths.query("realization == 0"), track, trial.recorded)
    if trial.fits_a_recording:
        steps = trial.steps_at(trial.recording.time)
        trial.hold_track("an ArrayFilter on a recording", filter_recording(study, trial.recording), track, steps)
    return True


def tuning(trial: Trial) -> bool:
    """A trial's score is the plain EKF's, with that belief and that option, on the tuning's own truths."""
    if not (asked := trial.keys.get("tuning")):
        return False
    problem = trial.problem
    # A continuous sensor of an angle is refused once its noise over a step, of variance up to 2r/dt, passes 1 rad.
    wraps_noise = problem.equations.observed_angles and not problem.steps_per_sample
    span = "0.001..0.012" if wraps_noise else "0.02..0.3"
    rows = run(Study(**trial.keys | {"filters": [f"ekf:parameters.r={span},inflation=1..2"]})).tuning.query("chosen")
    r, inflation = rows.value
    data = [simulated(problem, number, "tuning truth") for number in range(asked["realizations"])]
    believed = replace(problem, parameters=problem.parameters | {"r": r})
    tracks = [plain_track(believed, Spec("ekf", {"inflation": inflation}), realization) for realization in data]
    scored = trial.errors_of(tracks, data).at(trial.drawn.scored)
    figures = {name: own.mean(0) for name, own in statistics.realizations(scored).items()}
    scores = (figures | statistics.proper_scores(scored))[asked["score"]]
    is_plain = trial.drawn.model.is_ring or asked["score"] == "log_score"
    hold("a trial's score", rows.score[:1], scores.mean() if is_plain else np.exp(np.log(scores).mean()))
    return True


ORACLES: tuple[Callable[[Trial], bool], ...] = (
    plain_numpy,
    padding,
    written_out,
    restated,
    recorded.recording,
    recorded.intervals,
    kalman,
    floor,
    arrays,
    tuning,
    recorded.step_by_step,
    invariances.dates,
    invariances.unit_of_time,
    invariances.scale_of_data,
    variations.exact_sensor,
    variations.stepwise_input,
)
