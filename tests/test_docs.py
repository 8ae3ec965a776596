"""The manual's examples run, and its references are complete."""

import re
import runpy
import shlex
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.study.schema import Benchmark, Expected, ModelTable, Settings
from mcfilter.tables.schemas import COLUMNS
from tests.helpers import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in blocks("docs/tutorial.md"):
        if language == "toml":
            (tmp_path / "swing.toml").write_text(code)
        elif language == "python":
            exec(code, namespace)
        else:
            assert (done := command(*shlex.split(code)[1:])).returncode == 0, done.stderr
    for name in (
        "results/fitted/report.html",
        "estimates.png",
        "fitted.png",
        "fitted-profiles.png",
        "fitted-check.csv",
    ):
        assert (tmp_path / name).exists()
    fitted = pd.read_csv("fitted-parameters.csv")
    assert (abs(fitted.estimate - [9.81, 0.6, 2, 0.02]) < 3 * fitted.se).all()
    rows = pd.read_csv("estimates.csv").query("filter == 'mixture' and abs(time - 100) < 1e-9")
    assert namespace["mean"] == pytest.approx(rows.estimate.to_numpy(), rel=1e-9)


@pytest.mark.slow
def test_filters_from_any_library_or_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plugin, *rest = blocks("docs/any-filter.md")
    (tmp_path / "mine.py").write_text(plugin[1])
    namespace = {"__name__": "example"}
    for language, code in rest:
        if language == "python":
            exec(code, namespace)
        else:
            done = command(*shlex.split(code)[1:], *["--no-report"] * (" run " in code))
            assert (done.returncode, done.stderr) == (0, "")
    built_in, theirs = pd.read_parquet("results/pendulum/summary.parquet").query("state == 'angle'").rmse
    assert theirs == pytest.approx(built_in, rel=1e-8)
    ekf, learned, forecast = namespace["results"].summary.query("state == 'angle'").rmse
    assert learned < 1.5 * ekf and learned < forecast / 2
    assert list(pd.read_parquet("results/files/filters.parquet")["filter"]) == ["ekf", "arcsine"]


def test_the_example_tunes_a_baseline():
    compared = runpy.run_path(ROOT / "docs/examples/tuned_baselines.py")["compared"]
    published, tuned = compared("lorenz63", {"duration": 30, "tuning.realizations": 32}, most=1).itertuples()
    assert 1 <= tuned.value <= 1.2 and tuned.rms_mean < 1.1 * published.rms_mean


@pytest.mark.slow
def test_the_tutorial_for_power_engineers(tmp_path):
    for name in ("valley.raw", "valley.dyr"):
        shutil.copy(ROOT / "docs/examples" / name, tmp_path)
    lines = [line for language, code in blocks("docs/power.md") if language == "sh" for line in code.splitlines()]
    done = [command(*shlex.split(line)[1:], cwd=tmp_path) for line in lines]
    assert [(each.returncode, each.stderr) for each in done] == [(0, "")] * len(lines)
    assert "SEXS" in done[0].stdout
    assert "ekf:robust=true ranks first" in done[2].stdout
    assert float(done[-1].stdout.partition("  H = ")[2].partition(",")[0]) == pytest.approx(6.5, rel=0.05)


def test_the_users_own_filter():
    namespace = {"__name__": "example"}
    exec(blocks("docs/own-filter.md")[0][1], namespace)
    results = namespace["results"]
    for table in ("summary", "realizations", "timeseries", "comparisons", "paths", "consistency", "costs"):
        assert "iterated:passes=3" in set(getattr(results, table)["filter"])
    errors = results.summary.query("state == 'angle'").mae.tolist()
    assert errors[1] == pytest.approx(errors[0], rel=1e-12)  # one pass is the EKF
    assert 1e-9 < abs(errors[2] / errors[0] - 1) < 0.2


def test_the_users_ensemble_filter_and_smoother():
    namespace = {"__name__": "example"}
    exec(blocks("docs/own-filter.md")[1][1], namespace)
    ekf, ensemble, built_in, own = namespace["results"].summary.query("state == 'angle'").max_error_median
    assert own == pytest.approx(built_in, rel=1e-8)
    assert own < ekf == pytest.approx(ensemble, rel=0.15)


def test_the_readmes_pandas_reads_the_snapshot(capsys):
    [code] = [code for language, code in blocks("README.md") if language == "python"]
    exec(code.replace("results/paper", (ROOT / "results/reference").as_posix()), {})
    assert "carleman" in capsys.readouterr().out


def test_every_column_and_key_is_documented():
    sections = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", text("docs/tables.md"), re.MULTILINE | re.DOTALL))
    for table, columns in COLUMNS.items():
        assert set(columns.split()) - {"case", "filter", "state"} <= set(re.findall(r"`(\w+)`", sections[table]))
    for table, page in ((Settings, "studies"), (ModelTable, "models"), (Expected, "verify"), (Benchmark, "verify")):
        assert set(table.model_fields) <= set(re.findall(r"`(\w+)`", text(f"docs/{page}.md")))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / (target or page.name)
        assert path.exists()
        headings = re.findall(r"(?m)^#+ (.*)", text(path)) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_clocks_example(tmp_path):
    [(_, study)] = blocks("docs/clock.md")
    (tmp_path / "dose.toml").write_text(study)
    for column in ({"date": ["2024-03-01 07:00", "2024-03-01 09:30"]}, {"Time (min)": [420, 570]}):
        found = mcfilter.filter_recording(tmp_path / "dose.toml", pd.DataFrame(column | {"level": [0.0, None]}))
        assert found.time.tolist()[:2] == [7, 9.5]
        assert found.estimate[1] == pytest.approx(5 * np.exp(-0.2 * 1.5), rel=1e-4)


def test_the_examples_of_live_use_and_of_warnings(capsys):
    namespace = {}
    exec(blocks("docs/live.md")[0][1], namespace)
    assert namespace["later"].covariance[0, 0] == pytest.approx(namespace["covariance"][0, 0] + 8 * 1000)
    with warnings.catch_warnings(action="always"):
        exec(blocks("docs/warnings.md")[0][1], {})
    assert capsys.readouterr().out.endswith("['event']\n")
