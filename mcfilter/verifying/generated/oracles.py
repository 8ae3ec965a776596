"""What a generated study must equal. Each oracle raises Mismatch, or says whether it applied."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcfilter.exchange.simulating import simulate
from mcfilter.filters.registry import register_filter
from mcfilter.fitting.surface import likelihood
from mcfilter.recordings.filtering import filter_recording
from mcfilter.recordings.live import online
from mcfilter.recordings.simulating import simulate_recording
from mcfilter.results import Results
from mcfilter.running import run
from mcfilter.study.source import Keys, Study
from mcfilter.trace.types import Integers
from mcfilter.verifying.generated.array_ekf import ArrayEkf
from mcfilter.verifying.generated.drawing import REALIZATIONS, VARIANTS, Drawn
from mcfilter.verifying.generated.filter_specs import PLAIN, Spec
from mcfilter.verifying.generated.plain import statistics
from mcfilter.verifying.generated.plain.base import Track
from mcfilter.verifying.generated.plain.simulator import Realization, simulated
from mcfilter.verifying.generated.plain.terms import Values, wrapped

RELATIVE, ABSOLUTE = 1e-6, 1e-8
_RANDOM = ("enkf", "etkf", "letkf", "particle", "gaussian-particle")
_PADDED_SIZES = (3, 15, 70)
_FOR_A_FLOOR, _STANDARD_ERRORS = 1024, 5  # realizations; thousands of figures are tried


class Mismatch(AssertionError):
    """Names the figure, and both values."""


def hold(what: str, found: ArrayLike, expected: ArrayLike) -> None:
    """NaN equals nothing, and nor does an empty array."""
    ours, theirs = np.ravel(found).astype(float), np.ravel(expected).astype(float)
    if not len(ours) or len(ours) != len(theirs):
        raise Mismatch(f"{what}: {len(ours)} values, where {len(theirs)} are due")
    is_close = np.isfinite(theirs) & (np.abs(ours - theirs) <= ABSOLUTE + RELATIVE * np.abs(theirs))
    if not is_close.all():
        at = int(np.argmin(is_close))
        raise Mismatch(f"{what}: value {at} of {len(ours)} is {ours[at]:.12g}, where {theirs[at]:.12g} is due")


class Trial:
    """A study with its results, and its plain twin."""

    def __init__(self, drawn: Drawn) -> None:
        self.drawn, self.problem = drawn, drawn.problem
        self.keys = {key: value for key, value in drawn.keys.items() if key not in ("sweep", "cases", "optimum")}
        self.results = run(Study(**drawn.keys))
        self.recorded = np.rint((self.rows("paths").time.unique() - self.problem.start) / self.problem.dt).astype(int)

    @cached_property
    def data(self) -> list[Realization]:
        return [simulated(self.problem, number) for number in range(REALIZATIONS)]

    @cached_property
    def recording(self) -> pd.DataFrame:
        return simulate_recording(Study(**self.keys))

    def rows(self, table: str, results: Results | None = None, **equal: str) -> pd.DataFrame:
        rows = getattr(results or self.results, table)
        wanted = {"case": "default", **({"r": self.problem.parameters["r"]} if "r" in rows else {}), **equal}
        return rows[np.all([rows[column] == value for column, value in wanted.items()], axis=0)]

    def plain(self, spec: Spec, data: Realization) -> Track:
        return PLAIN[spec.name](self.problem, data, spec.name, spec.options).run()

    def hold_paths(self, what: str, rows: pd.DataFrame, means: ArrayLike, variances: ArrayLike) -> None:
        """Estimates of an angle may differ by whole turns."""
        hold(f"{what}, variance", rows.variance, variances)
        is_angle = rows.state.isin([self.problem.states[at] for at in self.problem.equations.angles]).to_numpy()
        turns = np.rint((rows.estimate.to_numpy() - np.ravel(means)) / (2 * np.pi)) * is_angle
        hold(f"{what}, estimate", rows.estimate - 2 * np.pi * turns, means)

    def hold_track(self, what: str, rows: pd.DataFrame, track: Track, steps: Integers) -> None:
        self.hold_paths(what, rows, track.means[steps].T, np.einsum("tii->it", track.covariances[steps]))

    def hold_same_paths(self, what: str, **changes: object) -> None:
        """Filters are matched by their specs."""
        other = run(Study(**self.keys | changes))
        for spec in other.filters["filter"]:
            ours, theirs = self.rows("paths", other, filter=spec), self.rows("paths", filter=spec)
            hold(f"{what}, truth", ours.truth, theirs.truth)
            self.hold_paths(f"{what}, {spec}", ours, theirs.estimate, theirs.variance)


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
    if limit := trial.keys["scoring"].get("lost_track", {}).get("all"):
        has_density = scored.variances.min() > 1e-12  # or else rounding decides the log score
        proper = statistics.proper_scores(scored)
        tables["summary"] |= {name: own for name, own in proper.items() if has_density or name.startswith("crps")}
        lost = trial.rows("scores", filter=spec.text, group="all").lost_tracks
        hold("lost tracks", lost, (np.linalg.norm(scored.errors[:, -1], axis=1) > limit).sum())
    for table, columns in tables.items():
        _hold_columns(f"{spec.text}, {table}", trial.rows(table, filter=spec.text), columns)
    for group, states in {"all": list(range(len(problem.states))), **trial.drawn.groups}.items():
        rows = trial.rows("scores", filter=spec.text, group=group)
        _hold_columns(f"{spec.text}, scores", rows, statistics.scores(scored, states))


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


def _errors(trial: Trial, tracks: list[Track], truths: Values) -> statistics.Errors:
    gaps, covariances = np.array([own.means for own in tracks]) - truths, np.array([own.covariances for own in tracks])
    return statistics.Errors(wrapped(gaps.T, trial.problem.equations.angles).T, covariances)


def plain_numpy(trial: Trial) -> bool:
    """Each path, estimate and statistic."""
    figures, every, truths = [], [], np.array([data.truth for data in trial.data])
    for spec in trial.drawn.specs:
        tracks = [trial.plain(spec, data) for data in trial.data]
        for number in range(trial.keys["keep_paths"]):
            rows = trial.rows("paths", filter=spec.text).query(f"realization == {number}")
            hold("truth", rows.truth, truths[number, trial.recorded].T)
            trial.hold_track(spec.text, rows, tracks[number], trial.recorded)
        errors = _errors(trial, tracks, truths)
        _hold_statistics(trial, spec, errors)
        figures.append(statistics.realizations(errors.at(trial.drawn.scored)))
        every.append(errors)
    _hold_ratios(trial, *figures)
    _hold_differences(trial, *every)
    return True


def _fits_a_recording(trial: Trial) -> bool:
    """A row holds one value of an input, and a continuous study has two at an event."""
    problem = trial.problem
    return bool(problem.steps_per_sample or not (problem.inputs and problem.events))


def recording(trial: Trial) -> bool:
    """A realization's recording gives its paths; and with some cells empty, the plain filters' numbers."""
    if not _fits_a_recording(trial):
        return False
    frame, data, problem = trial.recording, trial.data[0], trial.problem
    steps = np.rint((frame.time.to_numpy() - problem.start) / problem.dt).astype(int)
    whole, shared = filter_recording(Study(**trial.keys), frame), np.intersect1d(steps, trial.recorded)
    is_empty = np.random.default_rng(trial.drawn.seed).random(data.samples.shape) < 0.3
    is_empty[steps[1]] = False
    holed, sensors = frame.copy(), frame.columns[1 : 1 + is_empty.shape[1]]
    holed[sensors] = frame[sensors].mask(is_empty[steps])
    partial = filter_recording(Study(**trial.keys), holed)
    whole, partial = (own[own.state.isin(problem.states)] for own in (whole, partial))
    for spec in trial.drawn.specs:
        paths = trial.rows("paths", filter=spec.text).query("realization == 0")
        paths = paths[np.tile(np.isin(trial.recorded, shared), len(problem.states))]
        rows = whole[whole["filter"] == spec.text][np.tile(np.isin(steps, shared), len(problem.states))]
        trial.hold_paths(f"recording, {spec.text}", rows, paths.estimate, paths.variance)
        track = trial.plain(spec, data._replace(samples=np.where(is_empty, np.nan, data.samples)))
        trial.hold_track(f"empty cells, {spec.text}", partial[partial["filter"] == spec.text], track, steps)
        if not np.isnan(track.log_likelihood):
            hold(f"log-likelihood, {spec.text}", partial.attrs["log_likelihood"][spec.text], track.log_likelihood)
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
    if extra < 1 or not specs:
        return False
    for spec in specs:
        twin, kappa = spec, float(spec.options.get("kappa", spec.name == "ukf"))
        if spec.name in ("ukf", "ckf"):
            twin = Spec("ukf", spec.options | {"kappa": kappa - extra})
        theirs = filter_recording(Study(**trial.keys), trial.recording, filters=[spec.text])
        ours = filter_recording(Study(**_padded(trial, extra)), trial.recording, filters=[twin.text])
        rows = ours[ours.state.isin(trial.problem.states)]
        trial.hold_paths(f"padded by {extra}, {spec.text}", rows, theirs.estimate, theirs.variance)
    return True


def written_out(trial: Trial) -> bool:
    """Definitions, sums and indices are only a short form."""
    model = trial.drawn.model
    if model.is_ring:
        specs = [spec.text for spec in trial.drawn.specs if spec.name != "letkf"]
        trial.hold_same_paths(
            "written out", model=model.long_table, parameters=model.parameters | model.points, filters=specs
        )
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
            track = trial.plain(Spec("ekf", {"smooth": spec.options.get("smooth", False)}), trial.data[0])
            rows = trial.rows("paths", filter=spec.text).query("realization == 0")
            trial.hold_track(f"Kalman, {spec.text}", rows, track, trial.recorded)
    if len(bound := trial.rows("bound")):
        exact = trial.plain(Spec("ekf", {}), trial.data[0]).covariances[trial.recorded]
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
    is_noisy = any(noise for _, noise in problem.inputs.values())
    if trial.drawn.model.is_linear and not (
        problem.estimated
        or trial.keys["truth"]
        or is_noisy
        or problem.modes
        or problem.missing
        or problem.is_held
        or problem.input_every
    ):
        exact = trial.plain(Spec("ekf", {}), trial.data[0]).covariances[trial.drawn.scored]
        _hold_below("the floor", rows["floor"], np.einsum("tii->ti", exact).mean(0), rows.floor_se)
    return True


def arrays(trial: Trial) -> bool:
    """`simulate` gives the plain truths and samples, and a NumPy EKF on the model's functions gives the plain EKF."""
    study, data = Study(**trial.keys | {"filters": ["numpy-ekf"]}), simulate(Study(**trial.keys))
    hold("simulated truth", data.truth, [own.truth for own in trial.data])
    hold("simulated samples", *np.nan_to_num([data.observations, [own.samples for own in trial.data]], nan=-1.0))
    track = trial.plain(Spec("ekf", {}), trial.data[0])
    register_filter("numpy-ekf", ArrayEkf)
    trial.hold_track("an ArrayFilter", run(study).paths.query("realization == 0"), track, trial.recorded)
    if _fits_a_recording(trial):
        steps = np.rint((trial.recording.time.to_numpy() - trial.problem.start) / trial.problem.dt).astype(int)
        trial.hold_track("an ArrayFilter on a recording", filter_recording(study, trial.recording), track, steps)
    return True


