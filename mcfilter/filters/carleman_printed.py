"""The paper's (16a), (16b), (16f) and (17a-c) to the letter. Their slips are the point: never repair them.

The symbols are those of docs/mathematics.md: a = P11, b = P12, e = P22 and t3 = E y1^3.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Filter, Situation, Traits, Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.trace.array import array_of
from mcfilter.trace.types import Scalar, Vector

_PARAMETERS = ("V", "Et", "X", "M", "D", "Pm", "sigma1", "sigma2")


class Printed(NamedTuple):
    moments: Vector  # m1, m2, t3, a, b, e
    pending: Vector  # the observation's terms, which join the drift's in one step as the equations are written


def coefficients(parameters: Mapping[str, Scalar]) -> tuple[Scalar, ...]:
    """c, k, d, p, s and r."""
    bus, terminal, reactance, inertia, damping, load, sigma1, sigma2 = (parameters[name] for name in _PARAMETERS)
    c = bus * terminal / reactance
    return c, c / inertia, damping / inertia, load / inertia, sigma1 / inertia, sigma2 * c / inertia


def printed_drift(parameters: Mapping[str, Scalar], moments: Vector) -> list[Scalar]:
    _, k, d, p, s, r = coefficients(parameters)
    m1, m2, _, a, b, e = moments
    de = s**2 + r**2 * (a + m1**2) - 2 * k * b - 2 * d * e
    return [
        m2,
        p - k * m1 - d * m2 + k * m1 * a / 2 + k * m1**3 / 6,
        3 * m2 * a + 3 * m1**2 * m2 + 6 * m1 * b,
        2 * b + 2 * k * m1 * a**2,
        e - k * a - d * b + 2 * k * m1 * a * b - k * m1**2 * a / 2 - k * m1**4 / 6,
        de - k * m1 * m2 * a - k * m1**2 * m2 / 3 + k * m1 * a * e + k * m1 * b**2 / 2,
    ]


class CarlemanPrinted(Filter[Printed]):
    """The paper's filter for `swing` exactly as printed, slips included. Its variances can go negative."""

    def traits(self) -> Traits:
        return Traits(takes_transitions=False)

    def prepare(self, situation: Situation) -> list[float]:
        model = situation.equations.model
        if situation.scheme == "implicit":
            raise InputError("it is integrated as printed, which needs an explicit scheme")
        is_alike = situation.continuous and len(model.states) == 2
        if not (is_alike and _is_swing(model.states, model.drift, model.diffusion, model.observation)):
            raise InputError(
                "it is written for the swing model alone, with continuous observations and no estimated parameters; "
                "carleman-gaussian is its general form"
            )
        return []

    def prior(self, system: System, prior: Gaussian) -> Printed:
        (m1, m2), ((a, b), (_, e)) = prior
        return Printed(array_of([m1, m2, m1**3 + 3 * m1 * a, a, b, e]), np.zeros(6))

    def predict(self, system: System, belief: Printed) -> Printed:
        parameters = system.equations.parameters
        return Printed(
            system.scheme.move(lambda moments, _: array_of(printed_drift(parameters, moments)), *belief), np.zeros(6)
        )

    def update(self, system: System, belief: Printed, sample: Sample) -> Update[Printed]:
        c = coefficients(system.equations.parameters)[0]
        m1, _, t3, a, b, _ = belief.moments
        lo, hi = 1 - m1**2 / 2 - a / 2, 1 - m1**2 / 2 + a / 2
        predicted = array_of([c * (m1 - t3 / 6)])
        nu = c * sample.innovation(predicted)[0] / sample.noise[0, 0]
        q = (c * hi) ** 2 / sample.noise[0, 0]
        t3_gain = 3 * m1**2 * a + 3 * a**2 - 1.5 * m1**4 * a - 6 * m1**2 * a**2 - 2.5 * a**3
        terms = [a * lo * nu, b * lo * nu, t3_gain * nu, -q * a**2, -q * a * b, -q * b**2]
        return Update(belief._replace(pending=array_of(terms)), sample.fit(predicted))

    def jump(self, system: System, belief: Printed, offset: Vector) -> Printed:
        m1, m2, t3, a, b, e = belief.moments
        by = offset[0]
        t3 = t3 + 3 * by * (a + m1**2) + 3 * by**2 * m1 + by**3
        return belief._replace(moments=array_of([m1 + by, m2 + offset[1], t3, a, b, e]))

    def estimate(self, system: System, belief: Printed) -> Gaussian:
        m1, m2, _, a, b, e = belief.moments
        return Gaussian(array_of([m1, m2]), array_of([[a, b], [b, e]]))


@lru_cache(maxsize=64)
def _is_swing(states: tuple[str, ...], *equations: sympy.ImmutableMatrix) -> bool:
    c, k, d, p, s, r = coefficients({name: sympy.Symbol(name) for name in _PARAMETERS})
    sine, speed = sympy.sin(sympy.Symbol(states[0])), sympy.Symbol(states[1])
    swing = map(sympy.Matrix, ([speed, p - d * speed - k * sine], [[0, 0], [s, -r * sine]], [c * sine]))
    # Only products are multiplied out, so that a stranger's high powers cannot swell here.
    return all(
        ours.shape == theirs.shape
        and ours.free_symbols == theirs.free_symbols
        and sympy.count_ops(theirs) < 40
        and ours.applyfunc(sympy.expand_mul) == theirs.applyfunc(sympy.expand_mul)
        for ours, theirs in zip(swing, equations, strict=True)
    )
