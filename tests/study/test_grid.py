import re
import sys

import numpy as np
import pytest

import mcfilter
from mcfilter.study.grid.importing import imported
from mcfilter.study.source import parse_toml
from tests.helpers import ROOT, command

RAW, DYR = ((ROOT / "docs" / "examples" / f"valley.{kind}").read_text() for kind in ("raw", "dyr"))
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 80 0 99 -99 1 200 1 200 0];
mpc.branch = [1 2 0 0.25 0 0 0 0 0 0 1 -360 360];
"""
FIRST_TRANSFORMER = RAW[RAW.index("4,1,0,") : RAW.index("5,2,0,")]


@pytest.fixture
def grid(tmp_path):
    def read(case=RAW, dynamics=DYR, **options):
        (tmp_path / "case").write_text(case)
        (tmp_path / "dynamics").write_text(dynamics or "")
        return imported(tmp_path / "case", tmp_path / "dynamics" if dynamics else None, **options)

    return read


def transformer(codes, impedance, first, second):
    rest = ",0.0,0.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0"
    return RAW.replace(
        FIRST_TRANSFORMER, f"4,1,0,'1 ',{codes},0,0,2,'T1',1,1,1.0\n{impedance}\n{first}{rest}\n{second}\n"
    )


def test_two_machines_have_the_textbooks_voltages_and_mode(grid):
    found = grid(TWO_BUSES, "1 'GENCLS' 1 3 0 /\n2,'GENSAE',1,5,.1,.1,4,0,1,1,.4,.2,.1,0,0/", frequency=50).reduction
    terminal = np.exp(1j * np.arcsin(0.8 * 0.25))
    current = (terminal - 1) / 0.25j
    first, second = 1 - 0.3j * current, terminal + 0.2j * current
    np.testing.assert_allclose(found.emfs, [first, second], atol=1e-9)
    stiffness = (second * first.conjugate()).real / 0.75
    assert found.modes() == pytest.approx([np.sqrt(stiffness * 50 * np.pi * (1 / 3 + 1 / 8)) / (2 * np.pi)])


SAME = {
    "winding voltages in kV, impedance on its own base": transformer("2,2,1", "0.005,0.125,250", "225.5,0", "13.524,0"),
    "per unit of nominal voltages": transformer("3,1,1", "0.002,0.05,100", "1.025,220", "0.98,13.8"),
    "load loss and magnitude": transformer("1,3,1", f"1250000,{np.hypot(0.005, 0.125)},250", "1.025,0", "0.98,0"),
    "no comments": re.sub(" / END.*", "", RAW),
    "line ends": RAW.replace("\n", "\r\n"),
    "a fixed shunt for the switched one": re.sub("6,1,0,1,1.05.*\n", "", RAW).replace(
        "0 / END OF FIXED", "6,'1',1,0,30\n0 / END OF FIXED"
    ),
    "equipment out of service": RAW.replace("0 / END OF BUS", "8,'OFF',220,4,1,1,1,1,0,1.1,.9,1.1,.9\n0 / END OF BUS")
    .replace("0 / END OF LOAD", "8,'1',1,1,1,9,9,0,0,0,0,1,1,0\n5,'1',0,1,1,9,9,0,0,0,0,1,1,0\n0 / END OF LOAD")
    .replace("0 / END OF BRANCH", "4,5,'2',0,.01,0,0,0,0,0,0,0,0,0,1,0,1,1\n0 / END OF BRANCH"),
}


@pytest.mark.parametrize("form", SAME)
def test_each_way_to_write_a_grid_gives_the_same_machines(grid, form):
    plain, other = grid().reduction, grid(SAME[form]).reduction
    np.testing.assert_allclose(other.emfs, plain.emfs, atol=1e-9)
    np.testing.assert_allclose(other.steady, plain.steady, atol=1e-9)


def test_a_machine_split_in_two_keeps_its_modes(grid):
    whole = next(line for line in RAW.splitlines() if line.startswith("3,'1 '"))
    parts = [
        whole.replace("'1 ',50.0", f"'{name}',{50 * share}").replace(",80.0,", f",{80 * share},")
        for name, share in (("A", 0.25), ("B", 0.75))
    ]
    dynamics = DYR.replace("3 'GENCLS' 1", "3 'GENCLS' A 4 2 /\n3 'GENCLS' 'b'")
    split, plain = grid(RAW.replace(whole, "\n".join(parts)), dynamics).reduction, grid().reduction
    np.testing.assert_allclose(split.emfs, plain.emfs[[0, 1, 2, 2]], atol=1e-9)
    assert all(np.isclose(split.modes(), mode).any() for mode in plain.modes())


def test_the_study_rests_until_the_fault_and_then_swings_at_its_modes(grid):
    text, reduction, *_ = grid(fault=5, clear=0.02)
    quiet = {"parameters.sigma": 0.0, "initial.truth": "fixed", "duration": 41.0, "record_interval": 0.02}
    study = mcfilter.Study(**parse_toml(text))
    paths = mcfilter.run(study, realizations=1, filters=["forecast"], overrides=quiet, step_check=False).paths
    speeds = paths.pivot(index="time", columns="state", values="truth")
    assert speeds.omega1[:1.0].abs().max() < 1e-8
    spectrum = abs(np.fft.rfft((speeds.omega1 - speeds.omega0)[1.02:]))
    assert np.abs(reduction.modes() - spectrum.argmax() / 40).min() < 0.025


def test_what_is_assumed_or_left_out_is_said(grid):
    assert "typical machines" in grid(dynamics=None).notes[0]
    found = grid(dynamics=DYR.replace("GENCLS", "REGCA1"))
    assert len(found.reduction.machines) == 2
    assert all(words in found.notes[0] for words in ("SEXS records (1)", "REGCA1 records (1)", "negative loads (1)"))


@pytest.mark.parametrize(
    ("case", "dynamics", "options", "cause"),
    [
        (RAW[: RAW.index("4,6,")], DYR, {}, "truncated.*branch"),
        (RAW.replace(" 33,", " 29,", 1), DYR, {}, "version 29"),
        (RAW.replace("4,5,'1", "4,55,'1"), DYR, {}, "unknown bus 55"),
        (RAW.replace("'T2',1", "'T2',0"), DYR, {}, "island.*bus 2 "),
        (RAW.replace("260.0", "2600.0"), DYR, {}, "does not converge.*2,640 MW"),
        (RAW, DYR[:-4], {}, "truncated.*line 5"),
        (RAW, DYR.replace("3 'GENCLS'", "33 'GENCLS'"), {}, "bus 33"),
        (RAW, DYR.replace("4.0 /", "4.0"), {}, "line 4.*slash"),
        (RAW, DYR, {"fault": 9}, "bus 9"),
        (RAW, DYR, {"trip": "4-7"}, "no branch"),
        (RAW, DYR, {"trip": "5-2"}, "island"),
        (RAW, DYR, {"clear": 0.1}, "--fault"),
        (TWO_BUSES + "mpc.branch(:, 4) = 2*mpc.branch(:, 4);", None, {}, "never run"),
        (TWO_BUSES[:-6], None, {}, "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_names_its_cause(grid, case, dynamics, options, cause):
    with pytest.raises(mcfilter.InputError, match=cause):
        grid(case, dynamics, **options)


def test_a_refusal_writes_nothing(tmp_path):
    done = command("grid", ROOT / "docs/examples/valley.raw", "--fault", 99, "--out", tmp_path / "new" / "study.toml")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])


def test_without_the_extra_it_says_what_to_install(grid, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(mcfilter.InputError, match=r"mcfilter\[power\]"):
        grid()
