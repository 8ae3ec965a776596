"""Each check fires through each entry point on an example, or the table says why it does not apply there."""

import ast
import inspect
import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.checks.table import CHECKS, ENTRY_POINTS
from mcfilter.maths import condition_linear
from mcfilter.notices import RunWarning
from tests.helpers import ROOT

RANDOM = np.random.default_rng(0)
NOISE = RANDOM.normal(size=64)
TIMES = np.arange(64.0)
ROWS = pd.DataFrame({"time": TIMES, "x": NOISE})
MODEL = {"states": ["x"], "transition": ["0.5*x"], "noise": [0.6], "observation": ["x"], "observation_noise": ["R"]}
DRIFT = {"transition": None, "drift": ["-x"]}
WITH_INPUT = {"inputs": ["u"], "transition": ["0.5*x + u"]}
TWO_STATES = {"states": ["x", "h"], "transition": ["0.5*x", "0.9*h"], "noise": [0.6, 0.1]}
TWO_PRIORS = {"mean": [0, 1], "variances": [1, 1]}
SAMPLED = {"kind": "sampled", "interval": 1.0}


@dataclass
class Example:
    """A sound study and recording, but for these changes."""

    model: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)
    rows: pd.DataFrame = field(default_factory=lambda: ROWS)
    filter: str | None = "ekf"
    arguments: dict = field(default_factory=dict)  # of the entry point
    refusal: str | None = None  # where the check refuses, and does not warn

    def study(self):
        model = {key: value for key, value in (MODEL | self.model).items() if value is not None}
        keys = {"parameters": {"R": 0.5}, "initial": {"mean": [0], "variances": [0.5]}, "duration": 20.0}
        keys |= {"filters": [self.filter]} if self.filter else {}
        return mcfilter.Study(model=model, **keys | self.keys)


def through_run(example):
    mcfilter.run(example.study(), **{"realizations": 32} | example.arguments)


def through_filter(example):
    mcfilter.filter_recording(example.study(), example.rows, **example.arguments)


def through_fit(example):
    options = {"positive": "R", "filter": example.filter, "starts": 1} | example.arguments
    mcfilter.fit(example.study(), example.rows, **options)


def through_online(example):
    live = mcfilter.online(example.study(), example.filter)
    inputs = example.model.get("inputs", [])
    for row in example.rows.to_dict("records"):
        live.step(row.pop("time"), [row[name] for name in row if name not in inputs], [row[name] for name in inputs])


THROUGH = {"run": through_run, "filter": through_filter, "fit": through_fit, "online": through_online}


class Overconfident(mcfilter.Filter):
    """It reports a variance below zero."""

    def predict(self, system, belief):
        return system.propagate(belief)

    def update(self, system, belief, sample):
        return condition_linear(belief, sample, system.linearized_observation(belief.mean))

    def estimate(self, system, belief):
        return mcfilter.Gaussian(belief.mean, belief.covariance - 1.0)


class Clairvoyant(mcfilter.ArrayFilter):
    """It knows the truth, and does not say that it looks ahead."""

    def run(self, model, data):
        truth = mcfilter.simulate(Example().study(), 32).truth[data.realizations]
        return truth + 1e-3, np.ones(truth.shape)


@pytest.fixture(autouse=True)
def _surroundings(tmp_path, monkeypatch):
    mcfilter.register_filter("overconfident", Overconfident)
    mcfilter.register_filter("clairvoyant", Clairvoyant)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "short.csv").write_text("time,u\n0,0\n1,1\n")
    (tmp_path / "degrees.csv").write_text("time,u (deg)\n0,0\n20,1\n")
    (tmp_path / "months.csv").write_text("time,u\n2020-01,0\n2022-01,1\n")


def dated(step):
    return ROWS.assign(time=pd.date_range("2024-01-01", periods=len(ROWS), freq=step))


