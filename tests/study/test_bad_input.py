import pytest

import mcfilter
from mcfilter import running
from mcfilter.study.overrides import parse_assignments

REFUSALS = [
    ("realisations=5", "Did you mean 'realizations'"),
    ("initial.covarience=1", "Did you mean 'covariance'"),
    ("parameters.phii=1", "Did you mean 'phi'"),
    ("model=swnig", "Did you mean 'swing'"),
    ("scheme=huen", "Did you mean 'heun'"),
    ("filters=['carlman']", "Did you mean 'carleman'"),
    ("filters=['carleman:ordr=2']", "Did you mean 'order'"),
    ("filters=['carleman:order=0']", "order=0"),
    ("filters=['carleman:about=nowhere']", "about=nowhere"),
    ("filters=['particle:particles=1']", "particles=1"),
    ("filters=['enkf:inflation=nan']", "inflation"),
    ("filters=['ukf:kappa=-2']", "kappa"),
    ("filters=['ekf', 'ekf']", "twice"),
    ("filters=[]", "filters is empty"),
    ("parameters.M=0", "M = 0"),
    ("parameters.phi=-1", "must be positive"),
    ("parameters.D=nan", "parameters.D should be a finite"),
    ("initial.covariance=[[-1, 0], [0, 1]]", "negative variance"),
    ("initial.covariance=[[1, 2], [2, 1]]", "indefinite"),
    ("initial.covariance=[[1, 0.5], [0, 1]]", "symmetric"),
    ("initial.covariance=[[1]]", "2 by 2"),
    ("initial.mean=[1]", "needs 2 numbers"),
    ("dt=0", "dt should be greater than 0"),
    ("realizations=0", "realizations should be greater"),
    ("sweep.phi=[]", "sweep.phi is empty"),
    ("sweep.M=[0.2, 0]", "M = 0"),
    ("observations.kind=sampled", "interval is missing"),
    ("events=[{time = 1, add = {omeg = 1}}]", "Did you mean 'omega'"),
    ("events=[{time = 1, set = {X = 0}}]", "X = 0"),
    ("estimate.phi={mean = 1, variance = 1}", "observation_noise may not depend"),
    ("model.drift=['omega']", "needs 2"),
    ("model.observation=['sin(dleta)']", r"sin\(dleta\).*Did you mean 'delta'"),
    ("model.observation=['sqrt(delta)'] filters=['carleman']", r"sqrt\(delta\).*cannot be expanded"),
    ("model.observation=['delta'] filters=['carleman-printed']", "swing model alone"),
    ("parameters.Pm=5 filters=['carleman:about=equilibrium']", "no stable equilibrium"),
    (
        "estimate.M={mean=0.2,variance=0.001} filters=['carleman:order=12'] estimate.D={mean=0.2,variance=0.001}",
        "1,819; the limit is 500",
    ),
    ("dt=1e-9", "steps, and the limit"),
    ("realizations=100000000000", "rows of realizations, and the limit"),
    ("dt=1e-6 record_interval=1e-6", "rows of timeseries, and the limit"),
    ("keep_paths=10000", "rows of paths, and the limit"),
]


@pytest.mark.parametrize(("assignments", "cause"), REFUSALS)
def test_refused_before_anything_is_compiled_or_written(assignments, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "CompiledCase", None)
    overrides = parse_assignments(
        assignments.replace(" filters", "\nfilters")
        .replace(" record", "\nrecord")
        .replace(" estimate", "\nestimate")
        .split("\n")
    )
    with pytest.raises(mcfilter.InputError, match=cause):
        mcfilter.run("swing", out=tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_a_filter_that_cannot_start_in_one_cell_is_counted_there():
    study = mcfilter.Study(
        model="swing", filters=["ekf", "carleman:about=equilibrium"], sweep={"Pm": [1, 5]}, duration=1
    )
    with pytest.warns(UserWarning, match="Pm = 5.*no stable equilibrium"):
        summary = mcfilter.run(study, realizations=40).summary
    assert summary.query("state == 'delta'").diverged.tolist() == [0, 0, 0, 40]
