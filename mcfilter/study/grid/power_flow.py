"""The power flow, by Newton's method in polar form. Reactive limits, taps and switched shunts stay as stored."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mcfilter.errors import InputError
from mcfilter.study.grid.network import Complexes, Network, Regulator

_MOST_STEPS, _MISMATCH = 30, 1e-9
_SAME_MAGNITUDE, _SAME_ANGLE = 0.005, np.radians(1.0)
_LOWEST_VOLTAGE = 0.5  # below this, Newton's method has found the wrong side of the nose curve


def _starts(network: Network) -> Iterator[Complexes]:
    """The stored voltages; those with each star point in balance, since its own is often stale; and a flat start."""
    voltages = np.array(network.stored)
    set_points = {each.regulated: each.set_point for each in reversed(network.regulators())}
    for bus, set_point in set_points.items():
        if network.is_flat and set_point > 0:
            voltages[bus] *= set_point / abs(voltages[bus])
    yield voltages
    admittances, stars = network.admittances(), np.array(network.numbers) == 0
    yield np.where(stars, voltages - (admittances @ voltages) / np.where(stars, admittances.diagonal(), 1), voltages)
    is_swing, is_held = np.array(network.kinds) == "REF", np.isin(np.arange(len(voltages)), list(set_points))
    level = np.exp(1j * np.angle(voltages[is_swing.argmax()]))
    yield np.where(is_swing, voltages, np.where(is_held, abs(voltages), 1.0) * level)


def departure(network: Network, voltages: Complexes) -> str | None:
    """Where the solution is furthest from the one in the file, if there is one and they differ."""
    stored, is_real = np.array(network.stored), np.array(network.numbers) > 0
    gaps = np.maximum(
        abs(abs(voltages) - abs(stored)) / _SAME_MAGNITUDE, abs(np.angle(voltages / stored)) / _SAME_ANGLE
    )
    if network.is_flat or gaps[bus := int(np.argmax(gaps * is_real))] <= 1:
        return None
    ours, theirs = (
        f"{abs(own[bus]):.3f} pu at {np.angle(own[bus], deg=True):.1f} degrees" for own in (voltages, stored)
    )
    return (
        f"The power flow departs from the stored voltages at {(gaps[is_real] > 1).sum():,} of {is_real.sum():,} buses: "
        f"bus {network.numbers[bus]} solves to {ours}, and the file has {theirs}. Either the case is not solved, or it "
        "has equipment that is not read."
    )


def solved(network: Network) -> tuple[Complexes, Complexes]:
    """Each bus's voltage, and the power that its generators, or a converter that holds it, give."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a singular Jacobian, which ends in the refusal below
        for start in _starts(network):
            if found := _newton(network, start):
                return found
    generation = network.base * sum(each.power.real for each in network.generators)
    load = network.base * network.demand(np.ones(len(network.kinds)))[0].real.sum()
    remote = [each.bus for each in network.regulators() if each.regulated != each.bus]
    hint = f". The remote voltage control (IREG) from {network.listed(remote)} may be out of reach" if remote else ""
    raise InputError(
        f"its power flow does not converge. It schedules {generation:,.0f} MW of generation for {load:,.0f} MW of "
        f"load; give a solved case, or one with a feasible dispatch{hint}"
    )


def _equations(network: Network, is_swing: NDArray[np.bool_]) -> sparse.csr_array:
    """The combinations of the buses' surpluses [P; Q] that must vanish.

    They are P at every bus but a swing bus, Q at every bus that holds no voltage, and Q_i/share_i - Q_1/share_1 for
    each further plant i that holds the same bus as plant 1.
    """
    count = len(is_swing)
    regulators = network.regulators()
    is_fixed = ~np.isin(np.arange(count), [each.bus for each in regulators])
    unit = sparse.eye_array(2 * count, format="csr")
    rows = [unit[np.flatnonzero(np.concatenate([~is_swing, is_fixed]))]]
    firsts: dict[int, Regulator] = {}
    for regulator in regulators:
        first = firsts.setdefault(regulator.regulated, regulator)
        if first is not regulator:
            rows.append(unit[[count + regulator.bus]] - regulator.share / first.share * unit[[count + first.bus]])
    return sparse.vstack(rows, format="csr")


def _newton(network: Network, voltages: Complexes) -> tuple[Complexes, Complexes] | None:
    admittances, kinds = network.admittances(), np.array(network.kinds)
    scheduled, has_generator = np.zeros(len(kinds), complex), np.zeros(len(kinds), bool)
    for each in network.generators:
        scheduled[each.bus] += each.power.real if each.regulates else each.power
        has_generator[each.bus] = True
    is_swing = has_generator & (kinds == "REF")
    if not is_swing.any():
        raise InputError("it has no swing bus with a generator in service")
    is_held = np.isin(np.arange(len(kinds)), [each.regulated for each in network.regulators()])
    equations = _equations(network, is_swing)
    is_free = np.concatenate([~is_swing, ~is_held])
    polar, free = np.concatenate([np.angle(voltages), abs(voltages)]), np.flatnonzero(is_free)
    for _ in range(_MOST_STEPS):
        angles, magnitudes = np.split(polar, 2)
        voltages, (demand, slope) = magnitudes * np.exp(1j * angles), network.demand(magnitudes)
        sent = voltages * np.conj(admittances @ voltages)
        surplus = sent + demand - scheduled
        mismatch = equations @ np.concatenate([surplus.real, surplus.imag])
        if not np.isfinite(mismatch).all():
            break
        if np.abs(mismatch).max(initial=0) < _MISMATCH and magnitudes.min() > _LOWEST_VOLTAGE:
            return voltages, sent + demand
        flows = sparse.diags_array(voltages) @ (admittances @ sparse.diags_array(voltages)).conj()
        by_angle = 1j * (sparse.diags_array(sent) - flows)
        by_size = flows @ sparse.diags_array(1 / magnitudes) + sparse.diags_array(sent / magnitudes + slope)
        jacobian = sparse.block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")
        polar[free] -= spsolve((equations @ jacobian)[:, free].tocsc(), mismatch)
    return None
