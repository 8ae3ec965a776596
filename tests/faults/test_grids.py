"""Cases with machines and injections that an import could lose."""

from pathlib import Path

import numpy as np
import pytest

import mcfilter
from mcfilter.study.grid.importing import imported
from mcfilter.study.grid.power_flow import solved

HERE = Path(__file__).with_name("grids")
PLAIN = (HERE / "gentpj.raw").read_text()


@pytest.fixture
def grid(tmp_path):
    def read(case, dynamics=None):
        (tmp_path / "case.raw").write_text(case)
        (tmp_path / "case.dyr").write_text(dynamics or (HERE / "gentpj.dyr").read_text())
        return imported(tmp_path / "case.raw", tmp_path / "case.dyr")

    return read


def before(case, section, lines):
    end = f"0 / end of {section}\n"
    assert end in case
    return case.replace(end, f"{lines}\n{end}")


@pytest.mark.parametrize(
    ("name", "machines", "mode"),
    [("numbered-units", 3, 1.354), ("dc-line", 2, 1.0887), ("star-point", 2, 1.4155), ("gentpj", 2, 1.3737)],
)
def test_every_machine_and_injection_counts(name, machines, mode):
    found = imported(HERE / f"{name}.raw", HERE / f"{name}.dyr")
    assert (len(found.reduction.machines), found.cautions) == (machines, [])
    assert found.reduction.modes()[0] == pytest.approx(mode, abs=5e-4)
    assert name != "dc-line" or abs(found.reduction.emfs) == pytest.approx([1.1776, 1.2067], abs=1e-4)


def test_a_record_of_the_wrong_length_is_refused():
    with pytest.raises(mcfilter.InputError, match=r"line 2 needs 14 .* has 12"):
        imported(HERE / "record-length.raw", HERE / "record-length.dyr")


def test_a_flow_that_departs_from_the_stored_one_is_warned_of(grid):
    [caution] = grid((HERE / "dc-line.raw").read_text().replace("201.25", "190")).cautions
    assert "stored voltages" in caution


def test_a_vsc_line_equals_its_loads_and_may_hold_a_voltage(grid):
    # 50 MW arrive at 100 kV less the drop over 4 ohms, and each converter loses 1 MW.
    current = (100 - np.sqrt(100**2 - 4 * 4 * 51)) / (2 * 4)
    line = "'V',1,4.0\n2,1,2,100,1.0,1000,0,0\n3,2,{},1000,0,0"
    loads = f"2,'2',1,1,1,{100 * current + 1},0\n3,'2',1,1,1,-50,-37.5"
    ours, theirs = grid(before(PLAIN, "vsc dc", line.format("2,50,0.8"))), grid(before(PLAIN, "loads", loads))
    np.testing.assert_allclose(ours.reduction.steady, theirs.reduction.steady, atol=1e-8)
    held = grid(before(PLAIN, "vsc dc", line.format("1,50,1.03"))).reduction.network
    assert abs(solved(held)[0][2]) == pytest.approx(1.03)


def test_what_is_not_read_is_named(grid):
    found = grid(before(PLAIN, "facts", "'STATCOM 7',3,0,1,0,0,1.0"), "1 'GENCLS' 1 6 2 /\n2 'REGCA1' 1 1 2 /")
    assert "'STATCOM 7'" in found.cautions[0]
    assert "2/1 (REGCA1)" in found.cautions[1]


def test_versions_30_31_and_35_give_what_33_gives(grid):
    fixed, switched = "3,'1',1,2.0,30.0", "2,1,{}1.05,0.95,0,100,'',25.0,1,25.0"
    due = grid(
        before(before(PLAIN, "fixed shunts", fixed), "switched shunts", switched.format("0,1,"))
    ).reduction.steady
    assert abs(due - grid(PLAIN).reduction.steady).max() > 0.01

    v31 = before(before(PLAIN.replace(" 33,", " 31,"), "fixed shunts", fixed), "switched shunts", switched.format(""))
    v30 = PLAIN.replace("0, 100.0, 33, 0, 1, 60", "0, 100.0 / PSS/E-30.3").replace("0 / end of fixed shunts\n", "")
    v30 = v30.replace(",1,1,1,1.0,0.0\n0 / end of buses", ",2.0,30.0,1,1,1.0,0.0,1\n0 / end of buses")
    v30 = v30.replace(",1,1,1,1.0,0.0\n", ",0,0,1,1,1.0,0.0,1\n").replace(",1,1,0.0,1,1.0\n", ",1,0.0,1,1.0\n")
    v30 = v30.replace("0 / end of switched shunts\n", "").replace("vsc dc\n", f"vsc dc\n{switched.format('')}\n0\n")
    v35 = before(
        before(PLAIN, "fixed shunts", fixed), "switched shunts", "2,'1',1,0,1,1.05,0.95,0,0,100,'',25.0,1,1,25.0"
    )
    v35 = v35.replace(" 33,", " 35,").replace("MADE UP\n\n", "MADE UP\n\nGENERAL, THRSHZ=0.0001\n0 / end of system\n")
    v35 = v35.replace(",0,400,", ",0,0,400,").replace(",0,200,", ",0,0,200,").replace("branches\n", "branches\n0\n")
    v35 = v35.replace(",0.0,0,0,0,0,0,0,0,1,1,", ",0.0,'line'," + "0," * 16 + "1,1,")
    for case in (v30, v31, v35):
        np.testing.assert_allclose(grid(case).reduction.steady, due, atol=1e-9)
    with pytest.raises(mcfilter.InputError, match="version 23"):
        grid(PLAIN.replace(" 33,", " 23,"))


def test_generation_within_a_load_counts(grid):
    v34 = PLAIN.replace(" 33,", " 34,").replace("branches\n", "branches\n0\n")
    v34 = v34.replace(",0.0,0,0,0,0,0,0,0,1,1,", ",0.0,'line'," + "0," * 16 + "1,1,")
    with_own = v34.replace("220,40,0,0,0,0,1,1,0", "250,45,0,0,0,0,1,1,0,30,5,1")
    np.testing.assert_allclose(grid(with_own).reduction.steady, grid(PLAIN).reduction.steady, atol=1e-9)
