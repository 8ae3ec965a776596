"""The power flow, by Newton's method in polar form. Reactive limits, taps and switched shunts stay as stored."""

import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from mcfilter.errors import InputError
from mcfilter.study.grid.network import Complexes, Network

_MOST_STEPS, _MISMATCH = 30, 1e-9
_LOWEST_VOLTAGE = 0.5  # below this, Newton's method has found the wrong side of the nose curve


def _start(network: Network) -> Complexes:
    voltages = np.array(network.stored)
    if np.ptp(np.angle(voltages)) == 0:  # a flat start
        for each in reversed(network.generators):
            if network.kinds[each.bus] != "PQ" and each.set_point > 0:
                voltages[each.bus] *= each.set_point / abs(voltages[each.bus])
    return voltages


def solved(network: Network) -> tuple[Complexes, Complexes]:
    """Each bus's voltage, and the power that its generators give."""
    admittances, voltages, kinds = network.admittances(), _start(network), np.array(network.kinds)
    scheduled, has_generator = np.zeros(len(kinds), complex), np.zeros(len(kinds), bool)
    for each in network.generators:
        scheduled[each.bus] += each.power
        has_generator[each.bus] = True
    is_swing = has_generator & (kinds == "REF")
    if not is_swing.any():
        raise InputError("it has no swing bus with a generator in service")
    is_free = np.concatenate([~is_swing, ~has_generator | (kinds == "PQ")])
    polar, free = np.concatenate([np.angle(voltages), abs(voltages)]), np.flatnonzero(is_free)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a singular Jacobian, which ends in the refusal below
        for _ in range(_MOST_STEPS):
            angles, magnitudes = np.split(polar, 2)
            voltages, (demand, slope) = magnitudes * np.exp(1j * angles), network.demand(magnitudes)
            sent = voltages * np.conj(admittances @ voltages)
            surplus = sent + demand - scheduled
            mismatch = np.concatenate([surplus.real, surplus.imag])[free]
            if not np.isfinite(mismatch).all():
                break
            if np.abs(mismatch).max(initial=0) < _MISMATCH and magnitudes.min() > _LOWEST_VOLTAGE:
                return voltages, sent + demand
            flows = sparse.diags_array(voltages) @ (admittances @ sparse.diags_array(voltages)).conj()
            by_angle = 1j * (sparse.diags_array(sent) - flows)
            by_size = flows @ sparse.diags_array(1 / magnitudes) + sparse.diags_array(sent / magnitudes + slope)
            jacobian = sparse.block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")
            polar[free] -= spsolve(jacobian[free][:, free].tocsc(), mismatch)
    generation, load = (network.base * each.real.sum() for each in (scheduled, network.demand(np.ones(len(kinds)))[0]))
    raise InputError(
        f"its power flow does not converge. It schedules {generation:,.0f} MW of generation for {load:,.0f} MW of "
        "load; give a solved case, or one with a feasible dispatch"
    )
