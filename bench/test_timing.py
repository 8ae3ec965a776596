"""pytest-benchmark timings. Each asserts that the timed code gave the right answer, and nothing about its speed."""

from functools import cache, reduce

import numba
import numpy as np
import pytest
from mcfilter.trace.matrices import product
from mcfilter.trace.rows import iterate

from bench import ours, peak
from bench.conftest import PRODUCT_SIZES
from bench.peers import bootstrap, lifted, scalar_numba, swing
from mcfilter.compiler.direct import Vectorized
from mcfilter.compiler.native import aligned_zeros
from mcfilter.compiler.stage import DT, WIDTH
from mcfilter.engine.compiled import CompiledCase
from mcfilter.kernels import calls, records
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


@numba.njit
def _steps(instances, clock, source):
    own = instances[0]
    for step in range(1 + swing.STEPS):
        calls.run(own, records.STEP if step else records.START, clock, 0, 0, source, own.output, records.BLOCK)


def test_lifted_step(timed):
    compiled = CompiledCase(expand(outline(ours.study("carleman"), {}))[0])
    program, constants = compiled.filters[0]
    instances, (_state, output, *_memory) = program.installed(constants, 1, records.BLOCK, 1)
    clock, silence = aligned_zeros(8), aligned_zeros(records.BLOCK * len(compiled.problem.frame["all"]))
    clock[DT] = swing.DT
    flops = program.passes[0][records.STEP].work.flops * records.BLOCK * swing.STEPS
    timed("lifted step", lambda: _steps(instances, clock.ctypes.data, silence.ctypes.data), flops, rounds=500)
    belief = reduce(lifted.straight_step(), [0.0] * swing.STEPS, lifted.PRIOR)
    np.testing.assert_allclose(output[::WIDTH][compiled.problem.estimate["mean"]], belief[:2], rtol=1e-9)


@pytest.mark.parametrize("size", PRODUCT_SIZES)
def test_product(size, timed):
    """A chain of products, as in a filter's step, so that the operands are in the cache and the call costs little."""
    left, right = np.random.default_rng(1).normal(0, size**-0.5, (2, WIDTH, size, size))
    links = max(1, 40_000_000 // size**3 // WIDTH)

    def chain(_stage, first, factor):
        return iterate(links, lambda left, held: (left - 1, left - 1, product(held, factor)), [links, first], links)[2:]

    compiled = Vectorized(chain, (size, size), (size, size), is_looped=True)
    orthogonal = np.linalg.qr(right)[0]
    timed(f"product {size}", compiled.prepared(left, orthogonal), 2 * size**3 * links * WIDTH, rounds=50)
    np.testing.assert_allclose(
        compiled(left, orthogonal)[0], left @ np.linalg.matrix_power(orthogonal, links), atol=1e-9
    )


def test_peak(timed):
    loop, flops = peak.multiply_adds()
    assert timed("peak", loop, flops, rounds=50) == 1.0  # the fixed point of x/2 + 1/2
