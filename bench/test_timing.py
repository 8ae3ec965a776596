"""pytest-benchmark timings. Each asserts that the timed code gave the right answer, and nothing about its speed."""

from functools import cache, reduce

import numpy as np
import pytest

from bench import ours, peak
from bench.conftest import PRODUCT_SIZES
from bench.peers import bootstrap, lifted, scalar_numba, swing
from mcfilter.compiler.direct import Vectorized
from mcfilter.compiler.slots import WIDTH
from mcfilter.engine.compiled import CompiledCase
from mcfilter.kernels import records
from mcfilter.kernels.programs import Kind
from mcfilter.kernels.wiring import Pointer, Wiring
from mcfilter.maths import iterate
from mcfilter.study.plan import expand, outline

FILTERS = {"ekf": ("ekf",), "carleman": ("ekf", "carleman"), "particle": (f"particle:particles={bootstrap.PARTICLES}",)}
PROGRAMS = {
    "ekf": (65536, lambda: ours.program(*FILTERS["ekf"])),
    "ekf numba": (8192, lambda: scalar_numba.program(False)),
    "carleman": (32768, lambda: ours.program(*FILTERS["carleman"])),
    "carleman, one thread": (16384, lambda: ours.program(*FILTERS["carleman"], threads=1)),
    "carleman numba": (4096, lambda: scalar_numba.program(True)),
    "carleman numba, np.random": (4096, lambda: scalar_numba.program(True, default_generator=True)),
    "particle": (128, lambda: ours.program(*FILTERS["particle"])),
    "particle numba": (32, lambda: bootstrap.with_numba()),
    "particle numba, np.random": (16, lambda: bootstrap.with_numba(default_generator=True)),
    "particle numpy": (16, lambda: bootstrap.with_numpy),
}


@cache
def reference(work):
    return ours.program(*FILTERS[work])(512 if work == "particle" else 20_000)


@pytest.mark.parametrize("name", PROGRAMS)
def test_study(name, timed):
    realizations, make = PROGRAMS[name]
    program = make()
    scores = timed(name, lambda: program(realizations), realizations)
    ours.check_agreement(name, scores, reference(name.split()[0].strip(",")))


def test_lifted_step(timed):
    compiled = CompiledCase(expand(outline(ours.study("carleman"), {}))[0])
    (program, rows), wiring, stop = compiled.filters[0], Wiring(records.BLOCK), np.zeros(1, np.int64)
    slots = {"state": len(program.shape.slots["all"]), "source": len(compiled.problem.frame["all"])}
    memory = {name: wiring.zeros(records.BLOCK * size) for name, size in slots.items()}
    memory |= {"constants": rows, "target": (output := wiring.zeros(records.BLOCK * program.shape.output_slots))}
    stages = {kind: program.passes[0][kind] for kind in (Kind.START, Kind.STEP)}
    wiring.routine(0)
    wiring.forward(program, stages, {name: Pointer.into(own) for name, own in memory.items()})
    loop, flops = wiring.finished(), stages[Kind.STEP].work.flops * records.BLOCK * swing.STEPS
    timed("lifted step", lambda: loop.run(compiled.schedule.segments, stop), flops, rounds=500)
    belief = reduce(lifted.straight_step(), [0.0] * swing.STEPS, lifted.PRIOR)
    np.testing.assert_allclose(output[::WIDTH][compiled.problem.estimate["mean"]], belief[:2], rtol=1e-9)


@pytest.mark.parametrize("size", PRODUCT_SIZES)
def test_product(size, timed):
    """A chain of products, as in a filter's step, so that the operands are in the cache and the call costs little."""
    left, right = np.random.default_rng(1).normal(0, size**-0.5, (2, WIDTH, size, size))
    links = max(1, 40_000_000 // size**3 // WIDTH)

    def chain(_stage, first, factor):
        return iterate(lambda held: (True, held @ factor), [first], most=links)[1:]

    compiled = Vectorized(chain, (size, size), (size, size))
    orthogonal = np.linalg.qr(right)[0]
    timed(f"product {size}", compiled.prepared(left, orthogonal), 2 * size**3 * links * WIDTH, rounds=50)
    np.testing.assert_allclose(
        compiled(left, orthogonal)[0], left @ np.linalg.matrix_power(orthogonal, links), atol=1e-9
    )


def test_peak(timed):
    loop, flops = peak.multiply_adds()
    assert timed("peak", loop, flops, rounds=50) == 1.0  # the fixed point of x/2 + 1/2
