from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfilter
from mcfilter.tables.statistics import is_rough, tail_shape
from tests.helpers import ROOT

HEAVY = ROOT / "tests" / "faults" / "studies" / "interval-coverage.toml"
STORED = Path(__file__).with_name("version-2-swept")


@pytest.mark.parametrize("shape", [-0.2, 0.1, 0.7])
def test_the_shape_of_a_known_tail(shape):
    draws = stats.genpareto(shape).rvs((100, 10_000), random_state=1)
    assert np.mean([tail_shape(each)[0] for each in draws]) == pytest.approx(shape, abs=0.03)


def test_either_side_can_be_rough_but_not_two_that_agree():
    light, heavy = (stats.genpareto(shape).rvs(100_000, random_state=1) for shape in (0.0, 0.5))
    assert [is_rough(*pair) for pair in [(light, heavy), (heavy, light), (light, 2 * light), (heavy, heavy)]] == [
        1,
        1,
        0,
        0,
    ]


def test_a_rough_row_is_marked_everywhere_and_does_not_stop_a_run():
    results = mcfilter.run(HEAVY, realizations=2000, precision=0.9, overrides={"truth.sensor.dof": 2.1})
    assert results.summary.realizations[0] == 2000
    assert "still rough" in results.warnings.query("kind == 'precision'").message.item()
    assert results.comparisons.query("metric == 'mse'").rough.all()
    assert results.ranking.rough.tolist() == [False, True] * 2
    for text in (str(results), results._repr_html_()):
        assert "~0." in text
        assert "rests on rough intervals" in " ".join(text.split())
    calm = mcfilter.run(HEAVY, realizations=2000, precision=0.5, overrides={"truth.sensor.kind": "gaussian"})
    assert (calm.summary.realizations[0], calm.ranking.rough.any(), "rough" in str(calm)) == (256, False, False)


def test_a_folder_of_format_2_gains_the_columns_of_a_new_run_and_a_parameter_keeps_its_name():
    stored, fresh = mcfilter.load(STORED), mcfilter.run(STORED / "study.toml")
    assert stored.metadata["format_version"] == 2
    assert stored.comparisons["result.rough"].any()
    assert set(stored.comparisons.rough) == set(stored.summary.rough)
    for table in ("comparisons", "ranking", "scores"):
        pd.testing.assert_frame_equal(getattr(stored, table), getattr(fresh, table), rtol=1e-6)
    assert "~" in str(stored)
