"""The particle filters, on the same random numbers as mcfilter's."""

import numpy as np
from scipy.special import logsumexp

from mcfilter.verifying.generated.plain.base import PlainFilter
from mcfilter.verifying.generated.plain.ensembles import member_streams
from mcfilter.verifying.generated.plain.mixture import pooled
from mcfilter.verifying.generated.plain.streams import normals_of
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, jacobian, root, wrapped


class Particles(PlainFilter):
    """Each is a Gaussian. The bootstrap filter's draw all their covariance into their position at once."""

    def start(self, prior: Gaussian) -> None:
        count, self._is_bootstrap = int(self.options["particles"]), self.name == "particle"
        self._streams, self._log_weights = member_streams(self, count), np.full(count, -np.log(count))
        self._before_resampling: Gaussian | None = None
        self._release([prior] * count, 1.0 if self._is_bootstrap else 1 - 0.25 * count ** (-2 / (len(prior.mean) + 4)))

    def _release(self, kernels: list[Gaussian], share: float) -> None:
        self._kernels = [
            Gaussian(mean + root(share * covariance) @ stream.normals(len(mean)), (1 - share) * covariance)
            for (mean, covariance), stream in zip(kernels, self._streams, strict=True)
        ]

    def predict(self, system: System, step: int) -> None:
        self._before_resampling, kernels = None, self._kernels
        if self._is_bootstrap:
            positions = np.array([kernel.mean for kernel in kernels]).T
            moved = system.noisy_move(positions, lambda count: normals_of(self._streams, count))
            self._kernels = [Gaussian(position, kernels[0].covariance) for position in moved.T]
            return
        steps = [(P, *system.linearized(mean)) for mean, P in kernels]
        share = (0.7 if self.problem.scheme == "transition" else 0.05) * np.sqrt(len(kernels) / 1000)
        self._release([Gaussian(mean, F @ P @ F.T + Q) for P, mean, F, Q in steps], share)

    def update(self, system: System, sample: Values, step: int) -> None:
        count, mean = len(self._kernels), self.estimate().mean
        for at, kernel in enumerate(self._kernels):
            # Over a continuous sensor, the density of a path is defined only for one noise.
            noise = system.sensor_noise_at(kernel.mean if self.problem.steps_per_sample else mean)
            innovation, H = self.innovation(sample, system.observe(kernel.mean)), jacobian(system.observe, kernel.mean)
            self._kernels[at], log_density = self.conditioned(kernel, innovation, H, noise)
            self._log_weights[at] += log_density
        self.log_likelihood += logsumexp(self._log_weights)
        self._log_weights -= logsumexp(self._log_weights)
        weights = np.exp(self._log_weights)
        if 1 / (weights @ weights) < count / 2:
            before = self.estimate()
            parents = np.searchsorted(np.cumsum(weights) * count, np.arange(count) + self._streams[0].uniform())
            self._kernels, self._log_weights = [self._kernels[at] for at in parents], np.full(count, -np.log(count))
            if jitter := self.option("jitter", 0):
                self._jitter(jitter)
            self._before_resampling = before

    def _jitter(self, share: float) -> None:
        mean, covariance = self.estimate()
        pulls = (wrapped(kernel.mean - mean, self.angles) * (np.sqrt(1 - share**2) - 1) for kernel in self._kernels)
        self._release(
            [Gaussian(k.mean + pull, share**2 * covariance) for k, pull in zip(self._kernels, pulls, strict=True)], 1.0
        )

    def jump(self, offset: Values) -> None:
        self._kernels = [kernel._replace(mean=kernel.mean + offset) for kernel in self._kernels]

    def estimate(self) -> Gaussian:
        return self._before_resampling or pooled(np.exp(self._log_weights), self._kernels, self.angles)
