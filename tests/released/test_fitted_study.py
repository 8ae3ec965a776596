"""A study that a release's `mcfilter fit` wrote, with the recording and the results that the release gave for it."""

from pathlib import Path

import pandas as pd

import mcfilter

FOLDER = Path(__file__).with_name("fitted")


def test_a_released_fitted_study_runs_as_it_did():
    stored = pd.read_parquet(FOLDER / "summary.parquet")
    pd.testing.assert_frame_equal(mcfilter.run(FOLDER / "fitted.toml").summary[stored.columns], stored, rtol=1e-9)


def test_a_released_fitted_study_filters_its_recording_as_it_did():
    stored = pd.read_parquet(FOLDER / "estimates.parquet")
    found = mcfilter.filter_recording(FOLDER / "fitted.toml", FOLDER / "recording.csv")
    pd.testing.assert_frame_equal(found[stored.columns], stored, rtol=1e-9, check_dtype=False)
