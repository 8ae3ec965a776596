import html
import re

import pytest

import mcfilter
from mcfilter.report.verdict import cautions, verdict
from mcfilter.report.view import View
from tests.helpers import oscillator, scalar, small, swing


def page(study, folder, **options):
    mcfilter.run(study, out=folder, **options)
    text = (folder / "report.html").read_text()
    assert text.count("data:image/png") == len(list((folder / "figures").glob("*.png"))) > 0
    assert not re.search(r"(src|href)=\"(?!data:|#)", text)
    return re.sub(r"base64,[^\"]*", "", text)


def figures(folder):
    return {path.stem.split("-")[1] for path in (folder / "figures").iterdir()}


@pytest.mark.parametrize(
    ("filters", "finding"),
    [
        (["forecast", "ekf"], "ekf beats forecast"),
        (["ekf", "forecast"], "forecast does not beat ekf"),
        (["ekf", "ukf"], "ukf cannot be told from ekf"),
    ],
)
def test_the_verdict_follows_the_data(filters, finding):
    assert verdict(View(mcfilter.run(oscillator(filters=filters), realizations=200)))[0].startswith(finding)


def test_the_papers_report(tmp_path):
    text = html.unescape(page("paper", tmp_path, realizations=500, cases=["set1", "set1-step"]))
    assert figures(tmp_path) == {"embedding", "errors", "variance", "ratios", "coverage", "maxima", "nees", "costs"}
    assert text.index("Verdict") < text.index("Table 2, Carleman) are not reproduced") < text.index("<img")
    assert "carleman-printed reports a negative variance" in text


def test_sweeps_orders_slips_and_divergences_are_drawn(tmp_path):
    specs = ["ekf", "carleman:order=2", "carleman:order=5", "particle:particles=50"]
    study = swing(parameters={"Pm": 2.0}, filters=specs, sweep={"phi": [1.0, 100.0], "sigma2": [0.3, 0.06]})
    text = page(study, tmp_path, realizations=200)
    assert {"sweep", "orders", "excess", "costs", "slips"} <= figures(tmp_path)
    assert "Diverged, and so left out: carleman:order=5" in text


def test_a_run_in_which_everything_diverges_still_reports(tmp_path):
    study = scalar("x^2", "1", 5.0, 0.1, filters=["ekf", "ukf"], duration=2.0, realizations=3, keep_paths=0)
    assert "ukf cannot be compared with ekf" in page(study, tmp_path)


def test_names_stay_text(tmp_path):
    name = r"<script>alert(1)</script> $\nonsense{$ {{ 7*7 }} ../../x"
    text = page(small(name=name, cases=[{"name": name}], realizations=1), tmp_path / "out")
    assert "<script>" not in text
    assert html.escape(name) in text
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_few_realizations_that_decide_a_figure_are_pointed_out():
    results = mcfilter.run(swing(2, filters=["ekf"], realizations=20_000, duration=5.0))
    assert any(note.startswith("A few realizations decide the RMSE of delta") for note in cautions(View(results)))
