"""Times fits, likelihoods, live steps and the IMM beside other libraries, and checks that both sides agree.

Compiling is left out for all. A peer that is not installed is skipped.
"""

import tempfile
import timeit
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import mcfilter
from bench import compare_cpp

FITTED = {"Q": 1469.0, "H": 15099.0}


class Ratio(NamedTuple):
    name: str
    peer: float  # seconds
    ours: float
    agrees: bool


def best(call: Callable[[], object], number: int = 1) -> float:
    call()
    return min(timeit.repeat(call, number=number, repeat=7)) / number


def level_recording(rows: int) -> pd.DataFrame:
    return mcfilter.simulate_recording("nile", overrides={"duration": rows, "parameters": FITTED})[1:]


def against_statsmodels() -> Iterator[Ratio]:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    for rows in (100, 1000, 10_000):
        frame = level_recording(rows)

        def theirs(frame: pd.DataFrame = frame) -> np.ndarray:
            model = UnobservedComponents(frame.level.to_numpy(), "local level", loglikelihood_burn=0)
            model.ssm.initialize_known(np.zeros(1), np.array([[1e7]]))
            found = model.fit([1e4, 1e3], disp=False, cov_type="oim", pgtol=1e-8, factr=1e4)
            return np.append(found.params, found.bse)

        for starts in (1, 4):

            def ours(frame: pd.DataFrame = frame, starts: int = starts) -> np.ndarray:
                return mcfilter.fit("nile", frame, positive=["H", "Q"], starts=starts).parameters.estimate.to_numpy()

            name = f"local level, {rows:,} rows, {starts} of our starts; statsmodels"
            yield Ratio(name, best(theirs), best(ours), np.allclose(ours(), theirs()[:2], rtol=2e-3))


