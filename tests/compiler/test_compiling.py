import os
import platform
import re
import subprocess

import numpy as np
import pytest

import mcfilter
from mcfilter.compiler import codegen, native, tabulate
from mcfilter.compiler.ordering import in_order, lane_work
from mcfilter.engine.compiled import problem_of
from mcfilter.kernels import programs, records
from mcfilter.study.plan import expand, outline
from mcfilter.trace.matrices import from_triangle, sandwich, triangle
from tests.helpers import COMMAND, assert_same_tables, command, scalar, small
from tests.kernels.lanes import on_lanes

HOT = ["ekf", "carleman", "carleman-gaussian", "carleman-printed", "lifted-sde", "ukf", "enkf", "particle"]
QUICK = ["run", "paper", "--case", "set1", "--filter", "ekf", "-n", "40", "--no-report", "--out"]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 mnemonics")
@pytest.mark.parametrize("part", ["truth", "statistics", *HOT])
def test_hot_loops_are_vectorized(part):
    case = expand(outline(small(filters=HOT), {}))[0]
    problem = problem_of(case)
    if part in HOT:
        recipes = programs.filter_recipes(problem, case.filters[part], 0, False)[0]
    else:
        recipes = programs.truth_recipes(problem) if part == "truth" else programs.score_recipes(problem)
    for kind in {records.STEP, records.ODD_STEP, records.UPDATE, records.SCORE} & set(recipes):
        stage = recipes[kind]()
        text = native.assembly(stage)
        packed = re.findall(r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)pd\s", text, re.MULTILINE)
        assert len(packed) >= lane_work(in_order(stage)).flops / 2
        assert not re.search(r"\b(sin|cos|exp|log|pow|fma)\b", text)


def test_a_step_too_long_for_straight_code_gives_the_same_numbers():
    size, random = 36, np.random.default_rng(1)
    outer, inner = random.normal(size=(2, 5, size, size))
    inner = inner + inner.swapaxes(1, 2)
    tabulated = []

    def product(inputs):
        result = triangle(sandwich(inputs[: size**2].reshape(size, size), from_triangle(inputs[size**2 :], size)))
        tabulated.append(len(result[0].trace.nodes) > tabulate.LONG_SECTION)
        return result

    upper = np.triu_indices(size)
    ours = on_lanes(product, *outer.reshape(5, -1).T, *inner[:, *upper].T)
    assert tabulated == [True]
    np.testing.assert_allclose(ours.T, (outer @ inner @ outer.swapaxes(1, 2))[:, *upper], atol=1e-10)


def test_new_numbers_compile_nothing(monkeypatch):
    mcfilter.run(small())
    monkeypatch.setattr(programs, "compile_stage", None)
    changed = small(number=2, parameters={"M": 0.3}, dt=0.01, seed=5, sweep={"phi": [1.0, 2.0], "sigma1": [0.0, 0.1]})
    assert len(mcfilter.run(changed).summary) == 16


def test_names_never_reach_generated_code(monkeypatch):
    texts, modules = [], codegen.modules
    monkeypatch.setattr(codegen, "modules", lambda *args: texts.extend(made := list(modules(*args))) or made)
    monkeypatch.setattr(native.cache, "fetch", lambda key: None)
    mcfilter.run(scalar("-unusual_name*x*1.2345", "1", 0.0, 1.0, parameters={"unusual_name": 1.0}), realizations=2)
    assert texts
    assert not any("unusual" in text for text in texts)


def test_a_shared_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    environment = os.environ | {"MCFILTER_CACHE_DIR": str(tmp_path / "cache")}
    racers = [subprocess.Popen([*COMMAND, *QUICK, tmp_path / name], env=environment) for name in ("first", "second")]
    assert [racer.wait(200) for racer in racers] == [0, 0]
    stored = [path for path in (tmp_path / "cache").rglob("*") if path.suffix in (".bin", ".nbi", ".nbc")]
    assert {path.suffix for path in stored} == {".bin", ".nbi", ".nbc"}
    for path in stored:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert command(*QUICK, tmp_path / "damaged", env=environment).returncode == 0
    environment["MCFILTER_CACHE_DIR"] = str(stored[0] / "under a file")
    assert command(*QUICK, tmp_path / "unwritable", env=environment).returncode == 0
    for name in ("second", "damaged", "unwritable"):
        assert_same_tables(mcfilter.load(tmp_path / name), mcfilter.load(tmp_path / "first"))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names an x86 processor")
def test_a_narrower_processor_gives_the_same_bits(tmp_path):
    narrow = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx,+fma"}
    arguments = [*QUICK[:-1], "--filter", "particle:particles=50", "--filter", "carleman", "--out"]
    assert command(*arguments, tmp_path / "narrow", env=narrow).returncode == 0
    assert command(*arguments, tmp_path / "native").returncode == 0
    assert_same_tables(mcfilter.load(tmp_path / "narrow"), mcfilter.load(tmp_path / "native"))
