"""The truth alone, by diffrax under vmap. With no filter, the prior mean stands as the estimate."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from bench.peers import swing
from bench.peers.jax_scan import in_threads


def _drift(time: Any, state: Any, _: Any) -> Any:
    return jnp.array([state[1], swing.P - swing.D * state[1] - swing.K * jnp.sin(state[0])])


def _diffusion(time: Any, state: Any, _: Any) -> Any:
    return jnp.array([[0.0, 0.0], [swing.S, -swing.R * jnp.sin(state[0])]])


def _scores(key: Any) -> Any:
    start_key, noise_key = jax.random.split(key)
    mean = jnp.array(swing.MEAN)
    path = diffrax.diffeqsolve(
        diffrax.MultiTerm(
            diffrax.ODETerm(_drift), diffrax.ControlTerm(_diffusion, diffrax.UnsafeBrownianPath((2,), noise_key))
        ),
        diffrax.Euler(),
        t0=0.0,
        t1=swing.STEPS * swing.DT,
        dt0=swing.DT,
        y0=mean.at[1].add(swing.SPEED_VARIANCE**0.5 * jax.random.normal(start_key)),
        saveat=diffrax.SaveAt(steps=True),
        max_steps=swing.STEPS,
        adjoint=diffrax.ForwardMode(),  # the only kind that allows the fast Brownian path
        throw=False,
    )
    error = jnp.abs(path.ys - mean)
    return jnp.stack([error.mean(axis=0), (error**2).mean(axis=0), error.max(axis=0)], axis=-1)[None]


def program(batch: int, generator: str) -> swing.Program:
    return in_threads(jax.jit(lambda key: jax.vmap(_scores)(jax.random.split(key, batch))), batch, generator)
