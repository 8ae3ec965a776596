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


def in_threads(simulate: Callable[[Any], Any], batch: int, generator: str) -> swing.Program:
    """`simulate` takes a key."""

    def run(realizations: int) -> swing.Scores:
        keys = [jax.random.key(seed, impl=generator) for seed in range(realizations // batch)]
        with ThreadPoolExecutor(swing.THREADS) as pool:
            return np.concatenate(list(pool.map(lambda key: np.asarray(simulate(key)), keys)))

    return run


def program(form: batched.Form, batch: int, generator: str) -> swing.Program:
    step = batched.stepper(jnp, form)

    @jax.jit
    def simulate(key: Any) -> Any:
        keys = jax.random.split(key, swing.STEPS + 1)
        state = batched.start(jnp, form, jax.random.normal(keys[0], (batch,)))
        state, _ = jax.lax.scan(lambda held, k: (step(held, jax.random.normal(k, (3, batch))), None), state, keys[1:])
        return batched.finished(jnp, state)

    return in_threads(simulate, batch, generator)
