"""Measured inputs, units, bad samples and COMTRADE records."""

import struct
import warnings

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import read_samples
from mcfilter.readers.signals import Signal
from tests.helpers import command, estimates, oscillator, scalar

SAMPLED = {"kind": "sampled", "interval": 0.05}
UNSEEN = {"time": [0.0, 1.0, 2.0, 3.0], "x": [0.0, np.nan, np.nan, np.nan]}


def integrator(model=None, **keys):
    return scalar("u", None, 0.0, 0.0, model={"inputs": ["u"]} | (model or {}), observations=SAMPLED, **keys)


def test_an_input_is_interpolated_unwrapped_bridged_and_its_noise_carried():
    study = integrator({"angles": ["u"]}, inputs={"u": {"noise": 0.01}}, filters=["ekf", "ukf", "carleman", "mixture"])
    frame = pd.DataFrame(UNSEEN | {"phase": [2.0, 3.0, np.nan, 5.0 - 2 * np.pi]})
    with pytest.warns(UserWarning, match="'phase' has gaps.*1 empty"):
        last = mcfilter.filter_recording(study, frame, inputs={"u": "phase"}).query("time == 3")
    np.testing.assert_allclose(last[["estimate", "variance"]], [[10.5, 0.03]] * 4)


def test_a_missing_input_is_named():
    with pytest.raises(mcfilter.InputError, match="--input u=COLUMN"):
        mcfilter.filter_recording(integrator(), pd.DataFrame(UNSEEN))


@pytest.mark.parametrize("spec", ["ukf", "ekf:smooth=true", "particle:particles=64", "etkf:members=12"])
def test_a_study_with_inputs_equals_its_simulated_recording(spec):
    keys = {"filters": [spec], "duration": 1.2, "record_interval": 1 / 60}
    recording = mcfilter.simulate_recording("generator", case="clean", overrides=keys)
    assert list(recording) == ["time", "P", "Q", "V", "theta", "Efd", "Tm"]
    with warnings.catch_warnings(action="ignore"):
        found = mcfilter.filter_recording("generator", recording, case="clean", overrides=keys)
    paths = mcfilter.run("generator", cases=["clean"], realizations=1, overrides=keys, step_check=False).paths
    np.testing.assert_allclose(found[["estimate", "variance"]], paths[["estimate", "variance"]], atol=1e-8)


def test_units_reach_a_per_unit_model():
    frame = pd.DataFrame({"time": [0, 1], "P (kW)": [450e3, 9e5], "V_kV": [20.0, 10.0], "a [deg]": [90.0, 180.0]})
    declared = [Signal("P", "900 MVA"), Signal("V", "20 kV")]
    with pytest.warns(UserWarning, match="radians"):
        samples = read_samples(frame, Reading(), declared, [Signal("a")])
    np.testing.assert_allclose(np.hstack([samples.values, samples.inputs]), [[0.5, 1, np.pi / 2], [1, 0.5, np.pi]])
    with pytest.raises(mcfilter.InputError, match=r"in kW.*P in pu.*--scale"):
        read_samples(frame, Reading(), [Signal("P", "pu")])
    assert read_samples(frame, Reading(scales={"P": 1 / 9e5}), [Signal("P", "pu")]).values[-1] == pytest.approx(1)


