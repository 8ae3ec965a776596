"""Our value of each figure that a benchmark expects: from a study, a recording or a grid case."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfilter.errors import InputError, unknown
from mcfilter.fitting.fits import fit
from mcfilter.recordings.filtering import filter_recording
from mcfilter.running import run
from mcfilter.study.grid.importing import imported
from mcfilter.study.schema import Benchmark, Expected
from mcfilter.study.source import Study, parse_toml
from mcfilter.tables.statistics import mean_and_error

_BOUND_SEEDS = range(1, 9)
_GRID_FILES = ("case", "dynamics")


class Measured(NamedTuple):
    value: float
    error: float = 0.0  # standard
    realizations: int = 1
    diverged: int = 0


Measure = Callable[[Expected], Measured]


def outside_files(benchmark: Benchmark) -> list[str]:
    return [name for name in (benchmark.recording, *map((benchmark.grid or {}).get, _GRID_FILES)) if name]


def is_of_recording(figure: Expected) -> bool:
    return figure.against is not None or figure.measure in (
        "parameter",
        "log_likelihood",
        "last_estimate",
        "fitted",
        "fitted_se",
        "fitted_log_likelihood",
    )


def measure_for(study: Study, benchmark: Benchmark, data: Path) -> Measure:
    if benchmark.grid:
        return _of_grid({key: data / own if key in _GRID_FILES else own for key, own in benchmark.grid.items()})
    simulated = _of_study(study)
    recorded = _of_recording(study, benchmark, data / benchmark.recording) if benchmark.recording else simulated
    return lambda figure: (recorded if is_of_recording(figure) else simulated)(figure)


def _where(table: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    for column, value in wanted.items():
        if value is not None:
            if value not in set(table[column]):
                raise unknown(column, value, table[column].unique())
            table = table[table[column] == value]
    return table


def _median(values: np.ndarray) -> tuple[float, float]:
    """With its standard error, from the order statistics to either side."""
    reach = 0.5 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return middle, (high - low) / 2


def _of_study(study: Study) -> Measure:
    results = cache(lambda: run(study, step_check=False))
    # A bound is a mean over true paths, and its error shows in how it varies with their seed.
    bounds = cache(
        lambda: [
            run(study, seed=seed, realizations=1, filters=["forecast"], step_check=False).bound for seed in _BOUND_SEEDS
        ]
    )

    def measure(figure: Expected) -> Measured:
        name = figure.measure
        if name in ("bound", "mean_bound"):
            series = [_where(own, case=figure.case, state=figure.of).variance.to_numpy() for own in bounds()]
            return Measured(
                *mean_and_error(np.array([own[-1] if name == "bound" else own[1:].mean() for own in series]))
            )
        keys = {"case": figure.case, "filter": figure.filter}
        counts = _where(results().summary, **keys).iloc[0]
        if name in ("rms_mean", "rmse"):
            row = _where(results().scores, **keys, group=figure.of).iloc[0]
            value, error = row[name], row[f"{name}_se"]
        elif name in ("state_rmse", "crps", "log_score"):
            row, column = _where(results().summary, **keys, state=figure.of).iloc[0], name.removeprefix("state_")
            value, error = row[column], row[f"{column}_se"]
        elif name == "lost_share":
            value = _where(results().scores, **keys, group=figure.of).lost_tracks.iloc[0] / counts.realizations
            error = math.sqrt(value * (1 - value) / counts.realizations)
        elif name == "mse_ratio_no_slip":
            row = _where(results().comparisons, **keys, state=figure.of, metric="mse").iloc[0]
            value, error = row.ratio_no_slip, (row.ratio_no_slip_high - row.ratio_no_slip_low) / (2 * 1.96)
        elif name in ("floor", "cloud_mse", "floor_ratio"):
            row = _where(results().optimum, **keys, state=figure.of).iloc[0]
            ratio = row.ratio, (row.ratio_high - row.ratio_low) / (2 * 1.96)
            value, error = {"floor": (row["floor"], row.floor_se), "cloud_mse": (row.mse, row.mse_se)}.get(name, ratio)
        elif name in ("estimate", "variance", "truth"):
            value, error = _where(results().paths, **keys, state=figure.of, realization=0)[name].iloc[-1], 0.0
        elif name in ("mae", "mse", "mean_variance", "coverage95", "max_error_median"):
            values = _where(results().realizations, **keys, state=figure.of)[name.removesuffix("_median")].dropna()
            value, error = (_median if name.endswith("median") and len(values) else mean_and_error)(values.to_numpy())
        else:
            raise InputError(f"a study has no measure {name!r}")
        return Measured(value, error if counts.realizations > 1 else 0.0, counts.realizations, counts.diverged)

    return measure


def _of_recording(study: Study, benchmark: Benchmark, path: Path) -> Measure:
    """Each case may read the file in its own way."""
    own = {case["name"]: case.get("benchmark", {}).get("reading", {}) for case in study._keys.get("cases", [])}
    filtered = cache(
        lambda case, spec: filter_recording(
            study, path, case=case, filters=spec or None, **benchmark.reading | own.get(case, {})
        )
    )

    freed = benchmark.free or [], benchmark.positive or []
    fitted = cache(lambda case, spec: fit(study, path, *freed, spec or None, case=case, **benchmark.reading))

    def measure(figure: Expected) -> Measured:
        if figure.measure.startswith("fitted"):
            result = fitted(figure.case, figure.filter)
            if figure.measure == "fitted_log_likelihood":
                return Measured(result.log_likelihood)
            return Measured(
                _where(result.parameters, parameter=figure.of).iloc[0][
                    "se" if figure.measure == "fitted_se" else "estimate"
                ]
            )
        frame = filtered(figure.case, figure.filter)
        if figure.measure == "log_likelihood":
            return Measured(frame.attrs["log_likelihood"][figure.filter])
        if figure.measure == "last_estimate":
            return Measured(_where(frame, state=figure.of).estimate.iloc[-1])
        if figure.measure == "parameter":
            spec = _where(frame, filter=figure.filter)["filter"].iloc[0]
            found = frame.attrs["parameters"][spec] | frame.attrs.get("derived", {}).get(spec, {})
            if figure.of not in found:
                raise unknown("parameter", figure.of, found)
            return Measured(found[figure.of]["estimate"])
        if figure.measure != "rmse" or figure.against not in (columns := pd.read_csv(path)):
            raise InputError("a recording's measures are parameter, and rmse against one of its columns")
        rows = _where(frame, filter=figure.filter, state=figure.of)
        errors = rows.estimate.to_numpy() - columns[figure.against].to_numpy()
        return Measured(math.sqrt(np.mean(errors[rows.time >= (figure.after or -math.inf)] ** 2)))

    return measure


def _of_grid(arguments: dict[str, Any]) -> Measure:
    text, reduction, *_ = imported(**arguments)

    @cache
    def angles(time: float) -> np.ndarray:
        quiet = {"parameters.sigma": 0.0, "initial.truth": "fixed", "duration": time}
        paths = run(
            Study(**parse_toml(text)), realizations=1, filters=["forecast"], overrides=quiet, step_check=False
        ).paths
        ends = paths.truth[paths.time == paths.time.max()].to_numpy()[: len(reduction.machines)]
        return ends - ends[0]

    def measure(figure: Expected) -> Measured:
        series: dict[str, Callable[[], Any]] = {
            "machines": lambda: [len(reduction.machines)],
            "voltage": lambda: abs(reduction.emfs),
            "mode": reduction.modes,
            "angle": lambda: angles(figure.after or 2.0),
        }
        if figure.measure not in series:
            raise unknown("measure of a grid", figure.measure, series)
        values, index = series[figure.measure](), figure.of.replace("all", "0")
        return Measured(values[int(index)] if index.isdecimal() and int(index) < len(values) else math.nan)

    return measure
