"""Arrays across realizations, in batches that fit the processor's cache."""

from functools import partial

import numpy as np

from bench.peers import batched, swing
from bench.peers.processes import in_batches


def _simulate(form: batched.Form, count: int, seed: int) -> swing.Scores:
    random, step = np.random.Generator(np.random.SFC64(seed)), batched.stepper(np, form)
    state = batched.start(np, form, random.standard_normal(count))
    for _ in range(swing.STEPS):
        state = step(state, random.standard_normal((3, count)))
    return batched.finished(np, state)


def program(form: batched.Form, batch: int) -> swing.Program:
    return in_batches(partial(_simulate, form), batch)
