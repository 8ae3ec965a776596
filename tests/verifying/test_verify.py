import os

import pandas as pd
import pytest

from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline
from mcfilter.study.schema import Expected
from mcfilter.study.source import study_text
from mcfilter.verifying.checking import _judged, benchmark_names, checked_figures, loaded
from mcfilter.verifying.measures import Measured
from tests.helpers import command

WITHOUT_DATA = {name: value for name, value in os.environ.items() if name != "MCFILTER_REFERENCE_DATA"}


@pytest.mark.parametrize("name", benchmark_names())
def test_every_benchmark_is_valid(name):
    _, study, benchmark = loaded(name)
    if not benchmark.grid:
        outlined = outline(study, {})
        outset = Outset(0.0, 1.0, 0.01, inputs=(1.0,) * len(outlined.models[0].inputs))
        assert expand(outlined, recording=outset if benchmark.recording else None)


@pytest.mark.slow
def test_it_agrees_skips_what_it_lacks_and_writes_a_table_and_a_page(tmp_path):
    done = command("verify", "reentry", "linear-bound", "textbook-pendulum", "--out", tmp_path, env=WITHOUT_DATA)
    assert done.returncode == 0, done.stdout + done.stderr
    statuses = pd.read_parquet(tmp_path / "verify.parquet").groupby("benchmark", sort=False).status.agg(set)
    assert statuses.tolist() == [{"agrees"}, {"agrees"}, {"skipped"}]
    assert "textbook-pendulum.csv" in done.stdout
    assert "0.0084" in (tmp_path / "verify.html").read_text()


def test_a_filter_that_is_wrong_on_purpose_fails(tmp_path):
    (tmp_path / "wrong.toml").write_text(study_text("reentry").replace('"ekf"', '"ekf:inflation=1.3"'))
    done = command("verify", tmp_path / "wrong.toml", "--out", tmp_path)
    table = pd.read_parquet(tmp_path / "verify.parquet")
    assert done.returncode == 1
    assert set(table["filter"][table.status == "DISAGREES"]) == {"ekf:inflation=1.3"}


@pytest.mark.parametrize("name", ["textbook-pendulum", "pmu-classical", "grid-kundur", "grid-matpower", "grid-wecc240"])
def test_the_quick_benchmarks_on_outside_data(name, reference_data):
    assert {row["status"] for row in checked_figures(loaded(name), reference_data)} == {"agrees"}


def test_scatter_cannot_widen_a_tolerance_and_a_known_difference_has_a_range():
    def status(value, error, **keys):
        figure = Expected(source="", measure="mse", value=1.0, **keys)
        return _judged(figure, Measured(value, error))["status"]

    assert [status(1.04, 0.5), status(1.2, 0.5), status(1.2, 0.5, cap=0.3)] == ["agrees", "DISAGREES", "agrees"]
    known = {"known_difference": "why", "known_range": [0.7, 0.8]}
    assert [status(value, 0.0, **known) for value in (0.75, 0.6, 1.0)] == ["known difference", *["DISAGREES"] * 2]


@pytest.mark.slow
def test_generated_studies_are_a_benchmark(tmp_path):
    done = command("verify", "generated", "--studies", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert pd.read_parquet(tmp_path / "verify.parquet").iloc[0][["of", "status"]].tolist() == ["plain_numpy", "agrees"]
