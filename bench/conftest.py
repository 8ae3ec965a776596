"""Ends `make timing` with the ratios between its timings."""

import pytest

PRODUCT_SIZES = (12, 28, 40, 64, 100)
# What is said, the slower and the faster timing, and the target.
RATIOS = [
    ("truth + ekf, against scalar Numba", "ekf numba", "ekf", "12 or more"),
    ("truth + ekf + carleman, against scalar Numba", "carleman numba", "carleman", "4 or more; then 6"),
    ("the same, against scalar Numba with np.random", "carleman numba, np.random", "carleman", "4 or more; then 6"),
    ("particle, against scalar Numba", "particle numba", "particle", "5 or more"),
    ("the same, against scalar Numba with np.random", "particle numba, np.random", "particle", "5 or more"),
    ("particle, against NumPy", "particle numpy", "particle", "5 or more"),
    ("two threads against one", "carleman, one thread", "carleman", "1.8 or more"),
    ("lifted step's share of the multiply-add peak", "peak", "lifted step", "0.5 or more"),
    *((f"a {n} by {n} product's share of that peak", "peak", f"product {n}", "0.5 or more") for n in PRODUCT_SIZES),
]
_seconds: dict[str, float] = {}


@pytest.fixture
def timed(benchmark):
    """Times a call, and keeps its best time for each unit of work under a name."""

    def run(name, function, units, rounds=9):
        result = benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)
        if benchmark.stats:
            _seconds[name] = benchmark.extra_info["seconds_for_each_unit"] = benchmark.stats.stats.min / units
        return result

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios of the best times")
    for label, slower, faster, target in RATIOS:
        if slower in _seconds and faster in _seconds:
            terminalreporter.line(f"{label:<48}{_seconds[slower] / _seconds[faster]:6.2f}   target {target}")