def tuning(trial: Trial) -> bool:
    """A trial's score is the plain EKF's, with that belief and that option, on the tuning's own truths."""
    if not (asked := trial.keys.get("tuning")):
        return False
    rows = run(Study(**trial.keys | {"filters": ["ekf:parameters.r=0.02..0.3,inflation=1..2"]})).tuning.query("chosen")
    (r, inflation), problem = rows.value, trial.problem
    data = [simulated(problem, number, "tuning truth") for number in range(asked["realizations"])]
    believed = replace(problem, parameters=problem.parameters | {"r": r})
    tracks = [PLAIN["ekf"](believed, own, "ekf", {"inflation": inflation}).run() for own in data]
    scored = _errors(trial, tracks, np.array([own.truth for own in data])).at(trial.drawn.scored)
    figures = {name: own.mean(0) for name, own in statistics.realizations(scored).items()}
    scores = (figures | statistics.proper_scores(scored))[asked["score"]]
    is_plain = trial.drawn.model.is_ring or asked["score"] == "log_score"
    hold("a trial's score", rows.score[:1], scores.mean() if is_plain else np.exp(np.log(scores).mean()))
    return True


def step_by_step(trial: Trial) -> bool:
    """`online` gives the plain filter's estimates, and `likelihood` its log-likelihood, from another start too."""
    problem, study, rows = trial.problem, Study(**trial.keys), trial.recording.to_numpy()
    if not _fits_a_recording(trial) or (problem.input_every and not problem.is_held):
        return False
    steps, sensors = np.rint((rows[:, 0] - problem.start) / problem.dt).astype(int), 1 + len(problem.equations.sensors)
    spec = trial.drawn.specs[0]
    track = trial.plain(spec, trial.data[0])
    if not spec.options.get("smooth"):
        live = online(study, spec.text)
        found = [live.step(row[0], row[1:sensors], row[sensors:] if problem.inputs else None) for row in rows]
        hold(
            "live variances",
            [own.covariance.diagonal() for own in found],
            np.einsum("tii->ti", track.covariances[steps]),
        )
        hold(
            "live means",
            wrapped((np.array([own.mean for own in found]) - track.means[steps]).T, problem.equations.angles) + 1,
            np.ones((len(problem.states), len(rows))),
        )
    is_repeatable = "iterations" not in spec.options or not spec.options.get("smooth")
    if is_repeatable and not (np.isnan(track.log_likelihood) or problem.modes):
        function = likelihood(
            Study(**trial.keys | {"parameters": trial.keys["parameters"] | {"a": 0.3}}),
            trial.recording,
            ["a"],
            spec.text,
        )
        hold("likelihood", function([problem.parameters["a"]]), track.log_likelihood)
    return True


ORACLES: tuple[Callable[[Trial], bool], ...] = (
    plain_numpy,
    padding,
    written_out,
    restated,
    recording,
    kalman,
    floor,
    arrays,
    tuning,
    step_by_step,
)
