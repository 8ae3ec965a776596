import os
import platform
import re
import subprocess

import numba.extending
import pytest

import mcfilter
from mcfilter.cache_folder import prune
from mcfilter.compiler import codegen, native
from mcfilter.compiler.ordering import in_order
from mcfilter.engine.compiled import CompiledCase
from mcfilter.kernels import programs
from mcfilter.kernels.programs import Kind
from mcfilter.kernels.score_stages import ScoreStage, score_buffers
from mcfilter.kernels.truth_stages import truth_buffers
from mcfilter.study.plan import expand, outline
from mcfilter.toolchain import check_numba
from mcfilter.trace.graph import Level
from mcfilter.trace.opcodes import Op
from tests.helpers import COMMAND, assert_same_tables, command, scalar, small

HOT = ["ekf", "carleman", "carleman-gaussian", "carleman-printed", "lifted-sde", "ukf", "enkf", "particle", "mixture"]
QUICK = ["run", "paper", "--case", "set1", "--filter", "ekf", "-n", "40", "--no-report", "--out"]


def hot_stages(part):
    compiled = CompiledCase(expand(outline(small(filters=[part if part in HOT else "ekf"]), {}))[0])
    problem, shape = compiled.problem, compiled.filters[0][0].shape
    buffers, recipes = shape.buffers, programs.filter_recipes(shape, programs.Needs())
    if part == "truth":
        buffers, recipes = truth_buffers(problem), programs.truth_recipes(problem, jumps=False)
    elif part == "statistics":
        buffers = score_buffers(problem, shape.output_slots)
        recipes = {Kind.STEP: lambda stage: ScoreStage(problem, stage).score()}
    return (programs.traced_stage(buffers, recipes[kind]) for kind in (Kind.STEP, Kind.UPDATE) if kind in recipes)


def test_each_pass_can_be_printed():
    signs = {"arrays": "Product", "scalars": "fma", "llvm": "define ", "assembly": "stage:"}
    assert tuple(signs) == native.PASSES
    for after, sign in signs.items():
        assert sign in native.printed(next(hot_stages("ekf")), after)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it reads x86 mnemonics")
@pytest.mark.parametrize("part", ["truth", "statistics", *HOT])
def test_hot_loops_are_vectorized(part):
    for stage in hot_stages(part):
        text = native.printed(stage, "assembly")
        packed = re.findall(r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)pd\s", text, re.MULTILINE)
        nodes = [node for section in in_order(stage) for piece in section.pieces for node in piece]
        assert (
            len(packed) >= sum(node.level == Level.LANE and node.op in (Op.FMA, Op.ADD, Op.MUL) for node in nodes) / 2
        )
        assert not re.search(r"\b(sin|cos|exp|log|pow|fma)\b", text)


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


@pytest.mark.slow
def test_a_shared_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    environment = os.environ | {"MCFILTER_CACHE_DIR": str(tmp_path / "cache")}
    racers = [subprocess.Popen([*COMMAND, *QUICK, tmp_path / name], env=environment) for name in ("first", "second")]
    assert [racer.wait(200) for racer in racers] == [0, 0]
    stored = [path for path in (tmp_path / "cache").rglob("*") if path.suffix in (".bin", ".nbi", ".nbc")]
    assert {path.suffix for path in stored} == {".bin", ".nbi", ".nbc"}
    for path in stored:
        content, middle = path.read_bytes(), path.stat().st_size // 2
        path.write_bytes(content[:middle] + bytes(64) + content[middle + 64 :] * (path.suffix != ".nbi"))
    assert command(*QUICK, tmp_path / "damaged", env=environment).returncode == 0
    environment["MCFILTER_CACHE_DIR"] = str(stored[0] / "under a file")
    assert command(*QUICK, tmp_path / "unwritable", env=environment).returncode == 0
    for name in ("second", "damaged", "unwritable"):
        assert_same_tables(mcfilter.load(tmp_path / name), mcfilter.load(tmp_path / "first"))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it names an x86 processor")
def test_a_narrower_processor_gives_the_same_bits(tmp_path):
    narrow = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx,+fma"}
    arguments = [
        *QUICK[:-1],
        "--filter",
        "particle:particles=50",
        "--filter",
        "carleman:order=5",
        "--filter",
        "mixture",
        "--filter",
        "enkf",
        "--out",
    ]
    assert command(*arguments, tmp_path / "narrow", env=narrow).returncode == 0
    assert command(*arguments, tmp_path / "native").returncode == 0
    assert_same_tables(mcfilter.load(tmp_path / "narrow"), mcfilter.load(tmp_path / "native"))


@pytest.mark.slow
def test_a_processor_without_fused_multiply_add_is_named(tmp_path):
    done = command(*QUICK, tmp_path, env=os.environ | {"NUMBA_ENABLE_AVX": "0"})
    assert (done.returncode, "fused multiply-add" in done.stderr) == (0, platform.machine() in ("x86_64", "AMD64"))


def test_a_numba_that_lacks_what_is_needed_gets_a_message(monkeypatch):
    monkeypatch.delattr(numba.extending, "intrinsic")
    with pytest.raises(mcfilter.InputError, match=r"cannot work with Numba.*pip install"):
        check_numba()


def test_the_cache_prunes_its_oldest_code_and_nothing_else(tmp_path):
    (folder := tmp_path / ("a" * 24)).mkdir()
    (folder / "notes.txt").write_text("mine")
    for age in range(3):
        (path := folder / f"{str(age) * 64}.bin").write_bytes(bytes(600_000))
        os.utime(path, (1000 - age, 1000 - age))
    environment = os.environ | {"MCFILTER_CACHE_DIR": str(tmp_path), "MCFILTER_CACHE_MB": "1.5"}
    assert "1.8 MB" in command("cache", env=environment).stdout
    with pytest.MonkeyPatch.context() as patched:
        patched.setenv("MCFILTER_CACHE_DIR", str(tmp_path))
        prune(1_500_000)
    assert sorted(path.name[0] for path in folder.iterdir()) == ["0", "1", "n"]
    assert "Cleared 1.2 MB" in command("cache", "--clear", env=environment).stdout
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
