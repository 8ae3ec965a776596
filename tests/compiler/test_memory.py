"""Machine code and traces are freed once nothing uses them, and not before."""

import gc
import weakref

import numpy as np
import pandas as pd

import mcfilter
from mcfilter.compiler import native
from mcfilter.compiler.direct import Vectorized
from mcfilter.engine import array_model
from mcfilter.filters import registry
from mcfilter.kernels.programs import forget_programs
from mcfilter.verifying.generated.array_ekf import ArrayEkf

RECORDING = pd.DataFrame({"time": [1.0, 2.0, 3.0], "x": [0.3, -0.2, 0.5]})


def autoregression(factor):
    model = {
        "states": ["x"],
        "transition": [f"{factor}*x"],
        "noise": [1.0],
        "observation": ["x"],
        "observation_noise": ["r"],
    }
    initial = {"mean": [0.0], "variances": [1.0]}
    return mcfilter.Study(model=model, parameters={"r": 0.5}, initial=initial, dt=1.0, start=0.0, filters=["ekf"])


def kalman(factor):
    """The last mean, and the log-likelihood of the recording."""
    mean = 0.0
    variance = 1.0
    log_likelihood = 0.0
    for sample in RECORDING.x:
        mean *= factor
        variance = factor**2 * variance + 1.0
        spread = variance + 0.5
        log_likelihood -= ((sample - mean) ** 2 / spread + np.log(2 * np.pi * spread)) / 2
        mean += variance / spread * (sample - mean)
        variance *= 0.5 / spread
    return mean, log_likelihood


def watch_engines(monkeypatch):
    """The list fills with a weak reference to the owner of each piece of code that is loaded."""
    engines = []
    link = native._link

    def watched(objects):
        engine = link(objects)
        engines.append(weakref.ref(engine))
        return engine

    monkeypatch.setattr(native, "_link", watched)
    return engines


def empty_the_stores():
    forget_programs()
    array_model._compiled.cache_clear()
    Vectorized(lambda stage, x: [x], (1,))  # the latest trace is kept until there is another
    gc.collect()
    gc.collect()


def test_a_trace_is_freed_once_it_is_compiled():
    traces = []

    def function(stage, x):
        traces.append(weakref.ref(stage.trace))
        return [np.outer(x, x) @ x]

    compiled = Vectorized(function, (3,))
    empty_the_stores()
    assert traces[0]() is None
    np.testing.assert_allclose(compiled([[1.0, 2.0, 3.0]])[0], [[14.0, 28.0, 42.0]])


def test_code_lasts_as_long_as_its_address(monkeypatch):
    engines = watch_engines(monkeypatch)
    address = Vectorized(lambda stage, x: [x * 0.8125], (1,)).native.address
    empty_the_stores()
    assert engines[0]() is not None
    del address
    assert engines[0]() is None


def test_a_live_filter_and_a_likelihood_outlast_the_stores(monkeypatch):
    engines = watch_engines(monkeypatch)
    live = mcfilter.online(autoregression(0.8125))
    function = mcfilter.likelihood(autoregression(0.8125), RECORDING, ["r"])
    empty_the_stores()
    for time, sample in RECORDING.to_numpy():
        estimate = live.step(time, [sample])
    mean, log_likelihood = kalman(0.8125)
    np.testing.assert_allclose(estimate.mean, [mean])
    np.testing.assert_allclose(function([0.5]), log_likelihood)

    in_use = sum(engine() is not None for engine in engines)
    del live, function
    empty_the_stores()
    assert sum(engine() is not None for engine in engines) < in_use


def test_an_array_filter_outlasts_the_stores(monkeypatch):
    class Interrupted(ArrayEkf):
        def run(self, model, data):
            super().run(model, data)
            empty_the_stores()
            return super().run(model, data)

    monkeypatch.setitem(registry._registered, "interrupted", Interrupted)
    estimates = mcfilter.filter_recording(autoregression(0.6875), RECORDING, filters=["interrupted"])
    np.testing.assert_allclose(estimates.estimate.iloc[-1], kalman(0.6875)[0])
