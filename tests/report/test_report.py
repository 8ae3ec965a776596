import csv
import html
import io
import re
import shutil
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

import mcfilter
from mcfilter.report import terminal
from mcfilter.report.digits import with_interval
from mcfilter.report.formats import formatted
from mcfilter.report.page import write_report
from mcfilter.report.typesetting import equations
from mcfilter.report.verdict import cautions, verdict
from mcfilter.report.view import View
from tests.helpers import ROOT, command, oscillator, ring, scalar, small, swing

NAME = r"=<script>alert(1)</script> $\nonsense{$ 50%_&|#* {{ 7*7 }} ../../x"


def page(study, folder, **options):
    mcfilter.run(study, out=folder, **options)
    text = (folder / "report.html").read_text()
    assert text.count("data:image/png") == len(list((folder / "figures").glob("*.png"))) > 0
    assert not re.search(r"(src|href)=\"(?!data:|#)", text)
    return re.sub(r"base64,[^\"]*", "", text)


def figures(folder):
    return {path.stem.split("-")[1] for path in (folder / "figures").iterdir()}


@pytest.mark.parametrize(
    ("filters", "finding", "answer", "ranks"),
    [
        (["forecast", "ekf"], "ekf beats forecast", "ekf ranks first, with 0.", [1, 2]),
        (["ekf", "forecast"], "forecast does not beat ekf", "ekf ranks first.", [1, 2]),
        (["ekf", "ukf"], "ukf cannot be told from ekf", "tie for first", [1, 1]),
    ],
)
def test_the_answer_follows_the_data(filters, finding, answer, ranks):
    results = mcfilter.run(oscillator(filters=filters), realizations=200)
    assert verdict(View(results))[0].startswith(finding)
    assert answer in str(results) and answer in results._repr_html_()
    assert results.leaderboard["rank"].tolist() == ranks


def test_the_papers_report(tmp_path):
    text = html.unescape(page("paper", tmp_path, realizations=500, cases=["set1", "set1-step"]))
    assert figures(tmp_path) == {"ratios", "embedding", "errors", "differences", "maxima", "costs"}
    order = ["In mean absolute error no filter beats ekf", "negative variance", "Leaderboard", "<math", "<img"]
    assert sorted(order, key=text.index) == order
    assert "Table 2, Carleman) are not reproduced" in text
    shared = (tmp_path / "report.html").read_bytes()
    assert write_report(mcfilter.load(tmp_path), tmp_path).read_bytes() == shared  # as one process draws it


@pytest.mark.parametrize("sweep", [{"phi": [1.0, 100.0], "sigma2": [0.3, 0.06]}, {"sigma2": [0.3, 0.2, 0.06]}])
def test_sweeps_and_divergences_are_drawn_and_fit_the_terminal(tmp_path, sweep):
    specs = ["ekf", "carleman:order=2", "carleman:order=5", "particle:particles=50"]
    text = page(swing(parameters={"Pm": 2.0}, filters=specs, sweep=sweep, step_check=False), tmp_path, realizations=64)
    assert {"map", "sweep", "costs"} <= figures(tmp_path)
    assert "Diverged, and so left out: carleman:order=5" in text
    assert "no excess over the optimum" in text[: text.index("<table")]
    for room in (12, 24):
        lines = terminal.brief(View(mcfilter.load(tmp_path)), room)
        assert len(lines) <= room and max(map(len, lines)) <= 100


def test_an_indexed_state_is_one_row_and_one_figure(tmp_path):
    text = page(ring(19, filters=["ekf:inflation=4", "enkf:members=30"], scheme="rk4", dt=0.05), tmp_path)
    assert mcfilter.load(tmp_path).figure_names == [
        "ratios",
        "errors-default-x",
        "differences-default",
        "costs-default",
    ]
    assert len(re.findall(r"\bx\d+", text)) < 3


@pytest.mark.parametrize(("drift", "words"), [("x^2", "truth is lost"), ("-x", "no second filter")])
def test_a_run_with_nothing_to_compare_still_reports(tmp_path, drift, words):
    filters = ["ekf", "ukf"][: 1 + ("lost" in words)]
    assert words in page(
        scalar(drift, "1", 5.0, 0.1, filters=filters, duration=2.0, realizations=3, keep_paths=0), tmp_path
    )
    assert str(mcfilter.load(tmp_path))


def test_names_stay_text_in_every_format(tmp_path):
    text = page(small(name=NAME, cases=[{"name": NAME}, {"name": "[plain]"}], realizations=3), tmp_path / "out")
    assert text.count("<script>") == 1 and html.escape(NAME) in text
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    results = mcfilter.load(tmp_path / "out")
    latex, markdown, comma = (formatted(View(results), kind) for kind in ("latex", "markdown", "csv"))
    assert r"\$\textbackslash{}nonsense\{\$ 50\%\_\&\textbar{}\#" in latex and "\n{}[plain]" in latex
    assert "<script>" not in markdown + results._repr_html_()
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in markdown.splitlines()[:-2]}) == 1
    assert next(csv.DictReader(io.StringIO(comma)))["case"] == f"'{NAME}"


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((1.00173, 1.00104, 1.00231), "1.0017 [1.0010, 1.0023]"),
        ((0.4567, 0.35, 0.58), "0.46 [0.35, 0.58]"),
        ((1234.5, 1012.0, 1508.0), "1200 [1000, 1500]"),
        ((0.31, 0.0123, 7.9), "0.310 [0.012, 7.900]"),
        ((float("nan"),) * 3, ""),
    ],
)
def test_digits_follow_the_interval(numbers, text):
    assert with_interval(*numbers) == text


def test_equations_keep_their_brackets():
    model = {"states": ["x"], "drift": ["-(x - lambda)^2*(a - (b - c))"], "diffusion": [], "definitions": {}}
    [drift, _] = equations(model | {"observation": ["x"], "observation_noise": [1]})
    assert re.sub(r"<[^>]*>|\s", "", drift).replace("\u2212", "-") == "dx=-(x-λ)2(a-(b-c))dt"


def test_figures_for_a_paper_are_one_column_wide_with_their_fonts(tmp_path):
    folder = shutil.copytree(ROOT / "tests/tables/version-2", tmp_path / "copy")
    assert command("report", folder, "--format", "pdf").returncode == 0
    for path in [*folder.glob("figures/*.pdf")] or [None]:
        assert b"/FontFile2" in path.read_bytes() and b"/MediaBox [ 0 0 252 " in path.read_bytes()
    assert "tabular" in command("table", folder, "--format", "latex").stdout
    figure = mcfilter.load(folder).figure(one_column=True)
    assert isinstance(figure, Figure) and figure.get_figwidth() == 3.5


def test_a_few_realizations_that_decide_a_figure_are_pointed_out():
    results = mcfilter.run(swing(2, filters=["ekf"], realizations=20_000, duration=5.0))
    assert any(note.startswith("A few realizations decide the RMSE of delta") for note in cautions(View(results)))


@pytest.mark.slow
def test_the_example_notebook_runs(tmp_path):
    shutil.copy(ROOT / "docs/examples/leaderboard.ipynb", tmp_path)
    program = [sys.executable, "-c", "from nbclient.cli import main; main()", "leaderboard.ipynb", "--inplace"]
    subprocess.run(program, cwd=tmp_path, check=True)
    assert all(kind in (tmp_path / "leaderboard.ipynb").read_text() for kind in ('"text/html"', '"image/png"'))
