from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest

import mcfilter
from tests.helpers import assert_same_tables, scalar, small

FILTERS = ["ekf", "carleman", "enkf:members=20", "particle:particles=50"]


@pytest.fixture(scope="module")
def whole():
    return mcfilter.run(small(filters=FILTERS), realizations=1000, threads=1)


def assert_part_of(part, whole, **selected):
    for table in ("realizations", "paths"):
        ours = getattr(part, table)
        for column, value in selected.items():
            ours = ours[ours[column] == value].drop(columns=column)
        keys = [column for column in ("filter", "state", "realization", "time") if column in ours]
        theirs = ours[keys].merge(getattr(whole, table))[ours.columns]
        assert len(ours)
        pd.testing.assert_frame_equal(ours.reset_index(drop=True), theirs, check_exact=True)


@pytest.mark.parametrize("threads", [2, 7])
def test_threads_change_nothing(whole, threads):
    assert_same_tables(mcfilter.run(small(filters=FILTERS), realizations=1000, threads=threads), whole)


@pytest.mark.parametrize("count", [1, 7, 32, 33, 250])
def test_a_realization_does_not_depend_on_the_count(whole, count):
    assert_part_of(mcfilter.run(small(filters=FILTERS), realizations=count), whole)


@pytest.mark.parametrize("filters", [["particle:particles=50"], ["enkf:members=20", "ekf"], ["carleman"]])
def test_a_realization_does_not_depend_on_the_other_filters(whole, filters):
    assert_part_of(mcfilter.run(small(filters=filters)), whole)


def test_recording_times_change_no_realization(whole):
    other = mcfilter.run(small(filters=FILTERS, record_interval=0.137), realizations=1000)
    pd.testing.assert_frame_equal(other.realizations, whole.realizations, check_exact=True)


def test_each_point_of_a_sweep_equals_its_own_run(whole):
    swept = mcfilter.run(small(filters=FILTERS, sweep={"phi": [1.0, 100.0]}))
    assert_part_of(swept, whole, phi=100.0)
    first, second = (rows.truth.to_numpy() for _, rows in swept.paths.groupby("phi"))
    np.testing.assert_array_equal(first, second)


def test_another_seed_gives_other_numbers(whole):
    assert not np.isin(mcfilter.run(small(), seed=2).realizations.mae, whole.realizations.mae).any()


def test_two_threads_can_each_run_a_study():
    study = scalar("-x^3*0.987", "1", 0.0, 1.0, duration=1.0, realizations=2000, filters=["ekf", "ukf"])
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda seed: mcfilter.run(study, seed=seed), (1, 2)))
    for seed, results in enumerate(together, 1):
        assert_same_tables(results, mcfilter.run(study, seed=seed))
    with pytest.raises(ValueError, match="not initialized"):
        numba.threading_layer()
