"""What a plain filter is, and taking one through a realization."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcfilter.verifying.generated.plain.problem import Problem
from mcfilter.verifying.generated.plain.simulator import Realization
from mcfilter.verifying.generated.plain.system import Gaussian, System, prior_of
from mcfilter.verifying.generated.plain.terms import Values, wrapped

Options = Mapping[str, str | float]


class Track(NamedTuple):
    means: Values  # [time, state]
    covariances: Values
    log_likelihood: float
    innovations: Values  # [time, sensor], normalized; NaN where there is no sample


def normalized(innovation: Values, S: Values) -> Values:
    """L^-1 v with L L^T = S, over the sensors that have a sample. The others are NaN."""
    heard = ~np.isnan(innovation)
    result = np.full(len(innovation), np.nan)
    result[heard] = np.linalg.solve(np.linalg.cholesky(S[np.ix_(heard, heard)]), innovation[heard])
    return result


class PlainFilter:
    """It holds its belief, and changes it in place."""

    def __init__(self, problem: Problem, data: Realization, name: str, options: Options) -> None:
        self.problem, self.data, self.name, self.options = problem, data, name, options
        self.angles, self.log_likelihood = problem.equations.angles, 0.0

    def option(self, name: str, default: float) -> float:
        return float(self.options.get(name, default))

    def start(self, prior: Gaussian) -> None:
        raise NotImplementedError

    def predict(self, system: System, step: int) -> None:
        raise NotImplementedError

    def update(self, system: System, sample: Values, step: int) -> Values:
        """Returns the normalized innovations. The sample has NaN in its empty cells."""
        raise NotImplementedError

    def jump(self, offset: Values) -> None:
        raise NotImplementedError

    def estimate(self) -> Gaussian:
        raise NotImplementedError

    def innovation(self, sample: Values, predicted: Values) -> Values:
        """With a column for each prediction, if there are several."""
        return wrapped((sample - predicted.T).T, self.problem.equations.observed_angles)

    def conditioned(self, prior: Gaussian, innovation: Values, H: Values, R: Values) -> tuple[Gaussian, float]:
        """Kalman's update, and the log density of the innovation."""
        heard = ~np.isnan(innovation)
        innovation, H, P = innovation[heard], H[heard], prior.covariance
        S = H @ P @ H.T + R[np.ix_(heard, heard)]
        K = np.linalg.solve(S, H @ P).T
        deviance = innovation @ np.linalg.solve(S, innovation) + np.linalg.slogdet(2 * np.pi * S)[1]
        return Gaussian(prior.mean + K @ innovation, P - K @ S @ K.T), -deviance / 2

    def run(self) -> Track:
        problem, samples, estimates = self.problem, self.data.samples, []
        self.log_likelihood = 0.0
        innovations = np.full(samples.shape, np.nan)
        self.start(prior_of(problem))
        for step in range(problem.steps + 1):
            system = System(problem, self.data, step)
            self.jump(problem.jump(step, is_truth=False))
            if problem.steps_per_sample and not np.isnan(samples[step]).all():
                innovations[step] = self.update(system, samples[step], step)
            estimates.append(self.estimate())
            if step < problem.steps:
                if not problem.steps_per_sample and not np.isnan(samples[step + 1]).all():
                    innovations[step + 1] = self.update(system, samples[step + 1], step)
                self.predict(system, step)
        means, covariances = map(np.array, zip(*estimates, strict=True))
        return Track(means, covariances, self.log_likelihood, innovations)
