import ast
import re

import pytest

import mcfilter
from tests.helpers import ROOT

PACKAGE = ROOT / "mcfilter"
# Each may import those before it.
LAYERS = [
    "trace",
    "compiler",
    "model",
    "blocks",
    "filters",
    "clock",
    "readers",
    "study",
    "kernels",
    "engine",
    "checks",
    "tables",
    "report",
    "results",
    "recordings",
    "exchange",
    "tuning",
    "fitting",
    "running",
    "verifying",
    "commands",
    "cli",
]
BARRED = {
    "trace": {"numba", "llvmlite", "sympy", "pathlib"},
    "compiler": {"sympy"},
    "model": {"numba", "llvmlite", "pathlib", "mcfilter.compiler"},
    "blocks": {"numba", "pathlib", "threading", "mcfilter.compiler"},
    "filters": {"numba", "pathlib", "threading", "mcfilter.compiler"},
    "kernels": {"mcfilter.study", "mcfilter.filters.registry"},
    "report": {"mcfilter.study", "mcfilter.engine", "mcfilter.kernels", "mcfilter.filters", "mcfilter.model"},
}


def imports(layer):
    for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    barred = {f"mcfilter.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]} | BARRED.get(layer, set())
    found = list(imports(layer))
    assert found
    assert [name for name in found if any(f"{name}.".startswith(f"{each}.") for each in barred)] == []


def test_the_plain_filters_share_no_code_with_the_product():
    ours = {name for name in imports("verifying/generated/plain") if name.startswith("mcfilter")}
    assert ours
    assert [name for name in ours if not name.startswith("mcfilter.verifying.generated.plain.")] == []


def test_no_text_is_ever_evaluated():
    evaluating = re.compile(r"(?<![\w.])(?<!def )(eval|exec)\(|sympify|parse_expr|lambdify")
    assert [path for path in PACKAGE.rglob("*.py") if evaluating.search(path.read_text())] == []


def test_every_public_name_resolves():
    assert all(getattr(mcfilter, name) for name in mcfilter.__all__)
