"""The swing equation and the paper's filters in plain NumPy, one path at a time, sharing no code with mcfilter."""

import hashlib
from itertools import product

import numpy as np
import sympy

from tests import derivation

MASK = 2**64 - 1


def _splitmix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def normals(seed, realization, stream, count):
    key = np.frombuffer(hashlib.sha256(f"{seed} truth".encode()).digest()[:24], "<u8").tolist()
    words = [_splitmix(_splitmix(word + realization & MASK) + stream & MASK) for word in key]
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array([*words, 1], np.uint64)}}
    first, second = generator.random_raw(12 + count + count % 2)[12:].reshape(-1, 2).T
    radius = np.sqrt(-2 * np.log(1 - (first >> 12) * 2.0**-52))
    angle = np.pi * ((second >> 12) * 2.0**-52 - 0.5)
    return np.column_stack([radius * np.cos(angle) * np.where(second & 1, -1, 1), radius * np.sin(angle)]).ravel()[
        :count
    ]


def root(covariance):
    return np.sqrt(np.diag(np.diag(covariance)))  # both of the paper's priors are diagonal


def quadrature(mean, covariance):
    """Gauss-Hermite points and weights, exact to degree 15."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    values, vectors = np.linalg.eigh(covariance)
    points = mean + np.array(list(product(nodes, repeat=2))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return points, np.outer(weights, weights).ravel() / (2 * np.pi)


class Swing:
    def __init__(self, damping, phi, dt, scheme):
        self.c, self.k, self.d, self.p, self.s, self.r = 4.8, 24.0, damping / 0.2, 5.0, 0.4, 1.44
        self.phi, self.dt, self.is_heun = phi, dt, scheme == "heun"

    def drift(self, y):
        return np.array([y[1], self.p - self.d * y[1] - self.k * np.sin(y[0])])

    def move(self, drift, y, kick):
        ahead = y + drift(y) * self.dt + kick
        return y + (drift(y) + drift(ahead)) * self.dt / 2 + kick if self.is_heun else ahead

    def propagate(self, slope, mean, covariance, intensity):
        dt, unit = self.dt, np.eye(len(mean))
        rate, jacobian = slope(mean, covariance)
        step = unit + jacobian * dt
        ahead = mean + rate * dt, step @ covariance @ step.T + intensity * dt
        if not self.is_heun:
            return ahead
        later_rate, later = slope(*ahead)
        step, carry = unit + (jacobian + later @ step) * dt / 2, unit + later * dt / 2
        return mean + (rate + later_rate) * dt / 2, step @ covariance @ step.T + carry @ intensity @ carry.T * dt

    def condition(self, mean, covariance, innovation, spread, cross):
        gain = cross / (spread + self.phi / self.dt)
        return mean + gain * innovation, covariance - np.outer(gain, cross)

    def simulate(self, mean, covariance, seed, realization, steps):
        path = [mean + root(covariance) @ normals(seed, realization, 0, 2)]
        increments = normals(seed, realization, 1, 2 * steps).reshape(steps, 2) * np.sqrt(self.dt)
        for dw in increments:
            y = path[-1]
            path.append(self.move(self.drift, y, np.array([0, self.s * dw[0] - self.r * np.sin(y[0]) * dw[1]])))
        path = np.array(path)
        noise = normals(seed, realization, 2, steps) * np.sqrt(self.phi / self.dt)
        return path, self.c * np.sin(path[:-1, 0]) + noise, increments

    def ekf(self, mean, covariance, samples):
        def slope(m, _):
            return self.drift(m), np.array([[0, 1], [-self.k * np.cos(m[0]), -self.d]])

        for sample in samples:
            seen = np.array([self.c * np.cos(mean[0]), 0])
            innovation, cross = sample - self.c * np.sin(mean[0]), covariance @ seen
            mean, covariance = self.condition(mean, covariance, innovation, seen @ cross, cross)
            intensity = np.diag([0, self.s**2 + (self.r * np.sin(mean[0])) ** 2])
            mean, covariance = self.propagate(slope, mean, covariance, intensity)
            yield mean, np.diag(covariance)

    def lifted(self):
        """Third order: (constant, matrix) for the drift, each noise and the observation; and the lifting map."""
        numbers = {getattr(derivation, name): getattr(self, name) for name in "ckdpsr"}
        basis, variables = derivation.basis(3), (derivation.y1, derivation.y2)

        def affine(expressions):
            polynomials = [sympy.Poly(each.subs(numbers), *variables) for each in expressions]
            table = np.array([[each.coeff_monomial(term) for term in [1, *basis]] for each in polynomials], float)
            return table[:, 0], table[:, 1:]

        parts = [*zip(*derivation.lifted_rows(3), strict=True), [derivation.c * derivation.sine(3)]]
        return *map(affine, parts), lambda y: np.array(sympy.lambdify(variables, basis)(*y))

    def carleman(self, mean, covariance, samples):
        (a0, a), *noises, (c0, (seen,)), lift = self.lifted()
        points, weights = quadrature(mean, covariance)
        mean, covariance = lift(points.T) @ weights, np.cov(lift(points.T), aweights=weights, ddof=0)
        for sample in samples:
            cross = covariance @ seen
            mean, covariance = self.condition(mean, covariance, sample - c0[0] - seen @ mean, seen @ cross, cross)
            intensity = sum(np.outer(b + m @ mean, b + m @ mean) + m @ covariance @ m.T for b, m in noises)
            mean, covariance = self.propagate(lambda m, _: (a0 + a @ m, a), mean, covariance, intensity)
            yield mean[:2], np.diag(covariance)[:2]

    def carleman_gaussian(self, mean, covariance, samples):
        def cubic(points):
            return points[:, 0] - points[:, 0] ** 3 / 6

        def slope(m, covariance):
            points, weights = quadrature(m, covariance)
            rate = np.array([m[1], self.p - self.d * m[1] - self.k * weights @ cubic(points)])
            return rate, np.array([[0, 1], [-self.k * weights @ (1 - points[:, 0] ** 2 / 2), -self.d]])

        for sample in samples:
            points, weights = quadrature(mean, covariance)
            seen = self.c * cubic(points)
            surplus = seen - weights @ seen
            cross = (points - mean).T @ (weights * surplus)
            mean, covariance = self.condition(mean, covariance, sample - weights @ seen, weights @ surplus**2, cross)
            points, weights = quadrature(mean, covariance)
            intensity = np.diag([0, self.s**2 + self.r**2 * weights @ cubic(points) ** 2])
            mean, covariance = self.propagate(slope, mean, covariance, intensity)
            yield mean, np.diag(covariance)

    def carleman_printed(self, mean, covariance, samples):
        c, k, d, p, s, r = self.c, self.k, self.d, self.p, self.s, self.r

        def drift(state):
            m1, m2, _, a, b, e = state
            slips = k * (-m1 * m2 * a - m1**2 * m2 / 3 + m1 * a * e + m1 * b**2 / 2)
            dm2 = p - d * m2 - k * m1 * (1 - a / 2 - m1**2 / 6)
            db = e - d * b - k * (a - 2 * m1 * a * b + m1**2 * a / 2 + m1**4 / 6)
            de = s**2 + r**2 * (a + m1**2) - 2 * (k * b + d * e) + slips
            return np.array([m2, dm2, 3 * m2 * (a + m1**2) + 6 * m1 * b, 2 * (b + k * m1 * a**2), db, de])

        (a, b), (_, e) = covariance
        state = np.array([*mean, mean[0] ** 3 + 3 * mean[0] * a, a, b, e])
        for sample in samples:
            m1, _, t3, a, b, _ = state
            nu = (sample - c * (m1 - t3 / 6)) * self.dt / self.phi
            low, q = c * (1 - m1**2 / 2 - a / 2), (c * (1 - m1**2 / 2 + a / 2)) ** 2 / self.phi * self.dt
            third = c * a * (3 * m1**2 + 3 * a - 1.5 * m1**4 - 6 * m1**2 * a - 2.5 * a**2)
            kick = np.array([a * low * nu, b * low * nu, third * nu, -q * a * a, -q * a * b, -q * b * b])
            state = self.move(drift, state, kick)
            yield state[:2], state[[3, 5]]

    def lifted_sde(self, start, increments):
        (a0, a), *noises, _, lift = self.lifted()
        state = lift(start)
        for dw in increments:
            kick = sum((b + m @ state) * each for (b, m), each in zip(noises, dw, strict=True))
            state = self.move(lambda values: a0 + a @ values, state, kick)
            yield state[:2]