COUNTS = {"observation": ["max(x, 0)*R"], "observation_noise": None, "sensor": [{"kind": "poisson"}]}
CONTINUOUS = {"dt": 0.25, "observations": {"kind": "continuous"}, "start": -1.0}
ONLY_THE_TRUTH_IS_SAFE = {"parameters": {"R": 0.5, "c": 0.2}, "truth": {"parameters": {"c": 100.0}}}
# By kind; or by kind and entry point, where that needs an example of its own.
EXAMPLES = {
    "case": Example(keys={"cases": [{"name": "one"}, {"name": "other"}]}),
    "ignored-key": Example(DRIFT, {"dt": 1.0, "observations": {"kind": "continuous", "interval": 1.0}}),
    "processor": Example(),
    "event": Example(keys={"events": [{"time": -1.0, "add": {"x": 1.0}}]}),
    ("event", "run"): Example(keys={"events": [{"time": 30.0, "add": {"x": 1.0}}]}),
    "inflation": Example(TWO_STATES, {"initial": TWO_PRIORS}, filter="enkf:members=8,inflation=1.01"),
    "ringing": Example(DRIFT | {"drift": ["-1000*x"]}, {"dt": 1.0, "scheme": "implicit", "observations": SAMPLED}),
    "conditioning": Example(keys={"initial": {"mean": [0], "variances": [1e30]}}),
    "unlearnable": Example(TWO_STATES | {"observation_noise": ["R*exp(h)"]}, {"initial": TWO_PRIORS}),
    "no-variance": Example({"sensor": [{"kind": "student", "dof": 2}]}),
    "angle": Example({"observation": ["atan2(x, 1)"]}),
    "slow-input": Example(
        {"inputs": ["u"], "observation": ["x + u"]},
        {"inputs": {"u": {"value": 0.0, "noise": 1.0, "interval": 4.0, "hold": True}}},
        ROWS.assign(u=np.where(TIMES % 4, np.nan, 0.0)),
    ),
    "reference-angle": Example(
        {"inputs": ["u"], "angles": ["u"], "observation": ["sin(x - u)"]}, rows=ROWS.assign(u=3.0)
    ),
    "input": Example(WITH_INPUT, {"inputs": {"u": {"file": "short.csv"}}}),
    "passed-over": Example(keys={"filters": ["ekf:smooth=true"]}, filter=None),
    "reading": Example(DRIFT, {"dt": 1.0, "observations": SAMPLED}, ROWS.assign(time=17 * 10**11 + 1000 * TIMES)),
    ("reading", "run"): Example(WITH_INPUT, {"inputs": {"u": {"file": "degrees.csv"}}}),
    "clock": Example(rows=dated("2min")),
    ("clock", "run"): Example(WITH_INPUT, {"inputs": {"u": {"file": "months.csv"}}}),
    "many-steps": Example(DRIFT | {"drift": ["-x/1000"]}, {"observations": SAMPLED}, ROWS.assign(time=100 * TIMES)),
    "input-gaps": Example(WITH_INPUT, rows=ROWS.assign(u=np.where(TIMES == 5, np.nan, np.sin(TIMES)))),
    "coarse-rows": Example(DRIFT, CONTINUOUS, filter="overconfident"),
    "forecast": Example(WITH_INPUT, rows=ROWS.assign(u=0.0), arguments={"forecast": 2}),
    "sensor-variance": Example({"observation_noise": ["R*(10 - t)"]}, refusal="variance of x comes to -0.5 at time 11"),
    "step": Example(
        DRIFT | {"drift": ["-1.9*x"], "noise": ["2*sqrt(R)"], "observation_noise": [0.5]},
        {"dt": 1.0, "scheme": "euler", "observations": SAMPLED},
    ),
    "collapse": Example(
        {"transition": ["x"], "noise": [0]},
        {"initial": {"mean": [0], "variances": [1e6]}},
        filter="particle:particles=64",
    ),
    "lost-particles": Example({"noise": ["sqrt(x + c)"]}, ONLY_THE_TRUTH_IS_SAFE, filter="particle:particles=256"),
    "impossible-sample": Example(
        COUNTS, {"initial": {"mean": [-9], "variances": [0.01]}}, ROWS.assign(x=3.0), "particle:particles=64"
    ),
    "diverged": Example({"transition": ["sqrt(x + 0.1)"]}, rows=ROWS.assign(x=NOISE - 9)),
    "negative-variance": Example(filter="overconfident"),
    "outliers": Example(rows=ROWS.assign(x=np.where(TIMES == 20, 100, NOISE))),
    "misfit": Example(rows=ROWS.assign(x=NOISE + 5)),
    "convergence": Example(rows=ROWS.assign(x=100 * NOISE)),
    "maxima": Example(
        {"observation": ["x + (R - 1)^2"], "observation_noise": [0.5]},
        rows=ROWS.assign(x=NOISE + 0.6),
        arguments={"starts": 12},
    ),
    "boundary": Example(rows=ROWS.assign(x=0.1 * NOISE)),
    "identifiability": Example(
        {"observation_noise": ["R*S"]}, {"parameters": {"R": 0.5, "S": 1}}, arguments={"positive": ["R", "S"]}
    ),
    "linearization": Example(
        {"observation": ["x^3"], "noise": [0.9]},
        {"initial": {"mean": [0.1], "variances": [1]}},
        ROWS.assign(x=2 * NOISE),
    ),
    "monte-carlo": Example(rows=ROWS.assign(x=2 * NOISE), model={"noise": [5]}, filter="particle:particles=8"),
    "substeps": Example(DRIFT, {"dt": 0.4, "noise_substeps": 2, "observations": SAMPLED}),
    "implicit": Example(
        DRIFT | {"drift": ["sqrt(x + c) - 9*x"], "observation": ["x - c"]},
        {"dt": 0.5, "scheme": "implicit", "observations": SAMPLED} | ONLY_THE_TRUTH_IS_SAFE,
    ),
    "lost-truth": Example({"transition": ["sqrt(x + 0.1)"]}),
    "cannot-start": Example(
        DRIFT | {"drift": ["c - sin(x)"]},
        {"dt": 0.5, "observations": SAMPLED, "sweep": {"c": [0.5, 2.0]}},
        filter="carleman:order=2,about=equilibrium",
    ),
    "reference": Example(keys={"filters": ["ekf", "particle:particles=4"]}),
    "no-floor": Example(WITH_INPUT, {"inputs": {"u": {"value": "-0.1*x"}}, "optimum": True}),
    "range": Example(keys={"tuning": {"realizations": 32}}, filter="ekf:parameters.R=10..100"),
    "tuning": Example(
        {"transition": ["sqrt(x + c)"], "observation": ["x - c"]},
        {"tuning": {"realizations": 32}} | ONLY_THE_TRUTH_IS_SAFE,
        filter="ekf:parameters.R=0.1..0.2",
    ),
    "sees-future": Example(keys={"filters": ["ekf", "clairvoyant"], "optimum": True}),
    "foreign-estimates": Example(arguments={"estimates": {"theirs": (RANDOM.normal(size=(32, 21, 1)), None)}}),
    "precision": Example(keys={"filters": ["ekf", "forecast"]}, arguments={"precision": 1e-4}),
}
CELLS = [(check.kind, entry) for check in CHECKS for entry in ENTRY_POINTS if entry not in check.exempt]


