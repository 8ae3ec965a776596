"""The network reduced to its machines' internal nodes."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from mcfilter.errors import InputError
from mcfilter.study.grid.controls import unmet_controls
from mcfilter.study.grid.machines import Machine
from mcfilter.study.grid.network import Branch, Complexes, Network
from mcfilter.study.grid.power_flow import departure, solved

_FAULT = 1e-4j


class Reduction:
    def __init__(self, network: Network, machines: list[Machine]) -> None:
        self.network, self.machines = network, machines
        voltages, generated = solved(network)
        self.departure = departure(network, voltages)
        self.unmet_controls = unmet_controls(network, voltages, generated)
        self._buses = np.array([each.generator.bus for each in machines])
        self.ratings = np.array([each.generator.rating for each in machines])
        self.impedances = np.array([each.impedance for each in machines]) / self.ratings

        # What a bus gives beyond its generators' stored powers is shared by size among its machines that regulate.
        mismatch = generated.copy()
        for generator in network.generators:
            mismatch[generator.bus] -= generator.power
        weights = np.where([each.generator.regulates for each in machines], self.ratings, 0.0)
        totals = np.bincount(self._buses, weights, len(voltages))[self._buses]
        shares = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
        powers = [each.generator.power for each in machines] + mismatch[self._buses] * shares
        terminals = voltages[self._buses]
        self.emfs = terminals + self.impedances * np.conj(powers / terminals)

        drawn = network.demand(np.abs(voltages))[0] - generated
        np.add.at(drawn, self._buses, powers)
        self._shunts = drawn.conj() / np.abs(voltages) ** 2
        np.add.at(self._shunts, self._buses, 1 / self.impedances)
        self.steady = self.admittances()

    def admittances(self, *, fault: int | None = None, without: Branch | None = None) -> Complexes:
        shunts, count = self._shunts.copy(), len(self.machines)
        if fault is not None:
            shunts[fault] += 1 / _FAULT
        feeds = np.zeros((len(shunts), count), complex)
        feeds[self._buses, np.arange(count)] = 1 / self.impedances
        try:
            voltages = splu((self.network.admittances(without) + sparse.diags_array(shunts)).tocsc()).solve(feeds)
        except RuntimeError:
            raise InputError("its admittance matrix is singular") from None
        return np.diag(1 / self.impedances) - feeds.T @ voltages

    @property
    def _flows(self) -> Complexes:
        return self.emfs[:, None] * np.conj(self.steady * self.emfs)

    @property
    def powers(self) -> NDArray[np.float64]:
        return self._flows.real.sum(axis=1)

    def stiffnesses(self) -> NDArray[np.float64]:
        """The squared frequencies of the undamped modes in rad/s, ascending, without the common turning."""
        slopes = self._flows.imag - np.diag(self._flows.imag.sum(axis=1))
        inertias = np.array([each.inertia for each in self.machines]) * self.ratings / (np.pi * self.network.frequency)
        values = np.linalg.eigvals(slopes / inertias[:, None])
        return np.sort(np.delete(values, np.argmin(abs(values))).real)

    def modes(self) -> NDArray[np.float64]:
        """In Hz."""
        return np.sqrt([value for value in self.stiffnesses() if value > 0]) / (2 * np.pi)
