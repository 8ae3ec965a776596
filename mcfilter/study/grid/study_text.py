"""The study of a reduced grid, as TOML for a person to read and edit."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tomli_w

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES
from mcfilter.study.grid.network import Complexes
from mcfilter.study.grid.reduction import Reduction

Change = tuple[float, str, Complexes]  # its time, what it is, and the admittances from then on

_MOST_MACHINES_FOR_SIGMA_POINTS = 30
_LONGEST_TURN = 0.25  # of the fastest mode in one step, in rad

_MODEL = """
[model]
states = ["delta[{count}]", "omega[{count}]"]
drift = ["omega[i]", "ws/(2*H[i])*((Pm[i] - Pe)/S[i] - D[i]*omega[i]/ws)"]
noise = [0, "sigma*ws/(2*H[i])"]
observation = [{{ each = "Vr", count = {count} }}, {{ each = "Vi", count = {count} }}]
observation_noise = ["R", "R"]
slip_angles = [{{ each = "delta[i] - delta[0] - lead[i]", count = {count} }}]
units = {{ delta = "rad", omega = "rad/s" }}

[model.definitions]  # a machine's current, power and terminal voltage, as real and imaginary parts
Ir = "sum(j, E[j]*(G[i, j]*cos(delta[j]) - B[i, j]*sin(delta[j])))"
Ii = "sum(j, E[j]*(G[i, j]*sin(delta[j]) + B[i, j]*cos(delta[j])))"
Pe = "E[i]*(Ir*cos(delta[i]) + Ii*sin(delta[i]))"
Vr = "E[i]*cos(delta[i]) - (ra[i]*Ir - xd[i]*Ii)/S[i]"
Vi = "E[i]*sin(delta[i]) - (ra[i]*Ii + xd[i]*Ir)/S[i]"

[parameters]
sigma = 0.002  # noise of each machine's power, on its own base
R = 2.5e-5  # variance of a PMU's sample"""


def _row(values: Any) -> str:
    return "[" + ", ".join(repr(float(f"{value:.12g}")) for value in values) + "]"


def _matrices(admittances: Complexes) -> Iterator[str]:
    for name, part in (("G", admittances.real), ("B", admittances.imag)):
        yield from (f"{name} = [", *(f"    {_row(row)}," for row in part), "]")


def _comment(text: str) -> str:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(plain, 120, initial_indent="# ", subsequent_indent="#   ") or "#"


def _filters(machines: int) -> list[str]:
    if machines <= _MOST_MACHINES_FOR_SIGMA_POINTS:
        return ["ekf", "ukf"]
    return ["ekf"] * (2 * machines <= MAX_COVARIANCE_STATES) + ["etkf:members=100,inflation=1.03"]


def study_text(name: str, reduction: Reduction, changes: Sequence[Change], notes: Sequence[str]) -> str:
    machines, frequency, count = reduction.machines, reduction.network.frequency, len(reduction.machines)
    fastest = math.sqrt(np.abs(reduction.stiffnesses()).max(initial=0))
    # Angles count from the first machine's turn, so that none lies a whole turn from the rest.
    leads = np.angle(reduction.emfs / reduction.emfs[0])
    keys = {
        "name": "".join(filter(str.isprintable, name)).strip() or "grid",
        "filters": _filters(count),
        "realizations": 1000 if count <= _MOST_MACHINES_FOR_SIGMA_POINTS else 16,
        "duration": max([5.0, *(math.ceil(time + 3.0) * 1.0 for time, _, _ in changes)]),
        "scheme": "rk4",
        "dt": 1 / (frequency * max(1, math.ceil(fastest / frequency / _LONGEST_TURN))),
    }
    parameters = [
        ("S", reduction.ratings, f"ratings, in per unit of {reduction.network.base:g} MVA"),
        ("H", [each.inertia for each in machines], "this and the next three are on each machine's own base"),
        ("D", [each.damping for each in machines], "damping"),
        ("ra", [each.impedance.real for each in machines], "resistance"),
        ("xd", [each.impedance.imag for each in machines], "transient reactance"),
        ("E", abs(reduction.emfs), "voltage behind that"),
        ("Pm", reduction.powers, "mechanical power"),
        ("lead", leads, "each angle less the first, at rest"),
    ]
    lines = [
        _comment("Classical machines on a network reduced to them. A PMU at each gives its terminal voltage's phasor."),
        *map(_comment, notes),
        tomli_w.dumps(keys) + f'observations = {{ kind = "sampled", interval = {1 / frequency!r} }}',
        _MODEL.format(count=count),
        f"ws = {2 * math.pi * frequency!r}  # {frequency:g} Hz",
        *(f"{key} = {_row(values)}  # {meaning}" for key, values, meaning in parameters),
        *_matrices(reduction.steady),
        f"\n[initial]\nmean = [{_row(np.angle(reduction.emfs[0]) + leads)}, 0.0]\nvariances = [1e-4, 1e-3]",
    ]
    for time, what, admittances in changes:
        lines += [f"\n[[events]]  # {what}\ntime = {round(time, 12)!r}\n[events.set]", *_matrices(admittances)]
    return "\n".join([*lines, ""])
