"""Files that are easily misread. In these studies the estimate copies each sample, and so shows what was read."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfilter

HERE = Path(__file__).with_name("recordings")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(study, name, **options):
    return mcfilter.filter_recording(HERE / f"{study}.toml", HERE / name, **options)


@pytest.mark.parametrize("name", ["units-above-names.csv", "dated-header.csv"])
def test_a_row_of_units_anywhere_in_the_header(name):
    rows = read("angle", name, columns=["VA"])
    np.testing.assert_allclose(rows[["time", "estimate"]].T, [[0, 0.1, 0.2], np.radians([40, 41, 42])])


@pytest.mark.parametrize("after", range(1, 5))
def test_a_blank_row_within_a_header(tmp_path, after):
    lines = (HERE / "dated-header.csv").read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:after], ",,", *lines[after:]]))
    np.testing.assert_allclose(read("angle", tmp_path / "a.csv", columns=["VA"]).estimate, np.radians([40, 41, 42]))


def test_stamps_show_a_gap_that_the_rate_hides():
    with pytest.warns(UserWarning, match="sample 3"):
        assert read("plain", "gap.cfg").time.tolist() == pytest.approx([0, 0.02, 0.54, 0.56])


def test_an_odd_revision_keeps_its_time_multiplier():
    assert read("plain", "revision-2000.cfg").time.tolist() == pytest.approx([0, 0.02, 0.04])


def test_one_sample_more_than_stated():
    with pytest.warns(UserWarning, match="one more"):
        rows = read("plain", "one-more.cfg")
    np.testing.assert_allclose(
        rows[["time", "estimate"]].T, [[0, 0.02, 0.04, 0.06], [0.1, 0.11, 0.12, 0.13]], atol=1e-9
    )


@pytest.mark.parametrize("unit", ["Vrms", "V rms", "V_AC", "volts", "V L-L"])
def test_an_electrical_unit_needs_a_base_whatever_its_suffix(unit):
    frame = pd.read_csv(HERE / "rms-volts.csv").set_axis(["time", f"x [{unit}]"], axis=1)
    with pytest.raises(mcfilter.InputError, match="Declare what one unit"):
        mcfilter.filter_recording(HERE / "per-unit.toml", frame)
    rows = mcfilter.filter_recording(HERE / "per-unit.toml", frame, overrides={"model.units.x": "11.547 kV"})
    assert rows.estimate[0] == pytest.approx(1)


def test_channels_that_share_a_name_can_each_be_chosen(tmp_path):
    (tmp_path / "twice.csv").write_text("time,x,x\n0,1.0,0.3\n0.02,1.001,0.31\n")
    for file in ("same-name.cfg", tmp_path / "twice.csv"):
        with pytest.raises(mcfilter.InputError) as refusal:
            read("plain", file, columns=["x"])
        names = re.findall("'(x [^']+)'", str(refusal.value))
        np.testing.assert_allclose(
            [read("plain", file, columns=[name]).estimate for name in names], [[1, 1.001], [0.3, 0.31]]
        )


def test_the_zero_of_phase_changes_only_the_rotor_angle():
    frame = pd.read_csv(HERE / "phase-reference.csv")
    given, turned = (
        mcfilter.filter_recording("generator-inertia", frame.assign(**{"theta (deg)": frame["theta (deg)"] - turn}))
        for turn in (0, 140)
    )
    np.testing.assert_allclose(given.estimate - turned.estimate, np.radians(140) * (given.state == "delta"), atol=1e-6)
    assert [own["H"]["estimate"] for own in given.attrs["derived"].values()] == pytest.approx([6.5, 6.5], abs=0.05)


def test_a_prior_that_does_not_turn_is_warned_of():
    with pytest.warns(UserWarning, match=r"initial\.turns_with\.delta=theta"):
        mcfilter.filter_recording("generator-inertia", HERE / "phase-reference.csv", overrides={"initial.mean": [0, 0]})
