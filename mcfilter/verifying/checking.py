"""Which benchmarks there are, and whether our figures agree with theirs."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from mcfilter.errors import InputError, located
from mcfilter.study.overrides import merged
from mcfilter.study.schema import Benchmark, Expected, checked
from mcfilter.study.source import Study, built_in, parse_toml
from mcfilter.verifying.measures import Measured, is_of_recording, measure_for, outside_files

AGREES, DISAGREES, KNOWN, SKIPPED = "agrees", "DISAGREES", "known difference", "skipped"
STANDARD_ERRORS = 3
MOST_SCATTER = 0.05  # of a figure: the most that is allowed for Monte Carlo error, unless it has a cap of its own
_Z95 = 1.959964


class Loaded(NamedTuple):
    name: str
    study: Study
    benchmark: Benchmark


def benchmark_names() -> list[str]:
    return [
        name for name, text in (built_in("studies") | built_in("benchmarks")).items() if "[benchmark" in text
    ] + list(built_in("values"))


def loaded(name: str) -> Loaded:
    study = Study.read(name)
    if text := built_in("values").get(name):
        study._keys = merged(study._keys, parse_toml(text))
    if "benchmark" not in study._keys:
        raise InputError(f"{name} expects no figures. These do: {', '.join(benchmark_names())}")
    with located(f"{name}: benchmark"):
        return Loaded(name, study, checked(Benchmark, study._keys["benchmark"]))


def _judged(figure: Expected, ours: Measured) -> dict[str, Any]:
    value, error = ours.value * figure.factor, ours.error * abs(figure.factor)
    # A source that states only its number of runs has our spread over that many.
    theirs = math.hypot(figure.error, error * math.sqrt(ours.realizations / figure.runs) if figure.runs else 0.0)
    # A faulty filter scatters more, and must not widen its own tolerance by that.
    cap = figure.cap or max(MOST_SCATTER * abs(figure.value), STANDARD_ERRORS * math.sqrt(2) * figure.error)
    allowed = figure.rounding + min(STANDARD_ERRORS * math.hypot(error, theirs), cap or math.inf)
    low, high = figure.known_range or (-math.inf, math.inf)
    is_known = figure.known_difference and math.isfinite(value) and low <= value <= high
    agrees = abs(value - figure.value) <= allowed and not figure.known_range
    notes = [figure.known_difference, f"{ours.diverged:,} diverged, and are left out" * bool(ours.diverged)]
    return {
        "ours": value,
        "ours_low": value - _Z95 * error,
        "ours_high": value + _Z95 * error,
        "published_se": theirs,
        "allowed": allowed,
        "status": KNOWN if is_known else AGREES if agrees else DISAGREES,
        "note": "; ".join(filter(None, notes)),
    }


def checked_figures(one: Loaded, data: Path | None) -> list[dict[str, Any]]:
    name, study, benchmark = one
    lacking = [each for each in outside_files(benchmark) if data is None or not (data / each).is_file()]
    reason = f"it needs {' and '.join(lacking)}, in the folder that --data or MCFILTER_REFERENCE_DATA names"
    with located(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some benchmarks are of filters that misfit
        measure = None if lacking and benchmark.grid else measure_for(study, benchmark, data or Path())
        return [
            {"benchmark": name, "case": figure.case or "", "published": figure.value}
            | figure.model_dump(include={"filter", "measure", "of", "source"})
            | (
                _judged(figure, measure(figure))
                if measure and not (lacking and is_of_recording(figure))
                else {"status": SKIPPED, "note": reason}
            )
            for figure in benchmark.expected
        ]
