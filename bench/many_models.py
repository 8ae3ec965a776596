"""Memory in use as one process runs many different models. It should be level once the stores of programs are full.

python -m bench.many_models 2000
"""

import argparse
import gc
import os
import resource
import sys
import tempfile
import time

import mcfilter


def pendulum(damping: float) -> mcfilter.Study:
    """The damping is written into the equations, so each value gives a model with machine code of its own."""
    model = {
        "states": ["x", "v"],
        "drift": ["v", f"-sin(x) - {damping}*v"],
        "noise": [0.0, 0.3],
        "observation": ["sin(x)"],
        "observation_noise": [0.1],
    }
    initial = {"mean": [1.0, 0.0], "variances": [0.1, 0.1]}
    return mcfilter.Study(model=model, initial=initial, duration=1.0, dt=0.05, filters=["ekf", "ukf"], step_check=False)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2**20 if sys.platform == "darwin" else peak / 2**10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int, nargs="?", default=2000, help="how many models to run")
    parser.add_argument("--every", type=int, default=100, help="how many models to run between two printed lines")
    arguments = parser.parse_args()
    print(f"{'models':>7} {'peak MB':>8} {'CPU s':>7}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MCFILTER_CACHE_DIR"] = folder  # so that every model is compiled, and none is merely loaded
        for count in range(1, arguments.models + 1):
            mcfilter.run(pendulum(count / (2 * arguments.models)), realizations=16)
            if count % arguments.every == 0 or count == arguments.models:
                gc.collect()
                print(f"{count:>7} {peak_megabytes():>8.1f} {time.process_time():>7.0f}", flush=True)


if __name__ == "__main__":
    main()
