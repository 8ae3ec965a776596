"""Results in which one rounding, or one wrong claim about a matrix's structure, would be a large error."""

import numpy as np
import pytest

from mcfilter.compiler.direct import Vectorized
from mcfilter.trace.control import iterate
from mcfilter.trace.linalg import symmetrized

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
EDGES = np.array([0.0, 1.0, -1.0, 0.1, -0.3, 49.0, 1e-300, 1e22, np.inf, -np.inf, np.nan])


def compiled(function, *arrays):
    return Vectorized(lambda _, *inputs: function(*inputs), *(array.shape[1:] for array in arrays))(*arrays)


def test_jumps_fall_where_numpys_do():
    def jumps(x):
        by_constants = [x // 49, x % 49, x // 0.1, x % -0.1, np.fmod(x, 0.7), x / 49 >= 1, x / 49 == 2]
        after_arithmetic = [np.floor(x / 49), np.ceil(x * 0.1 * 3), np.rint(x / 98 + 1), (x / 49).astype(int)]
        return [*by_constants, *after_arithmetic, np.floor(x * 0.1 - 3), np.round(x / 7, 2)]

    values = np.concatenate([np.arange(-500.0, 500), np.arange(-500, 500) / 10, 49.0 * np.arange(500)])
    np.testing.assert_array_equal(compiled(jumps, values), jumps(values))


def test_remainders_and_quotients_of_any_two_numbers():
    def both(top, bottom):
        return [top % bottom, np.fmod(top, bottom), top // bottom]

    top, bottom = (grid.ravel() for grid in np.meshgrid(EDGES[EDGES != 1e-300], EDGES[EDGES != 1e-300]))
    np.testing.assert_array_equal(compiled(both, top, bottom), both(top, bottom))


def test_logarithms_and_roots_are_exact_at_powers():
    decades, doublings = np.arange(-307, 309), np.arange(-1074, 1024)
    tens = np.array([float(f"1e{decade}") for decade in decades])
    np.testing.assert_array_equal(compiled(lambda x: [np.log10(x)], tens)[0], decades)
    found = compiled(lambda x, k: [np.log2(x), np.exp2(k), 2.0**k], np.ldexp(1.0, doublings), doublings * 1.0)
    np.testing.assert_array_equal(found, [doublings, np.ldexp(1.0, doublings), np.ldexp(1.0, doublings)])
    whole = np.arange(-22.0, 23)
    found = compiled(lambda k: [10**k, np.cbrt(k**3)], whole)
    np.testing.assert_array_equal(found, [[float(f"1e{k:.0f}") for k in whole], whole])


@pytest.mark.parametrize("name", ["arcsinh", "arccosh", "arctanh", "log10", "log2", "exp2", "cbrt"])
def test_functions_equal_numpy_over_every_float(name):
    random = np.random.default_rng(1)
    sizes = random.choice([-1, 1], 20_000) * 10.0 ** random.uniform(-300, 308, 20_000)
    values = np.concatenate([sizes, random.uniform(-2, 2, 5000), 1 + 10.0 ** random.uniform(-16, 0, 1000), EDGES])
    function = getattr(np, name)
    np.testing.assert_allclose(
        compiled(lambda x: [function(x)], values)[0], function(values), rtol=2e-15, atol=1e-323, equal_nan=True
    )


def test_hypot_neither_overflows_nor_underflows():
    first, second = (grid.ravel() for grid in np.meshgrid([*EDGES, 1e300], [*EDGES, 1e300]))
    np.testing.assert_allclose(
        compiled(lambda *x: [np.hypot(*x)], first, second)[0], np.hypot(first, second), 1e-15, equal_nan=True
    )


def test_a_loop_keeps_the_types_of_its_values():
    def looped(x):
        def step(mask, count, total):
            return total < 9, mask + (x > count), count + 1, total + x.astype(int).sum() * 0.75 + total.astype(int)

        return iterate(step, [x > 5, np.int64(0), np.int64(0)], most=4)

    values = np.array([[0.5, 2.5, 6.0], [1.5, 0.2, 0.1]])
    for lane, found in enumerate(zip(*compiled(looped, values), strict=True)):
        for part, due in zip(found, looped(values[lane]), strict=True):
            np.testing.assert_array_equal(part, due)


STRUCTURED = {
    "symmetric": lambda a: symmetrized(a),
    "product": lambda a: a @ a.T,
    "lower": np.tril,
    "upper": np.triu,
    "diagonal": lambda a: np.diag(a[0]),
}


@pytest.mark.parametrize("size", [5, 12])
@pytest.mark.parametrize("structure", STRUCTURED)
def test_random_slices_of_structured_matrices(structure, size):
    """A block keeps its matrix's symmetry only if it lies on the diagonal."""
    random = np.random.default_rng(size)

    def random_slice(length, step):
        first = random.integers(size - abs(step) * (length - 1))
        entries = range(first, first + abs(step) * length, abs(step))[:: np.sign(step)]
        return slice(entries[0], entries[-1] + step if entries[-1] + step >= 0 else None, step)

    keys = []
    for _ in range(10):
        keys.append(tuple(random_slice(length, 1) for length in [random.integers(2, size)] * 2))
        keys.append(tuple(random_slice(random.integers(2, 4), random.choice([-2, -1, 1, 2])) for _ in range(2)))

    def blocks(a):
        matrix = STRUCTURED[structure](a)
        return [part for key in keys for part in (matrix[key] * 2, matrix.T[key] @ a[0, key[1]])]

    values = random.normal(size=(2, size, size))
    for found, *dues in zip(compiled(blocks, values), *map(blocks, values), strict=True):
        np.testing.assert_allclose(found, dues, rtol=1e-12, atol=1e-12)
