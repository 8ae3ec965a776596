"""Fields of a case that move its operating point or its reduction."""

import re
from pathlib import Path

import numpy as np
import pytest

import mcfilter
from mcfilter.study.grid.impedance_tables import correction_tables
from mcfilter.study.grid.importing import imported
from mcfilter.study.grid.power_flow import solved
from mcfilter.study.grid.raw_file import Raw
from tests.helpers import ROOT

RAW, DYR = ((ROOT / "docs" / "examples" / f"valley.{kind}").read_text() for kind in ("raw", "dyr"))
UNITS = Path(__file__).with_name("grids") / "unit-order"
GAS_STEP_UP = "0.20,0.0,0.0,1.0"
GAS_OWNER = "70.0,0.0,1,1.0"
MATPOWER = """mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 20 1 1.1 0.9; 3 1 50 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 200 0; 2 30 0 99 -99 1 200 1 200 0];
mpc.branch = [1 2 0 0.25 0 0 0 0 0 0 1 -360 360; 2 3 0 0.25 0 0 0 0 0 0 1 -360 360];
"""


def changed(text, *pairs):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


@pytest.fixture
def grid(tmp_path):
    def read(*pairs, case=RAW, dynamics=DYR):
        (tmp_path / "case").write_text(changed(case, *pairs))
        (tmp_path / "dynamics").write_text(dynamics or "")
        return imported(tmp_path / "case", tmp_path / "dynamics" if dynamics else None)

    return read


def flow(found):
    return solved(found.reduction.network)


@pytest.mark.parametrize(("larger", "smaller"), [("2", "1"), ("10", "2"), ("3", "1"), ("G2", "1")])
def test_units_are_matched_by_identifier_in_any_order(grid, larger, smaller):
    dynamics = f"1 'GENCLS' 1 5 1 /\n2 'GENCLS' {smaller} 2.5 1 /\n2 'GENCLS' {larger} 7 1 /"
    names = [("2,'1',30", f"2,'{smaller}',30"), ("2,'2',130", f"2,'{larger}',130")]
    found = grid(*names, case=UNITS.with_suffix(".raw").read_text(), dynamics=dynamics)
    assert found.reduction.modes() == pytest.approx([1.1248, 2.9585], abs=1e-4)
    assert found.notes == found.cautions == []


def test_two_units_with_one_identifier_are_refused(grid):
    case, dynamics = (UNITS.with_suffix(kind).read_text() for kind in (".raw", ".dyr"))
    with pytest.raises(mcfilter.InputError, match="bus 2"):
        grid(("2,'2',130", "2,'1',130"), case=case, dynamics=dynamics)


def test_a_generator_holds_the_bus_that_ireg_names(grid):
    found = grid(("1.02,0,200.0", "1.02,5,200.0"))
    voltages, _ = flow(found)
    assert abs(voltages[4]) == pytest.approx(1.02)
    local = grid(("1.02,0,200.0", f"{abs(voltages[1]):.14f},0,200.0"))
    np.testing.assert_allclose(found.reduction.emfs, local.reduction.emfs, atol=1e-8)


def test_plants_that_hold_one_bus_share_by_rmpct(grid):
    steam = ("1.02,0,200.0,0.0,0.25,0.0,0.0,1.0,1,100.0", "1.03,6,200.0,0.0,0.25,0.0,0.0,1.0,1,75.0")
    gas = ("1.01,0,80.0,0.0,0.20,0.0,0.0,1.0,1,100.0", "1.03,6,80.0,0.0,0.20,0.0,0.0,1.0,1,25.0")
    voltages, generated = flow(grid(steam, gas))
    assert abs(voltages[5]) == pytest.approx(1.03)
    assert generated[1].imag == pytest.approx(3 * generated[2].imag)


@pytest.mark.parametrize(("factor", "reactive"), [(1.0, 0.0), (0.8, 0.375), (-0.8, -0.375)])
def test_wmod_3_fixes_the_reactive_power_by_the_power_factor(grid, factor, reactive):
    found = grid((GAS_OWNER, f"{GAS_OWNER},0,1,0,1,0,1,3,{factor}"))
    voltages, generated = flow(found)
    assert generated[2] == pytest.approx(complex(0.5, reactive))
    current = np.conj(generated[2] / voltages[2])
    assert found.reduction.emfs[2] == pytest.approx(voltages[2] + 0.2j / 0.8 * current)


