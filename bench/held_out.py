"""The mixture against 2,000 particles, on models that it was not tuned on. Usage: python -m bench.held_out"""

import warnings

import numpy as np
import pandas as pd

import mcfilter
from mcfilter.notices import RunWarning

_PARTICLES = "particle:particles=2000"
_REALIZATIONS = 1024

# Each has a posterior with several modes, or one far from Gaussian.
_STUDIES = {
    "Duffing's two wells, seen squared": {
        "model": {
            "states": ["x", "v"],
            "drift": ["v", "x - x^3 - 0.25*v + 0.3*cos(t)"],
            "diffusion": [[0], [0.3]],
            "observation": ["x^2"],
            "observation_noise": [0.1],
        },
        "initial": {"mean": [0.5, 0.0], "variances": [0.25, 0.25]},
        "observations": {"kind": "sampled", "interval": 0.2},
        "dt": 0.02,
        "duration": 20.0,
    },
    "Van der Pol, seen seldom": {
        "model": {
            "states": ["x", "v"],
            "drift": ["v", "2*(1 - x^2)*v - x"],
            "diffusion": [[0], [0.5]],
            "observation": ["x"],
            "observation_noise": [1.0],
        },
        "initial": {"mean": [0.0, 0.0], "variances": [1.0, 1.0]},
        "observations": {"kind": "sampled", "interval": 1.0},
        "dt": 0.02,
        "duration": 20.0,
    },
    "the sine map": {
        "model": {
            "states": ["x"],
            "transition": ["3*sin(x)"],
            "noise": [0.25],
            "observation": ["x"],
            "observation_noise": [2.0],
        },
        "initial": {"mean": [0.0], "variances": [1.0]},
        "duration": 100.0,
    },
    "height over terrain": {
        "model": {
            "states": ["x"],
            "transition": ["x + 0.5"],
            "noise": [0.01],
            "observation": ["sin(x) + 0.5*sin(2.3*x + 1) + 0.3*sin(0.37*x)"],
            "observation_noise": [0.1],
        },
        "initial": {"mean": [0.0], "variances": [9.0]},
        "duration": 60.0,
    },
    "bearings from a weaving ship": {
        "model": {
            "states": ["x", "vx", "y", "vy"],
            "transition": ["x + vx", "vx", "y + vy", "vy"],
            "diffusion": [[0.005, 0], [0.01, 0], [0, 0.005], [0, 0.01]],
            "observation": ["atan2(y - 3*sin(0.2*t), x)"],
            "observation_noise": [1e-3],
        },
        "initial": {"mean": [20.0, 0.0, 0.0, 0.0], "variances": [25.0, 0.01, 25.0, 0.01]},
        "duration": 50.0,
    },
    "Ikeda's map": {
        "model": {
            "states": ["x", "y"],
            "definitions": {"a": "0.4 - 6/(1 + x^2 + y^2)"},
            "transition": ["1 + 0.9*(x*cos(a) - y*sin(a))", "0.9*(x*sin(a) + y*cos(a))"],
            "noise": [1e-3, 1e-3],
            "observation": ["x"],
            "observation_noise": [0.1],
        },
        "initial": {"mean": [0.5, 0.0], "variances": [0.1, 0.1]},
        "duration": 100.0,
    },
}


def compared(name: str) -> dict[str, object]:
    """Paired ratios of mean squared error to the particles', and how many times the mixture's time those take."""
    filters = [_PARTICLES, "mixture", "ukf"]  # the first is the baseline
    study = mcfilter.Study(**_STUDIES[name], filters=filters, realizations=_REALIZATIONS, step_check=False)
    board = mcfilter.run(study).leaderboard.set_index("filter")
    mixture = board.loc["mixture"]
    return {
        "model": name,
        **mixture[["mse_ratio", "mse_ratio_low", "mse_ratio_high", "rough", "diverged"]],
        "ukf_ratio": board.mse_ratio["ukf"],
        "particles_cost": board.seconds[_PARTICLES] / mixture.seconds,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", RunWarning)  # the table shows what is rough, and what diverged
    table = pd.DataFrame([compared(name) for name in _STUDIES])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    print(f"geometric mean of the mixture's ratios: {np.exp(np.log(table.mse_ratio).mean()):.3f}")
