"""A result folder says how to repeat its run."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import mcfilter
from mcfilter.cli import app
from mcfilter.filters import registry
from mcfilter.report import page
from mcfilter.report.rerun import rerun_notes

STUDY = """
duration = 5
realizations = 8
initial = { mean = [0], variances = [1] }
model = { states = ["x"], transition = ["x/2"], noise = [0.5], observation = ["x"], observation_noise = [0.3] }
"""
PLUGIN = """
import mcfilter
from mcfilter.filters.ekf import Ekf

mcfilter.register_filter("mine", Ekf)
"""


@pytest.fixture(autouse=True)
def in_a_new_process(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_registered", dict(registry.BUILT_IN))
    monkeypatch.setattr(page, "shown_plans", lambda *_: ([], ["x"], 0))  # the figures take long, and play no part
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(STUDY)


def invoke(*arguments):
    CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_command_on_the_page_repeats_the_run(tmp_path, monkeypatch):
    plugin = "it's  $(my) & own.py"
    name = "<b>theirs; $HOME"
    (tmp_path / plugin).write_text(PLUGIN)
    np.savez("their file.npz", estimate=np.nan_to_num(mcfilter.simulate("small.toml").observations))
    flags = ["--plugin", plugin, "--estimates", f"{name}=their file.npz", "--uncompiled"]
    invoke("run", "small.toml", "--filter", "mine", "--out", "results/first", *flags)

    text = (tmp_path / "results/first/report.html").read_text("utf-8")
    assert "<b>theirs" not in text
    words = shlex.split(html.unescape(re.search("To repeat it.*?<code>(.*?)</code>", text)[1]))
    assert words[5:] == ["--plugin", f"../../{plugin}", "--estimates", f"{name}=../../their file.npz", "--uncompiled"]

    monkeypatch.chdir("results/first")
    del registry._registered["mine"]
    with pytest.raises(mcfilter.InputError, match=r"unknown filter 'mine'.*add --plugin FILE"):
        invoke("run", "study.toml", "--out", "again")
    invoke(*words[1:])
    pd.testing.assert_frame_equal(mcfilter.load("again").summary, mcfilter.load(".").summary)


def test_what_only_a_python_program_held_is_named():
    mcfilter.register_filter("mine", registry.BUILT_IN["ekf"])
    estimates = {"held": (np.nan_to_num(mcfilter.simulate("small.toml").observations), None)}
    results = mcfilter.run("small.toml", filters=["ekf", "mine"], estimates=estimates, out="first", report=False)
    of_filter, of_estimates = rerun_notes(results.metadata["rerun"])
    assert "'mine': add --plugin" in of_filter
    assert "'held': save them" in of_estimates
    assert "rerun" not in mcfilter.run("small.toml", filters=["ekf"], out="plain", report=False).metadata
