"""Time mcfilter and its peers on the same work, interleaved. Usage: python -m bench.compare_peers FOLDER"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import seaborn as sns

from bench import ours
from bench.peers import diffrax_vmap, jax_scan, lanewise_numba, numpy_arrays, scalar_numba, sdeint_filterpy, swing
from mcfilter.report.style import Look, log_axis, saved, themed
from mcfilter.tables.metadata import processor_name

ROUNDS = 5
OURS = "mcfilter"
TRUTH, EKF, BOTH = "truth", "truth + ekf", "truth + ekf + carleman"
GENERATORS = ("threefry2x32", "rbg", "unsafe_rbg")


class Entry(NamedTuple):
    work: str
    tool: str
    variant: str
    realizations: int  # enough for about a second
    program: swing.Program

    def timed(self) -> tuple[float, swing.Scores]:
        began = time.perf_counter()
        scores = self.program(self.realizations)
        return time.perf_counter() - began, scores

    def nanoseconds(self, seconds: float) -> float:
        return 1e9 * seconds / (self.realizations * swing.STEPS)


def entries() -> Iterator[Entry]:
    yield Entry(EKF, OURS, "", 65536, ours.program("ekf"))
    yield Entry(BOTH, OURS, "", 32768, ours.program("ekf", "carleman"))
    yield Entry(TRUTH, OURS, "", 65536, ours.program("still"))
    for work in (EKF, BOTH):
        yield Entry(work, "scalar Numba", "SFC64", 8192, scalar_numba.program(work == BOTH))
        yield Entry(work, "scalar Numba, np.random", "", 4096, scalar_numba.program(work == BOTH, True))
        yield Entry(work, "lane-wise Numba", "72 lanes", 72 * 128, lanewise_numba.program(work == BOTH, 72))
    for work, form, batch in ((EKF, None, 512), (EKF, None, 2048), (BOTH, "matrix", 256), (BOTH, "straight", 512)):
        yield Entry(
            work, "JAX, NumPy's normals", f"{form or 'ekf'}, batch {batch}", 4096, jax_scan.fed_program(form, batch)
        )
    for batch in (2048, 4096, 8192):
        yield Entry(EKF, "NumPy", f"batch {batch}", 2 * batch, numpy_arrays.program(None, batch))
    for form, batch in (("straight", 4096), ("matrix", 512), ("matrix", 1024)):
        yield Entry(BOTH, "NumPy", f"{form}, batch {batch}", 2 * batch, numpy_arrays.program(form, batch))
    for generator in GENERATORS:
        yield Entry(EKF, "JAX", f"{generator}, batch 2048", 4096, jax_scan.program(None, 2048, generator))
        yield Entry(BOTH, "JAX", f"{generator}, matrix, batch 256", 1024, jax_scan.program("matrix", 256, generator))
        yield Entry(TRUTH, "diffrax", f"{generator}, batch 512", 4096, diffrax_vmap.program(512, generator))
    yield Entry(
        BOTH, "JAX", "threefry2x32, straight, batch 512", 1024, jax_scan.program("straight", 512, GENERATORS[0])
    )
    yield Entry(EKF, "sdeint + filterpy", "", 32, sdeint_filterpy.program(16))


def fastest_variants() -> list[tuple[Entry, float]]:
    """Each tool's best entry for each work, with what its first call took beyond a later one."""
    reference: dict[str, swing.Scores] = {}
    best: dict[tuple[str, str], tuple[float, Entry, float]] = {}
    for entry in entries():
        first, scores = entry.timed()
        if entry.tool == OURS:
            reference[entry.work] = scores
        else:
            ours.check_agreement(f"{entry.tool} ({entry.variant})", scores, reference[entry.work])
        later = min(entry.timed()[0] for _ in range(2))
        print(f"{entry.work}: {entry.tool} {entry.variant}: {entry.nanoseconds(later):.1f} ns", file=sys.stderr)
        key, tried = (entry.work, entry.tool), (entry.nanoseconds(later), entry, max(first - later, 0.0))
        best[key] = min(best.get(key, tried), tried, key=lambda each: each[0])
    return [(entry, compiling) for _, entry, compiling in best.values()]


def measure() -> pd.DataFrame:
    chosen = fastest_variants()
    table = pd.DataFrame(
        (*entry[:4], number, entry.nanoseconds(entry.timed()[0]), compiling)
        for number in range(ROUNDS)
        for entry, compiling in chosen
    ).set_axis(["work", "tool", "variant", "realizations", "round", "nanoseconds", "compile_seconds"], axis=1)
    own = table[table.tool == OURS].set_index(["work", "round"]).nanoseconds.rename("own")
    return table.assign(ratio=table.nanoseconds / table.join(own, on=["work", "round"]).own, processor=processor_name())


def figure(table: pd.DataFrame) -> bytes:
    with themed():
        drawn, grid = Look().panels(f"Time on {swing.THREADS} cores of {processor_name()}", 3, 1, {}, 1.6, left=1.6)
        tools = list(table.tool.unique())
        for axes, work in zip(grid, (TRUTH, EKF, BOTH), strict=True):
            own = table[table.work == work]
            sns.stripplot(
                own, x="nanoseconds", y="tool", order=tools, color="#0072B2", jitter=False, alpha=0.5, ax=axes
            )
            for tool, rounds in own.groupby("tool"):
                place = (rounds.nanoseconds.max(), tools.index(tool))
                axes.annotate(f"{rounds.ratio.median():,.1f}x", place, (6, -3), textcoords="offset points")
            axes.set(title=work, ylabel="", xlabel="ns for each realization and step", ylim=(len(tools) - 0.5, -0.5))
            axes.set_yticks(range(len(tools)), tools)
            axes.set_xlim(table.nanoseconds.min() / 2, table.nanoseconds.max() * 12)
            log_axis(axes, "x")
        return saved(drawn, "png")


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MCFILTER_CACHE_DIR"] = empty  # so that our compile time is measured too
        table = measure()
    folder.mkdir(parents=True, exist_ok=True)
    table.to_parquet(folder / "peers.parquet")
    (folder / "peers.png").write_bytes(figure(table))
    medians = table.groupby(["work", "tool", "variant"])[["nanoseconds", "ratio", "compile_seconds"]].median()
    print(f"Medians of {ROUNDS} rounds on {processor_name()}", medians.round(1).to_string(), sep="\n")
    print(f"Tables and figures: {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
