"""Whether a case has a floor, which proposal its cloud takes, and what the floor then stands for."""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, MAX_SCORED_COVARIANCE
from mcfilter.blocks.system import System
from mcfilter.engine.problems import truth_rows
from mcfilter.engine.schedule import Schedule
from mcfilter.kernels.cloud_stages import CloudShape, sensing_inputs
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.programs import Stages, cloud_program, truth_program
from mcfilter.model.derived import in_each_mode
from mcfilter.model.description import noise_count, sensor_count
from mcfilter.model.equations import Equations
from mcfilter.model.symbols import names_in
from mcfilter.study.case import Case
from mcfilter.study.checks import at_first_sample
from mcfilter.study.schema import Truth
from mcfilter.trace.types import Floats

_WORTH_GUIDING = 4.0  # times: what one sample would cut a bootstrap cloud's effective size by


class Cloud(NamedTuple):
    shape: CloudShape
    stages: Stages
    truth: Stages  # which also tell the cloud what the filters are not told
    rows: Floats  # of constants, one for each epoch
    particles: int
    realizations: int
    filters: list[int]  # those for which it is a floor


def bounded_filters(case: Case) -> list[int]:
    """A smoother sees the future, and so may lie below the floor."""
    return [at for at, each in enumerate(case.filters.values()) if each.is_ranked and not each.traits().sees_future]


def _objection_to_inputs(case: Case, problem: Problem, schedule: Schedule) -> str | None:
    names = [case.model.inputs[at] for at in sensing_inputs(problem)]
    if exact := [name for name in names if not (case.settings.inputs or {})[name].noise]:
        return f"the input {exact[0]} depends on the state and has no noise, so no other particle could have given it"
    if names and any(case.continuous or time <= case.start for time in case.event_times):
        return f"the input {names[0]} is read on both sides of an event with one error, which tells the state exactly"
    names = [name for name in names if not (case.settings.inputs or {})[name].hold]
    if names and problem.has_input_rates:
        return f"the input {names[0]} depends on the state, and the filters read it ahead of time. Give it hold = true"
    if names and schedule.steps > schedule.samples and case.scoring.at == "steps":
        return (
            f"the input {names[0]} depends on the state, and between samples the filters read it ahead of time. "
            'Give scoring.at = "samples"'
        )
    return None


def objection(case: Case, problem: Problem, schedule: Schedule) -> str | None:
    """Why the floor is withheld, if it is."""
    model = case.true_model
    if (size := max(len(model.states), problem.states)) > MAX_COVARIANCE_STATES:
        return f"a cloud says nothing of {size:,} states; the limit is {MAX_COVARIANCE_STATES}"
    if problem.has_exact_sensors:
        return "a sensor has no noise, so no other particle could have given its samples"
    if problem.continuous and problem.has_substeps and "t" in names_in(*model.sensor_noise):
        return "the noise of a continuous sensor changes between the truth's substeps"
    is_subset = problem.sensors not in ((), tuple(range(len(model.sensor_noise))))
    if model.laws and (
        problem.sensor_law != "gaussian" or problem.sensors not in ((), tuple(range(sensor_count(model))))
    ):
        return (
            "the truth's sensors have laws of their own, and also truth.sensor or sensors that the filters do not see"
        )
    if (
        problem.continuous
        and problem.has_substeps
        and model.modes
        and {in_each_mode(name) for name in names_in(*model.sensor_noise)} & set(model.parameters)
    ):
        return "the noise of a continuous sensor changes between the truth's substeps"
    if problem.sensor_law != "gaussian" and len(model.sensor_noise) > 1 and (is_subset or problem.frame["present"]):
        return "the filters see only some of the truth's correlated sensors, whose density has no closed form"
    return _objection_to_inputs(case, problem, schedule)


def advantages(case: Case) -> list[str]:
    """What the cloud is told, and the filters are not."""
    told = {
        "the truth's own model": case.truth.model or case.truth.parameters,
        "the sensors' own law": case.truth.sensor != Truth().sensor,
        "every event": not all(event.known for event in case.settings.events),
        "the law of the truth's start": not (case.is_drawn_from_prior or case.settings.estimate),
        "the estimated parameters": case.settings.estimate,
    }
    return [what for what, is_told in told.items() if is_told]


def _is_sharp(case: Case, problem: Problem) -> bool:
    """Whether sqrt(det(I + W^T W)) is large, for the last step before the first sample, from the truth's mean."""
    model = case.true_model
    if max(len(model.states), problem.observations) > MAX_SCORED_COVARIANCE:
        return False
    equations = Equations(model, case.epochs(known_only=False)[0].parameters)
    dt = min(case.settings.dt, case.sample_interval) / case.truth.substeps
    system = System(equations, problem.scheme_at(case.first_sample, dt, model), False)
    with np.errstate(all="ignore"):
        state = at_first_sample(case, equations, case.true_start.mean)
        B = system.linearized_observation(state).jacobian @ system.noise_response(state)[1]
        R = system.observation_noise(state)
        loss = np.linalg.slogdet(R + B @ B.T)[1] - np.linalg.slogdet(R)[1]
    return bool(loss > 2 * math.log(_WORTH_GUIDING))


def loaded_cloud(case: Case, problem: Problem) -> Cloud:
    optimum = case.settings.optimum
    assert optimum is not None
    can_guide = not problem.continuous and noise_count(case.true_model) > 0
    is_guided = can_guide and (_is_sharp(case, problem) if optimum.proposal == "auto" else optimum.proposal == "guided")
    shape, jumps = CloudShape(problem, is_guided), bool(case.event_times)
    rows = truth_rows(case, problem, optimum.particles)
    truth = truth_program(problem, jumps, is_witnessed=True)
    stages = cloud_program(shape, jumps)
    return Cloud(shape, stages, truth, rows, optimum.particles, optimum.realizations, bounded_filters(case))
