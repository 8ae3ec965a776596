"""jit and scan over a batch. Batches go to a thread for each core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bench.peers import batched, swing

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)


def _over_seeds(simulate: Callable[[int], swing.Scores], batch: int) -> swing.Program:
    def run(realizations: int) -> swing.Scores:
        with ThreadPoolExecutor(swing.THREADS) as pool:
            return np.concatenate(list(pool.map(simulate, range(realizations // batch))))

    return run


def in_threads(simulate: Callable[[Any], Any], batch: int, generator: str) -> swing.Program:
    """`simulate` takes a key."""
    return _over_seeds(lambda seed: np.asarray(simulate(jax.random.key(seed, impl=generator))), batch)


def program(form: batched.Form, batch: int, generator: str) -> swing.Program:
    step = batched.stepper(jnp, form)

    @jax.jit
    def simulate(key: Any) -> Any:
        keys = jax.random.split(key, swing.STEPS + 1)
        state = batched.start(jnp, form, jax.random.normal(keys[0], (batch,)))
        state, _ = jax.lax.scan(lambda held, k: (step(held, jax.random.normal(k, (3, batch))), None), state, keys[1:])
        return batched.finished(jnp, state)

    return in_threads(simulate, batch, generator)


def fed_program(form: batched.Form, batch: int, steps: int = 50) -> swing.Program:
    """NumPy draws the normals, so many steps at a time, since JAX's own generators are slow on a CPU."""
    step = batched.stepper(jnp, form)
    advance = jax.jit(lambda state, normals: jax.lax.scan(lambda held, own: (step(held, own), None), state, normals)[0])

    def simulate(seed: int) -> swing.Scores:
        random = np.random.Generator(np.random.SFC64(seed))
        state = batched.start(jnp, form, jnp.asarray(random.standard_normal(batch)))
        for _ in range(swing.STEPS // steps):
            state = advance(state, random.standard_normal((steps, 3, batch)))
        return np.asarray(batched.finished(jnp, state))

    return _over_seeds(simulate, batch)