def against_dynamax() -> Iterator[Ratio]:
    """Its filter's log-likelihood and gradient, compiled by JAX, under SciPy's L-BFGS."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
    from scipy.optimize import minimize

    frame, one = level_recording(1000), jnp.eye(1)

    @jax.jit
    @jax.value_and_grad
    def loss(logarithms: jax.Array) -> jax.Array:
        H, Q = jnp.exp(logarithms)
        parameters = make_lgssm_params(jnp.zeros(1), 1e7 * one, one, Q * one, one, H * one)
        return -lgssm_filter(parameters, jnp.asarray(frame[["level"]].to_numpy())).marginal_loglik

    def theirs() -> np.ndarray:
        return np.exp(minimize(loss, np.log([1e4, 1e3]), jac=True, method="L-BFGS-B").x)

    def ours() -> np.ndarray:
        return mcfilter.fit("nile", frame, positive=["H", "Q"], starts=1).parameters.estimate.to_numpy()

    yield Ratio(
        "local level, 1,000 rows, one start; dynamax",
        best(theirs),
        best(ours),
        np.allclose(ours(), theirs(), rtol=2e-3),
    )


def against_cpp() -> Iterator[Ratio]:
    row = compare_cpp.recording(2)
    with tempfile.TemporaryDirectory() as folder:
        program = compare_cpp.build(row, Path(folder))
        seconds, results = min((compare_cpp.run_peer(row, program) for _ in range(5)), key=lambda own: own[0])
    model = row.study["model"] | {"drift": ["rate", "-k*sin(angle) - 0.5*rate"]}
    study, frame = (
        mcfilter.Study(**row.study | {"model": model, "parameters": {"k": 9.81}}),
        compare_cpp.samples(row, results),
    )
    agrees = bool(np.isclose(mcfilter.likelihood(study, frame, ["k"])([9.81]), results[-1], rtol=1e-9))
    for rows in (100, 1000, 10_000):
        function, one, many = mcfilter.likelihood(study, frame[:rows], ["k"]), np.array([9.81]), np.full((32, 1), 9.81)
        peer = seconds / row.peer_count * rows
        yield Ratio(f"one likelihood, {rows:,} rows; C++", peer, best(lambda f=function, x=one: f(x), 50), agrees)
        yield Ratio("    each of a batch of 32", peer, best(lambda f=function, x=many: f(x), 20) / 32, agrees)


def against_filterpy() -> Iterator[Ratio]:
    from filterpy.kalman import ExtendedKalmanFilter, IMMEstimator, KalmanFilter

    def turning(own: KalmanFilter, w: float) -> KalmanFilter:
        S, C, G = np.sinc(w / np.pi), w / 2 * np.sinc(w / 2 / np.pi) ** 2, np.kron(np.eye(2), [[0.25], [0.5]])
        own.F = np.array([[1, S, 0, -C], [0, np.cos(w), 0, -np.sin(w)], [0, C, 1, S], [0, np.sin(w), 0, np.cos(w)]])
        own.x, own.P = np.array([0, 100.0, 0, 0]), np.diag([400.0, 25, 400, 25])
        own.Q, own.R, own.H = G @ G.T, 400 * np.eye(2), np.eye(4)[::2]
        return own

    samples, start = mcfilter.simulate("manoeuvre", 1, overrides={"duration": 5000}).observations[0, 1:], {"start": 0}

    def their_steps() -> np.ndarray:
        own = turning(ExtendedKalmanFilter(4, 2), 0.0)
        for sample in samples:
            own.predict()
            own.update(sample, lambda _: own.H, lambda x: x[::2])
        return own.x

    lives = iter([mcfilter.online("manoeuvre", "ekf", overrides=start) for _ in range(9)])

    def our_steps() -> np.ndarray:
        live = next(lives)
        for time, sample in enumerate(samples, 1):
            mean, _ = live.step(time, sample)
        return mean

    agrees = np.allclose(our_steps(), their_steps())
    yield Ratio(
        "a live step, 4 states; filterpy", best(their_steps) / len(samples), best(our_steps) / len(samples), agrees
    )

    def their_imm() -> np.ndarray:
        bank = [turning(KalmanFilter(4, 2), w) for w in (0.0, 0.1, -0.1)]
        own = IMMEstimator(bank, [1.0, 0, 0], np.array([[0.9, 0.05, 0.05], [0.1, 0.9, 0], [0.1, 0, 0.9]]))
        for sample in samples[:100]:
            own.predict()
            own.update(sample)
        return own.x

    results = mcfilter.run("manoeuvre", filters=["ekf", "imm"], threads=1)
    ekf, imm = results.costs.seconds
    agrees = np.allclose(
        their_imm(), results.paths.query("filter == 'imm' and realization == 0 and time == 100").estimate
    )
    whole = best(lambda: mcfilter.run("manoeuvre", filters=["imm"], threads=1)) / 20_000
    yield Ratio("imm, a realization with its truth; filterpy", best(their_imm), whole, agrees)
    yield Ratio("    its own cost, with that of ekf as the peer", ekf, imm, True)


def against_particles() -> Iterator[Ratio]:
    import particles
    from particles import distributions, state_space_models

    class Ricker(state_space_models.StateSpaceModel):
        def PX0(self) -> object:
            return distributions.Normal(1.0, 0.5)

        def PX(self, t: int, xp: np.ndarray) -> object:
            return distributions.Normal(3.8 + xp - np.exp(xp), 0.3)

        def PY(self, t: int, xp: np.ndarray, x: np.ndarray) -> object:
            return distributions.Poisson(10 * np.exp(x)) if t else distributions.FlatNormal(x)

    frame = mcfilter.simulate_recording("ricker")

    def theirs() -> float:
        run = particles.SMC(
            state_space_models.Bootstrap(Ricker(), frame.y1.fillna(0).to_numpy()), N=1000, collect="off"
        )
        run.run()
        return float(run.logLt)

    ours = mcfilter.likelihood("ricker", frame, ["r"], "particle")
    agrees = abs(np.mean([theirs() for _ in range(10)]) - ours([3.8])) < 3
    yield Ratio(
        "Ricker's counts, 1,000 particles; particles", best(theirs), best(lambda: ours([3.8]), 10), bool(agrees)
    )


def main() -> int:
    warnings.simplefilter("ignore")
    comparisons = {"statsmodels": against_statsmodels, "dynamax": against_dynamax}
    comparisons |= {"filterpy": against_filterpy, "particles": against_particles}
    chosen = [own for name, own in comparisons.items() if find_spec(name)] + [against_cpp] * (not compare_cpp.lacking())
    print(f"{'':<62}{'peer, µs':>12}{'ours, µs':>12}{'peer/ours':>11}")
    faults = 0
    for name, peer, ours, agrees in (ratio for comparison in chosen for ratio in comparison()):
        print(f"{name:<62}{peer * 1e6:>12,.1f}{ours * 1e6:>12,.1f}{peer / ours:>11.2f}{'  DISAGREES' * (not agrees)}")
        faults += not agrees
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())
