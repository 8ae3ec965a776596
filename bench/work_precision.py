"""Discretization error against time, on shared Brownian paths. Usage: python -m bench.work_precision FOLDER"""

import sys
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns

import mcfilter
from bench import ours
from mcfilter.report.style import INK, Look, log_axis, saved, themed

FINEST = 0.04 / 128
SUBSTEPS = (128, 64, 32, 16, 8, 4)
REALIZATIONS, KEPT = 4096, 512
ERRORS = {
    "path_error": "RMS error of the true delta [% of the EKF's RMSE]",
    "summary_error": "largest shift in MAE, RMSE or mean variance [%]",
}


def _study(scheme: str, substeps: int, **keys: object) -> mcfilter.Study:
    return ours.study(
        "ekf", "carleman", scheme=scheme, dt=FINEST * substeps, realizations=REALIZATIONS, record_interval=0.04, **keys
    )


def _seconds(study: mcfilter.Study) -> float:
    return min(timeit.repeat(lambda: mcfilter.run(study), number=1, repeat=4))


def measure() -> pd.DataFrame:
    exact, rows = mcfilter.run(_study("heun", 1, keep_paths=KEPT)), []
    figures, is_delta = ["mae", "rmse", "mean_variance"], exact.paths.state == "delta"
    for scheme in ("euler", "heun"):
        for substeps in SUBSTEPS:
            coarse = mcfilter.run(_study(scheme, substeps, keep_paths=KEPT, noise_substeps=substeps))
            gaps = (coarse.paths.truth - exact.paths.truth)[is_delta]
            rows.append(
                {
                    "scheme": scheme,
                    "dt": FINEST * substeps,
                    "seconds": _seconds(_study(scheme, substeps)),
                    "path_error": 100 * np.sqrt((gaps**2).mean()) / exact.summary.rmse[0],
                    "summary_error": 100 * (coarse.summary[figures] / exact.summary[figures] - 1).abs().max(axis=None),
                }
            )
    return pd.DataFrame(rows)


def figure(table: pd.DataFrame) -> bytes:
    with themed():
        drawn, grid = Look().panels(
            "Work and precision on set 1; labels are the step in seconds", 2, 2, {}, 2.8, right=0.4
        )
        for axes, (column, label) in zip(grid, ERRORS.items(), strict=True):
            look = {"hue": "scheme", "style": "scheme", "markers": True, "palette": ["#0072B2", "#D55E00"]}
            sns.lineplot(table, x="seconds", y=column, sort=False, ax=axes, **look)
            for row in table.itertuples():
                axes.annotate(f"{row.dt:g}", (row.seconds, getattr(row, column)), (4, 4), textcoords="offset points")
            axes.axhline(1, color=INK, linewidth=1)
            axes.set(xlabel=f"time for {REALIZATIONS:,} realizations of ekf and carleman [s]", ylabel=label)
            log_axis(axes, "x")
            log_axis(axes, "y")
        return saved(drawn, "png")


def main(folder: Path) -> None:
    table = measure()
    folder.mkdir(parents=True, exist_ok=True)
    table.to_parquet(folder / "work-precision.parquet")
    (folder / "work-precision.png").write_bytes(figure(table))
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