def test_a_step_up_ratio_equals_a_transformer_written_out(grid):
    inner = grid((GAS_STEP_UP, "0.20,0.0,0.1,1.1"))
    voltages, generated = flow(inner)
    # The machine's own terminal, behind the ratio and 0.1 pu on 80 MVA.
    terminal = voltages[2] / 1.1 + 0.125j * 1.1 * np.conj(generated[2] / voltages[2])
    winding = "1.1,0.0,0.0,0.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0"
    outer = grid(
        ("11.0,2,", "11.0,1,"),
        ("0 / END OF BUS", "8,'UNIT',11.0,2,1,1,1,1.0,0.0\n0 / END OF BUS"),
        ("3,'1 ',50.0,0.0,40.0,-40.0,1.01", f"8,'1 ',50.0,0.0,40.0,-40.0,{abs(terminal):.14f}"),
        ("0 / END OF TRANS", f"3,8,0,'1',1,1,1,0,0,2,'T',1,1,1\n0,0.125,100\n{winding}\n1.0,0.0\n0 / END OF TRANS"),
        dynamics=DYR.replace("3 'GENCLS'", "8 'GENCLS'"),
    )
    np.testing.assert_allclose(inner.reduction.modes(), outer.reduction.modes(), atol=1e-7)
    np.testing.assert_allclose(inner.reduction.emfs, outer.reduction.emfs * [1, 1, 1.1], atol=1e-7)


def test_a_step_up_ratio_needs_an_impedance_and_serves_typical_machines_too(grid):
    assert grid((GAS_STEP_UP, "0.20,0.0,0.0,1.1")).text == grid().text
    typical = grid((GAS_STEP_UP, "0.20,0.0,0.1,1.1"), dynamics=None).reduction.machines[2]
    assert typical.impedance == pytest.approx(0.4j * 1.1**2)


def test_an_impedance_follows_its_correction_table(grid):
    table = ("0 / END OF IMPEDANCE", "4,0.9,0.5,1.0,1.0,1.1,1.8,0.0,0.0\n5,-30,3.0,30,1.0\n0 / END OF IMPEDANCE")
    # The first winding's ratio of 1.025 gives a factor of 1.2.
    corrected = grid(table, ("33,0,0.0,0.0,0.0\n0.98", "33,4,0.0,0.0,0.0\n0.98"))
    np.testing.assert_allclose(corrected.reduction.steady, grid(("0.002,0.05,", "0.0024,0.06,")).reduction.steady)
    # No phase shift gives a factor of 2 for the third winding's 0.07 pu.
    corrected = grid(table, ("33,0,0.0,0.0,0.0\n0 /", "33,5,0.0,0.0,0.0\n0 /"))
    written_out = grid(("0.10,100.0,0.0,0.16", "0.17,100.0,0.0,0.23"))
    np.testing.assert_allclose(corrected.reduction.steady, written_out.reduction.steady)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("1.01,0,80.0", "1.12,0,80.0"), r"QT and QB.*bus 3\."),
        ((GAS_OWNER, f"{GAS_OWNER},0,1,0,1,0,1,2,1.0"), r"QT and QB.*bus 3\."),
        (("6,1,0,1,1.05,0.95", "6,1,0,1,1.09,1.08"), r"switched shunts.*bus 6\."),
        (("0,0,1.1,0.9,1.1,0.9,33", "1,4,1.1,0.9,0.99,0.98,33"), r"Taps.*bus 4\."),
        (("0 / END OF GENERATOR", "2,'2',0,0,9,-9,1.05,0,10\n0 / END OF GENERATOR"), r"VS.*bus 2\."),
    ],
)
def test_a_control_that_would_move_a_flat_start_is_named(grid, change, words):
    assert grid().cautions == []
    assert any(re.search(words, caution) for caution in grid(change).cautions)


def test_a_matpower_dc_line_that_is_not_solved_has_its_losses_and_voltages(grid):
    line = "mpc.dcline = [1 3 1 20 0 0 0 1 1.02 0 99 -99 99 -99 99 1 0.05];"
    voltages, generated = flow(grid(case=MATPOWER + line, dynamics=None))
    assert abs(voltages[2]) == pytest.approx(1.02)
    assert generated.real.sum() == pytest.approx(0.5 + 0.02)


@pytest.mark.parametrize("code", ["mpc.baseMVA = 50;", "mpc.bus(3, 3) += 10;", "mpc.dcline = [1 3 1] * 2;"])
def test_matpower_code_that_would_change_the_case_is_refused(grid, code):
    with pytest.raises(mcfilter.InputError, match="never run"):
        grid(case=MATPOWER + code, dynamics=None)


def test_other_spellings_of_a_case_give_the_same_study(grid):
    assert grid(("4,5,'1", "4,-5,'1"), ("3,'1 ',50", "/ a remark\n3,'1 ',50")).text == grid().text
    renamed = "function grid = three\n" + MATPOWER.replace("mpc", "grid").replace("100;", "100")
    assert grid(case=renamed, dynamics=None).text == grid(case=MATPOWER, dynamics=None).text


def test_from_version_34_a_correction_table_is_complex_and_runs_over_lines():
    lines = [
        "7, " + ", ".join(f"{0.7 + 0.1 * at:.1f},1,0" for at in range(6)),
        "1.3,2,1, 0,0,0",
        "8, -9,3,0, 9,5,0, 0,0,0",
    ]
    tables = correction_tables(Raw(34, [], {"IMPEDANCE CORRECTION": lines}))
    assert tables[7].factor(1.25, 0) == pytest.approx(1.5 + 0.5j)
    assert tables[8].factor(1.25, 0) == pytest.approx(4)