def test_outliers_are_warned_of_or_listed_and_do_no_harm(tmp_path):
    recording = mcfilter.simulate_recording("generator-inertia", overrides={"truth.initial.variances": [0.0, 0.0]})
    recording.loc[(bad := [100, 250, 251, 400]), "P"] += [0.5, -0.7, 0.3, 0.9]
    with pytest.warns(UserWarning) as caught:
        mcfilter.filter_recording("generator-inertia", recording, filters=["ekf"])
    assert any("'P' has outliers" in str(each.message) and "robust=true" in str(each.message) for each in caught)
    recording.rename(columns={"V": "volts"}).to_csv(tmp_path / "pmu.csv", index=False)
    done = command("filter", "generator-inertia", "pmu.csv", "--input", "V=volts", "--out", "out.csv", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert float(done.stdout.partition("  H = ")[2].partition(",")[0]) == pytest.approx(6.5, rel=0.02)
    listed = pd.read_csv(tmp_path / "out-discounted.csv").query("column == 'P'")
    assert set(recording.time[bad].round(6)) <= set(listed.time.round(6))


def test_a_robust_filter_costs_little_on_clean_data_and_follows_a_real_jump():
    cases = [{"name": "clean"}, {"name": "jump", "events": [{"time": 1.0, "add": {"x": 30.0}, "known": False}]}]
    specs = ["ekf", "ekf:robust=true", "mixture:robust=true"]
    study = oscillator(filters=specs, observations=SAMPLED, cases=cases, duration=4.0, scoring={"after": 3.0})
    ratios = mcfilter.run(study, realizations=256).ranking.query("state == ''").groupby("case").mse_ratio.max()
    assert ratios["clean"] < 1.05**2
    assert ratios["jump"] < 4


COUNTS = np.array([[100, -200], [300, 0], [-500, 600], [700, 800]])


def record(kind, revision=1999, rate="1\n50,4"):
    """A configuration and its data. The second channel's second sample is missing."""
    lines = [
        f"Süd,7,{revision}",
        "3,2A,1D",
        "1,P,,,MW,0.5,1,0,-9999,9999,1,1,P",
        "2,V,,,kV,0.01,0,0,-9999,9999,200,2,S",
    ]
    lines += [
        "1,trip,,,0",
        "50",
        rate,
        *["25/03/2024,12:00:00.000000"] * 2,
        kind,
        "1",
        *["0,0", "0,0"] * (revision > 1999),
    ]
    code, missing = {
        "ASCII": ("", "99999" * (revision == 1999)),
        "BINARY": ("h", -(2**15)),
        "BINARY32": ("i", -(2**31)),
    }[kind]
    rows = [(at + 1, 20_000 * at, p, missing if at == 1 else v, 0) for at, (p, v) in enumerate(COUNTS)]
    data = b"".join(
        struct.pack(f"<II2{code}H", *row) if code else f"{', '.join(map(str, row))}\r\n".encode() for row in rows
    )
    return "\r\n".join([*lines, ""]).encode("cp1252"), data


def from_comtrade(path):
    return read_samples(path, Reading(), [Signal("P", "100 MW"), Signal("V")])


@pytest.mark.parametrize("rate", ["1\n50,4", "0\n0,4"])
@pytest.mark.parametrize(("kind", "revision"), [("ASCII", 1999), ("ASCII", 2013), ("BINARY", 1999), ("BINARY32", 2013)])
def test_comtrade_in_two_files_or_one(tmp_path, kind, revision, rate):
    configuration, data = record(kind, revision, rate)
    (tmp_path / "a.CFG").write_bytes(configuration)
    (tmp_path / "a.dat").write_bytes(data)
    marks = (f"--- file type: {part} ---\r\n".encode() for part in ("CFG", f"DAT {kind}: {len(data)}"))
    (tmp_path / "a.cff").write_bytes(next(marks) + configuration + next(marks) + data.rstrip(b"\r\n"))
    for name in ("a.CFG", "a.cff"):
        samples = from_comtrade(tmp_path / name)
        np.testing.assert_allclose(samples.times, [0, 0.02, 0.04, 0.06], rtol=1e-15)
        np.testing.assert_allclose(
            samples.values.T, [(COUNTS[:, 0] / 2 + 1) / 100, [-200, np.nan, 600, 800]], equal_nan=True
        )


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_comtrade_record_that_is_cut_short_or_alone_is_refused(tmp_path, kind):
    configuration, data = record(kind)
    (tmp_path / "a.cfg").write_bytes(configuration)
    with pytest.raises(mcfilter.InputError, match=r"a\.dat"):
        from_comtrade(tmp_path / "a.cfg")
    (tmp_path / "a.dat").write_bytes(data[:-12])
    with pytest.raises(mcfilter.InputError, match=r"sample 4|truncated"):
        from_comtrade(tmp_path / "a.cfg")


def test_an_input_enters_a_sensor_with_its_noise():
    study = scalar(
        "0", None, 0.0, 1.0, "x + u", model={"inputs": ["u"]}, observations=SAMPLED, inputs={"u": {"noise": 2}}
    )
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": [0.0], "y1": [5.0], "u": [1.0]}))
    assert estimates(found).ravel().tolist() == pytest.approx([1, 0.75])


@pytest.mark.parametrize("header", ["t,V (kV)", "t,V (K V)", "t,V \uff08kV\uff09", "t,V (kV)\n-,-", "t,V\ns,kV"])
def test_a_unit_reaches_a_per_unit_model_however_it_is_written(tmp_path, header):
    (tmp_path / "a.csv").write_text(f"{header}\n0,19\n1,21\n", "utf-8")
    assert read_samples(tmp_path / "a.csv", Reading(), [Signal("V", "20 kV")]).values.ravel() == pytest.approx(
        [0.95, 1.05]
    )


def test_an_unknown_unit_is_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="unknown unit 'counts'"):
        read_samples(pd.DataFrame({"t": [0, 1], "V (counts)": [19, 21]}), Reading(), [Signal("V", "20 kV")])
