"""Times mcfilter against the hand-written peers of peers.cpp, and checks that both give the same answers.

Run it with OPENBLAS_NUM_THREADS=1, as `make peers` does: idle threads spin, and that would count as our time.
"""

import math
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mcfilter

SOURCE = Path(__file__).parent / "peers" / "peers.cpp"
FLAGS = ["-std=c++20", "-O3", "-march=native", "-fno-math-errno", "-DNDEBUG", "-I/usr/include/eigen3"]
FLAGS += ["-Wno-aggressive-loop-optimizations"]  # a false alarm of GCC 12 inside Eigen
STEPS = 500  # of a realization, as in peers.cpp
FIGURES = ["mae", "mse", "max_error", "mean_variance", "coverage95"]
MOST_STANDARD_ERRORS, MOST_DIFFERENCE = 4.5, 1e-8

Keys = dict[str, Any]


@dataclass(frozen=True)
class Row:
    name: str
    peer: str  # a function of peers.cpp
    study: Keys
    count: int  # realizations, or rows, in our larger run
    peer_count: int
    is_recording: bool = False


class Timing(NamedTuple):
    """Processor seconds for one step of one realization, or for one row."""

    name: str
    peer: float
    ours: float
    agrees: bool
    check: str

    @property
    def ratio(self) -> float:
        return self.peer / self.ours


def _study(model: Keys, spec: str, mean: list[Any], variances: list[float], period: float) -> Keys:
    """A fixed start admits no Cramér-Rao bound, whose cost would only blur the difference of two runs."""
    return {
        "model": model,
        "filters": [spec],
        "initial": {"mean": mean, "variances": variances, "truth": "fixed"},
        "dt": period,
        "duration": STEPS * period,
        "record_interval": STEPS * period,
        "keep_paths": 0,
        "observations": {"kind": "sampled", "interval": period},
        "scoring": {"at": "samples"},
    } | ({"scheme": "rk4"} if "drift" in model else {})


