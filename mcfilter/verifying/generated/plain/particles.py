"""The particle filters, on the same random numbers as mcfilter's."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from mcfilter.verifying.generated.plain import laws
from mcfilter.verifying.generated.plain.base import PlainFilter, normalized
from mcfilter.verifying.generated.plain.ensembles import member_streams
from mcfilter.verifying.generated.plain.mixture import pooled
from mcfilter.verifying.generated.plain.problem import picked
from mcfilter.verifying.generated.plain.streams import normals_of
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, jacobian, root, wrapped


class Particles(PlainFilter):
    """Each is a Gaussian. The bootstrap filter's draw all their covariance into their position at once."""

    def start(self, prior: Gaussian) -> None:
        count, self._is_bootstrap = int(self.options["particles"]), self.name == "particle"
        self._streams, self._log_weights = member_streams(self, count), np.full(count, -np.log(count))
        self._before_resampling: Gaussian | None = None
        self._modes = np.zeros(count, int)
        if self._has_modes:
            assert self.problem.modes is not None
            draws = normals_of(self._streams, len(prior.mean) + 1).T
            self._kernels = [
                Gaussian(prior.mean + root(prior.covariance) @ own[:-1], 0 * prior.covariance) for own in draws
            ]
            self._modes[:] = [picked(self.problem.modes.prior, norm.cdf(own[-1])) for own in draws]
            return
        self._release([prior] * count, 1.0 if self._is_bootstrap else 1 - 0.25 * count ** (-2 / (len(prior.mean) + 4)))

    @property
    def _has_modes(self) -> bool:
        return self._is_bootstrap and self.problem.modes is not None

    def _switch_and_move(self, system: System) -> None:
        for at, (kernel, stream) in enumerate(zip(self._kernels, self._streams, strict=True)):
            first, *rest = stream.normals(1 + system.diffusion(kernel.mean).shape[1])
            self._modes[at] = picked(self.problem.switching(self.problem.dt)[self._modes[at]], norm.cdf(first))
            own = system.in_mode(self._modes[at])
            kick = own.diffusion(kernel.mean) @ np.array(rest) * np.sqrt(self.problem.noise_time)
            self._kernels[at] = kernel._replace(mean=own.move(kernel.mean, kick))

    def _release(self, kernels: list[Gaussian], share: float) -> None:
        self._kernels = [
            Gaussian(mean + root(share * covariance) @ stream.normals(len(mean)), (1 - share) * covariance)
            for (mean, covariance), stream in zip(kernels, self._streams, strict=True)
        ]

    def predict(self, system: System, step: int) -> None:
        self._before_resampling, kernels = None, self._kernels
        if self._has_modes:
            return self._switch_and_move(system)
        if self._is_bootstrap:
            positions = np.array([kernel.mean for kernel in kernels]).T
            moved = system.noisy_move(positions, lambda count: normals_of(self._streams, count))
            self._kernels = [Gaussian(position, kernels[0].covariance) for position in moved.T]
            return
        steps = [(P, *system.linearized(mean)) for mean, P in kernels]
        share = (0.7 if self.problem.scheme == "transition" else 0.05) * np.sqrt(len(kernels) / 1000)
        self._release([Gaussian(mean, F @ P @ F.T + Q) for P, mean, F, Q in steps], share)

    def _predicted_sample(self, system: System, mean: Values) -> Gaussian:
        """Over the particles. The sensors' noise is that at the predicted `mean`; under modes each particle's own."""
        noise = system.sensor_noise_at(mean)
        predictions = []
        for mode, kernel in zip(self._modes, self._kernels, strict=True):
            observe = system.observe
            if self._has_modes:
                observe = system.in_mode(mode).observe
                noise = system.in_mode(mode).sensor_noise_at(kernel.mean)
            H = jacobian(observe, kernel.mean)
            predictions.append(Gaussian(observe(kernel.mean), H @ kernel.covariance @ H.T + noise))
        return pooled(np.exp(self._log_weights), predictions, self.problem.equations.observed_angles)

    def update(self, system: System, sample: Values, step: int) -> Values:
        count, mean = len(self._kernels), self.estimate().mean
        if (law := self.problem.last_law) and not self._is_bootstrap:
            self._release(self._kernels, 1.0)
        predicted = self._predicted_sample(system, mean)
        innovations = normalized(self.innovation(sample, predicted.mean), predicted.covariance)
        whole, last = system, sample[-1]
        sample = np.append(sample[:-1], np.nan) if law else sample
        for at, kernel in enumerate(self._kernels):
            system = whole.in_mode(self._modes[at]) if self._has_modes else whole
            if law and not np.isnan(last):
                own = system.observe(kernel.mean)[-1], system.stated_scale(kernel.mean)
                self._log_weights[at] += laws.log_density(law, last, *own)
            # Over a continuous sensor, the density of a path is defined only for one noise, unless modes set it.
            noise = system.sensor_noise_at(kernel.mean if self.problem.steps_per_sample or self._has_modes else mean)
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
            self._modes = self._modes[parents]
            if jitter := self.option("jitter", 0):
                self._jitter(jitter)
            self._before_resampling = before
        return innovations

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
