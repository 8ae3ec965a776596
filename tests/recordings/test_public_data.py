"""Two public recordings, which are not part of the project. docs/recordings.md credits them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.helpers import command


def filtered(name, column, reference_data, folder):
    recording = reference_data / f"{name}.csv"
    done = command(
        "filter", Path(__file__).parent / f"{name}.toml", recording, "--column", column, "--out", folder / "out.csv"
    )
    assert done.returncode == 0, done.stderr
    assert (folder / "out.png").exists()
    estimates = pd.read_csv(folder / "out.csv").pivot(index="time", columns=["filter", "state"], values="estimate")
    return pd.read_csv(recording), estimates.reset_index(drop=True), done.stdout


def test_the_textbooks_errors(reference_data, tmp_path):
    data, estimates, _ = filtered("textbook-pendulum", "y", reference_data, tmp_path)
    errors = [np.sqrt(np.mean((estimates[spec, "angle"] - data.true_angle) ** 2)) for spec in ("ekf", "ukf")]
    assert errors == pytest.approx([0.16830859061153763, 0.09524392125923083], abs=1e-9)


def test_the_measured_pendulum_from_its_angle_alone(reference_data, tmp_path):
    data, estimates, printed = filtered("measured-pendulum", "theta_rad", reference_data, tmp_path)
    assert estimates["ekf", "k"].iloc[-1] == pytest.approx(64.22, rel=0.01)
    assert np.sqrt(np.mean((estimates["ekf", "rate"] - data.dtheta_rad_s)[data.time_s > 1] ** 2)) < 0.05
    assert "k = 64.05" in printed