def kinds_raised(example, entry_point):
    with warnings.catch_warnings(record=True, action="always") as caught:
        THROUGH[entry_point](example)
    return {each.message.kind for each in caught if isinstance(each.message, RunWarning)}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "entry_point"), CELLS)
def test_a_check_fires_wherever_it_applies(kind, entry_point, monkeypatch):
    example = EXAMPLES.get((kind, entry_point)) or EXAMPLES[kind]
    if kind == "processor":
        monkeypatch.setattr("mcfilter.checks.of_cases.lacks_fused_multiply_add", lambda: True)
    if kind == "convergence":
        monkeypatch.setattr("mcfilter.fitting.climbing._MOST_ITERATIONS", 1)
    if example.refusal:
        with pytest.raises(mcfilter.InputError, match=example.refusal):
            kinds_raised(example, entry_point)
    else:
        assert kind in kinds_raised(example, entry_point)


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_nothing_fires_on_a_sound_input(entry_point):
    rows = mcfilter.simulate_recording(Example(keys={"duration": 200.0}).study())
    assert kinds_raised(Example(rows=rows), entry_point) == set()


def test_each_cell_has_an_example_or_a_reason():
    assert [cell for cell in CELLS if cell not in EXAMPLES and cell[0] not in EXAMPLES] == []
    for check in CHECKS:
        assert set(check.exempt) < set(ENTRY_POINTS) and all(check.exempt.values())


def test_every_public_function_of_a_study_is_an_entry_point():
    functions = [getattr(mcfilter, name) for name in mcfilter.__all__]
    of_a_study = {
        each.__name__
        for each in functions
        if inspect.isfunction(each) and "study" in inspect.signature(each).parameters
    }
    # `likelihood` loads its recordings as `fit` does, and a simulation runs no filter.
    assert of_a_study - {"likelihood", "simulate", "simulate_recording"} == {"run", "filter_recording", "fit", "online"}
    assert set(THROUGH) == set(ENTRY_POINTS)


def test_no_warning_is_raised_outside_the_table():
    kinds, others = set(), []
    for path in (ROOT / "mcfilter").rglob("*.py"):
        for call in (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Call)):
            called = ast.unparse(call.func)
            if called in ("notify", "FitWarning") and isinstance(call.args[0], ast.Constant):
                kinds.add(call.args[0].value)
            elif called == "warnings.warn":
                others.append(path.name)
    assert kinds <= {check.kind for check in CHECKS}
    assert others == ["cluster.py"]  # of the scheduler, which is no part of any result


def test_the_manual_lists_each_kind_with_its_entry_points():
    pages = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("warnings.md", "fitting.md"))
    rows = re.findall(r"(?m)^\| `([a-z-]+)` \| ((?:all|run|filter|fit|online)[a-z, ]*) \|", pages)
    listed = {kind: set(ENTRY_POINTS if where == "all" else where.split(", ")) for kind, where in rows}
    for check in CHECKS:
        assert listed[check.kind] == set(ENTRY_POINTS) - set(check.exempt), check.kind