def _lorenz(states: int, spec: str) -> Keys:
    stride, variance, noise = (2, 1.0, {"noise": [0.5]}) if spec == "ekf" else (1, 0.01, {})
    model = {
        "states": [f"x[{states}]"],
        "drift": ["(x[i+1] - x[i-2])*x[i-1] - x[i] + 8"],
        "observation": [{"each": f"x[{stride}*i]", "count": states // stride}],
        "observation_noise": [1.0],
    }
    study = _study(model | noise, spec, [[2.0 + i * i % 7 for i in range(states)]], [variance], 0.05)
    if not noise:  # or all realizations would share one chaotic path, which each program rounds in its own way
        study["initial"]["truth"] = "drawn"
    return study


def turn(laned: bool = True) -> Row:
    model = {
        "states": ["x", "vx", "y", "vy", "w"],
        "definitions": {"a": "sin(w)/w", "b": "(1 - cos(w))/w"},
        "transition": ["x + a*vx - b*vy", "cos(w)*vx - sin(w)*vy", "y + b*vx + a*vy", "sin(w)*vx + cos(w)*vy", "w"],
        "diffusion": [[0, 0, 0], [0.02, 0, 0], [0, 0, 0], [0, 0.02, 0], [0, 0, 0.0005]],
        "observation": ["sqrt(x^2 + y^2)", "atan2(y, x)"],
        "observation_noise": [5.0**2, 0.002**2],
        "observed_angles": [1],
    }
    study = _study(model, "ekf", [3000.0, 3.0, 2000.0, 0.0, 0.02], [25.0, 0.01, 25.0, 0.01, 1e-6], 1.0)
    if laned:
        return Row("turn EKF, 5 states, hand-laned", "turn_lanes", study, 8192, 8192)
    return Row("turn EKF, 5 states, plain Eigen", "turn_eigen", study, 8192, 2048)


def _blocks(realizations: float) -> int:
    """Whole blocks in both runs, so that no lane is idle."""
    return 256 * max(1, round(realizations / 256))


def lorenz_ekf(states: int) -> Row:
    count = _blocks(150_000 / states**2)
    name = f"Lorenz-96 EKF, {states} states, tuned Eigen"
    return Row(name, f"lorenz_ekf<{states}>", _lorenz(states, "ekf"), count, count // 2)


def lorenz_etkf(states: int = 40, members: int = 28, iterated: bool = False) -> Row:
    name = f"ETKF, {states} states, Eigen's {'products' if iterated else 'eigensolver'}"
    study = _lorenz(states, f"etkf:members={members},inflation=1.04")
    return Row(name, f"lorenz_etkf<{states},{members},{int(iterated)}>", study, 64, 16)


def lorenz_enkf(states: int = 40, members: int = 40) -> Row:
    study = _lorenz(states, f"enkf:members={members},inflation=1.08")
    return Row(f"EnKF, {states} states, Eigen", f"lorenz_enkf<{states},{members}>", study, 64, 24)


def growth(particles: int = 1000) -> Row:
    model = {
        "states": ["x"],
        "transition": ["x/2 + 25*x/(1 + x^2) + 8*cos(1.2*t)"],
        "noise": [1.0],
        "observation": ["x^2/20"],
        "observation_noise": [1.0],
    }
    study = _study(model, f"particle:particles={particles}", [0.1], [1.0], 1.0)
    return Row(f"growth, {particles:,} particles, hand-laned", f"growth_particles<{particles}>", study, 128, 96)


def recording(states: int, rows: int = 100_000) -> Row:
    """Of a pendulum for 2 states, and otherwise of Lorenz-96."""
    pendulum = {
        "states": ["angle", "rate"],
        "drift": ["rate", "-9.81*sin(angle) - 0.5*rate"],
        "diffusion": [[0], [0.5]],
        "observation": ["sin(angle)"],
        "observation_noise": [0.25**2],
    }
    if states == 2:
        peer, study = "PendulumEkf", _study(pendulum, "ekf", [1.5, 0.0], [0.1, 0.1], 0.01) | {"scheme": "euler"}
    else:
        peer, study = f"LorenzEkf<{states}>", _lorenz(states, "ekf")
    return Row(
        f"recording, {states} states, tuned Eigen", f"recording<{peer}>", study | {"start": 0.0}, rows, rows, True
    )


def build(row: Row, folder: Path) -> Path:
    program = folder / "".join(letter if letter.isalnum() else "_" for letter in row.peer)
    subprocess.run(["g++", *FLAGS, f"-DPEER={row.peer}", SOURCE, "-o", program], check=True)
    return program


def run_peer(row: Row, program: Path) -> tuple[float, np.ndarray]:
    """Its processor time, and its results."""
    file = program.with_suffix(".results")
    done = subprocess.run([program, str(row.peer_count), file], check=True, stdout=subprocess.PIPE)
    return float(done.stdout), np.fromfile(file)


def run_ours(row: Row, count: int, frame: pd.DataFrame | None = None) -> tuple[float, pd.DataFrame]:
    """Our processor time, and the table of realizations or of estimates."""
    study = mcfilter.Study(**row.study)
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        if frame is not None:
            estimates = mcfilter.filter_recording(study, frame.iloc[:count])
            return time.process_time() - began, estimates
        results = mcfilter.run(study, realizations=count, threads=1, report=False, step_check=False)
        return time.process_time() - began, results.realizations


def _sizes(row: Row) -> tuple[int, int]:
    return max(32, row.count // 8), row.count


def _marginal(row: Row, rounds: Sequence[Sequence[float]]) -> float:
    (small, large), (short, long) = _sizes(row), np.min(rounds, axis=0)
    return float(long - short) / (large - small) / (1 if row.is_recording else STEPS)


def our_costs(rows: Sequence[Row], rounds: int = 3) -> list[float]:
    """Our marginal time for a step of each Monte Carlo row, with no peer. The first round compiles."""
    times = [[[run_ours(row, size)[0] for size in _sizes(row)] for row in rows] for _ in range(1 + rounds)]
    return [_marginal(row, own) for row, own in zip(rows, zip(*times, strict=True), strict=True)]


def samples(row: Row, results: np.ndarray) -> pd.DataFrame:
    sensor = row.study["model"]["observation"][0]
    sensors = sensor["count"] if isinstance(sensor, dict) else 1
    frame = pd.DataFrame(results[: row.count * sensors].reshape(row.count, sensors)).add_prefix("z")
    frame.insert(0, "time", np.arange(1, row.count + 1) * row.study["dt"])
    return frame


def _check_recording(row: Row, ours: pd.DataFrame, results: np.ndarray) -> tuple[bool, str]:
    by_state = np.stack([own[["estimate", "variance"]] for _, own in ours.groupby("state", sort=False, observed=True)])
    found = np.append(by_state.transpose(1, 2, 0), ours.attrs["log_likelihood"]["ekf"])
    worst = np.max(np.abs(results[-len(found) :] - found) / np.maximum(1, np.abs(found)))
    return bool(worst <= MOST_DIFFERENCE), f"differ by {worst:.0e}"


def _check_study(row: Row, ours: pd.DataFrame, results: np.ndarray) -> tuple[bool, str]:
    """Each of the five figures, as a mean over the states, must agree within Monte Carlo error."""
    own = ours.groupby("realization")[FIGURES].mean().to_numpy()
    peer = results.reshape(row.peer_count, -1, len(FIGURES)).mean(axis=1)
    error = np.sqrt(own.var(axis=0, ddof=1) / len(own) + peer.var(axis=0, ddof=1) / len(peer))
    worst = np.max(np.abs(own.mean(axis=0) - peer.mean(axis=0)) / error)
    rmse = [math.sqrt(each[:, FIGURES.index("mse")].mean()) for each in (peer, own)]
    return bool(worst <= MOST_STANDARD_ERRORS), f"RMSE {rmse[0]:.4f}, ours {rmse[1]:.4f}; worst {worst:.1f} s.e."


def measure(row: Row, program: Path, rounds: int = 3) -> Timing:
    """The best of interleaved rounds, after a run that compiles."""
    seconds, results = run_peer(row, program)
    frame = samples(row, results) if row.is_recording else None
    run_ours(row, _sizes(row)[0], frame)
    times = []
    for _ in range(rounds):
        (short, _), (long, table) = (run_ours(row, size, frame) for size in _sizes(row))
        times.append((short, long))
        seconds = min(seconds, run_peer(row, program)[0])
    check = (_check_recording if row.is_recording else _check_study)(row, table, results)
    return Timing(
        row.name, seconds / row.peer_count / (1 if row.is_recording else STEPS), _marginal(row, times), *check
    )


def compare(rows: Sequence[Row], rounds: int = 3) -> list[Timing]:
    with tempfile.TemporaryDirectory() as folder:
        with ThreadPoolExecutor(2) as pool:  # all are built before anything is timed
            programs = list(pool.map(lambda row: build(row, Path(folder)), rows))
        return [measure(row, program, rounds) for row, program in zip(rows, programs, strict=True)]


def lacking() -> str | None:
    """Why the peers cannot be built here."""
    if not shutil.which("g++"):
        return "there is no g++"
    probe = "#include <Eigen/Dense>\n#if !defined(__AVX2__) || __GNUC__ < 12\n#error\n#endif\n"
    if subprocess.run(["g++", *FLAGS, "-E", "-xc++", "-"], input=probe, text=True, capture_output=True).returncode:
        return "they need g++ 12 or later, Eigen 3 (Debian's libeigen3-dev) and a processor with AVX2"
    return None


def main(words: Sequence[str]) -> int:
    if reason := lacking():
        print(f"The C++ peers are skipped: {reason}.")
        return 0
    rows = [turn(), turn(laned=False), lorenz_ekf(6), lorenz_ekf(14), lorenz_ekf(16)]
    rows += [lorenz_etkf(), lorenz_etkf(iterated=True)]
    rows += [lorenz_enkf(), growth(), recording(2), recording(6), recording(16)]
    timings = compare([row for row in rows if all(word.lower() in row.name.lower() for word in words)])
    print(f"{'for a step or a row':<40}{'peer, ns':>10}{'ours, ns':>10}{'peer/ours':>11}  check")
    for each in timings:
        figures = f"{each.peer * 1e9:>10,.0f}{each.ours * 1e9:>10,.0f}{each.ratio:>11.2f}"
        print(f"{each.name:<40}{figures}  {each.check}{'' if each.agrees else '  DISAGREES'}")
    return 0 if all(each.agrees for each in timings) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
