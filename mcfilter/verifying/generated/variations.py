"""Keys that would change what a seed's study checks, and so are tried on a copy of it."""

from dataclasses import replace

import numpy as np

from mcfilter.exchange.simulating import simulate
from mcfilter.study.source import Study
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.drawing import REALIZATIONS, VARIANTS, Drawn
from mcfilter.verifying.generated.filter_specs import Spec
from mcfilter.verifying.generated.plain.simulator import simulated
from mcfilter.verifying.generated.plain.terms import call, name, number
from mcfilter.verifying.generated.trial import Trial, hold

_NOT_COPIED = ("sweep", "cases", "optimum", "tuning")
_EVERY = 4  # one seed in so many is copied, which is two for each structure
_MOST_EXACT_STATES = 6  # a larger filter on square roots takes long to compile


def with_exact_sensor(drawn: Drawn) -> Drawn | None:
    """The first sensor has no noise. Each state has some of its own, so the innovation's covariance is regular."""
    problem = drawn.problem
    table = drawn.model.short_table
    is_independent = not isinstance(table["observation_noise"][0], list)
    is_suited = problem.steps_per_sample and problem.equations.noise and is_independent
    if not is_suited or problem.last_law or problem.modes or len(problem.states) > _MOST_EXACT_STATES:
        return None
    if drawn.seed % _EVERY or not Choices(7, drawn.seed // VARIANTS).chance(0.6):
        return None
    # A ring has one entry for all its sensors, each of which reads a state of its own.
    exact = len(problem.equations.sensors) if drawn.model.is_ring else 1
    noise = [[number(0.0)] * len(row) if at < exact else row for at, row in enumerate(problem.equations.sensor_noise)]
    specs = [Spec("ekf", {})]
    if drawn.model.is_linear and not problem.estimated:
        specs.append(Spec("ukf", {}))
    keys = {key: value for key, value in drawn.keys.items() if key not in _NOT_COPIED}
    keys["model"] = table | {"observation_noise": ["0*r", *table["observation_noise"][1:]]}
    keys["filters"] = [spec.text for spec in specs]
    problem = replace(problem, equations=replace(problem.equations, sensor_noise=noise))
    return replace(drawn, keys=keys, problem=problem, specs=specs, groups={})


def exact_sensor(trial: Trial) -> bool:
    """With a sensor that has no noise, the study and its recording give the plain EKF, which on a linear model is the
    UKF too.
    """
    drawn = with_exact_sensor(trial.drawn)
    if drawn is None:
        return False
    exact = Trial(drawn)
    track = exact.plain(Spec("ekf", {}))
    for spec in drawn.specs:
        what = f"a sensor with no noise, {spec.text}"
        rows = exact.rows("paths", filter=spec.text).query("realization == 0")
        exact.hold_track(what, rows, track, exact.recorded)
        if exact.fits_a_recording:
            steps = exact.steps_at(exact.recording.time)
            exact.hold_track(f"{what}, on a recording", exact.states_of(exact.filtered, spec), track, steps)
            hold(f"{what}, log-likelihood", exact.filtered.attrs["log_likelihood"][spec.text], track.log_likelihood)
    return True


def with_stepwise_input(drawn: Drawn) -> Drawn | None:
    """The input is a quick wave, which the truth too holds level between its samples."""
    problem = drawn.problem
    if drawn.seed % _EVERY or not problem.inputs or not (problem.steps_per_sample or problem.input_every):
        return None
    wave = name("U") + call("sin", name("t") * 7.0)
    keys = {key: value for key, value in drawn.keys.items() if key not in _NOT_COPIED}
    keys["inputs"] = {
        key: table | {"value": wave.text, "stepwise": True, "hold": True} for key, table in keys["inputs"].items()
    }
    inputs = {key: (wave, variance) for key, (_, variance) in problem.inputs.items()}
    return replace(drawn, keys=keys, problem=replace(problem, inputs=inputs, is_stepwise=True, is_held=True))


def stepwise_input(trial: Trial) -> bool:
    """`simulate` gives the plain truths and samples."""
    drawn = with_stepwise_input(trial.drawn)
    if drawn is None:
        return False
    found = simulate(Study(**drawn.keys))
    plain = [simulated(drawn.problem, realization) for realization in range(REALIZATIONS)]
    hold("a stepwise input, truth", found.truth, [realization.truth for realization in plain])
    samples = [realization.samples for realization in plain]
    hold("a stepwise input, samples", *np.nan_to_num([found.observations, samples], nan=-1.0))
    return True
