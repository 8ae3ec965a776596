"""The interacting multiple model filter."""

import numpy as np
from scipy.special import logsumexp

from mcfilter.verifying.generated.plain.base import PlainFilter, normalized
from mcfilter.verifying.generated.plain.kalman import Extended, SigmaPoints
from mcfilter.verifying.generated.plain.mixture import pooled
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values


class Imm(PlainFilter):
    def start(self, prior: Gaussian) -> None:
        name, modes = str(self.options.get("of", "ekf")), self.problem.modes
        self._chances = np.array(modes.prior if modes else [1.0])
        self._switching = self.problem.switching(self.problem.dt) if modes else np.eye(1)
        self._bank = [
            (Extended if name == "ekf" else SigmaPoints)(self.problem, self.data, name, {}) for _ in self._chances
        ]
        for own in self._bank:
            own.start(prior)

    def predict(self, system: System, step: int) -> None:
        joint, beliefs = self._chances[:, None] * self._switching, [own.belief for own in self._bank]
        for mode, own in enumerate(self._bank):
            own.belief = pooled(joint[:, mode], beliefs, self.angles)
            own.predict(system.in_mode(mode), step)
        self._chances = joint.sum(axis=0)

    def _predicted_sample(self, system: System) -> Gaussian:
        """Over the modes, by their probabilities before the sample."""
        predictions = []
        for mode, member in enumerate(self._bank):
            value, H, residual = member.sensor(system.in_mode(mode), member.belief)
            spread = H @ member.belief.covariance @ H.T + residual
            noise = member.sensor_noise(system.in_mode(mode), member.belief)
            predictions.append(Gaussian(value, spread + noise))
        return pooled(self._chances, predictions, self.problem.equations.observed_angles)

    def update(self, system: System, sample: Values, step: int) -> Values:
        predicted = self._predicted_sample(system)
        for mode, own in enumerate(self._bank):
            own.log_likelihood = np.log(self._chances[mode])
            own.update(system.in_mode(mode), sample, step)
        joint = np.array([own.log_likelihood for own in self._bank])
        self.log_likelihood, self._chances = self.log_likelihood + logsumexp(joint), np.exp(joint - logsumexp(joint))
        return normalized(self.innovation(sample, predicted.mean), predicted.covariance)

    def jump(self, offset: Values) -> None:
        for own in self._bank:
            own.jump(offset)

    def estimate(self) -> Gaussian:
        return pooled(self._chances, [own.belief for own in self._bank], self.angles)
