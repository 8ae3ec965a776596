"""Recordings like a given one, simulated from the filters' model: with its times, inputs and empty cells."""

from dataclasses import replace
from typing import Literal

import numpy as np

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Traits, Update
from mcfilter.blocks.modes import in_mode
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.system import System
from mcfilter.engine.problems import stream_key
from mcfilter.engine.replay import Replay
from mcfilter.filters.particle import Particle, ParticleFilter
from mcfilter.fitting.surface import Term
from mcfilter.model.description import sensor_kinds
from mcfilter.model.reading import MAX_STATES
from mcfilter.study.case import Case
from mcfilter.trace.linalg import cholesky
from mcfilter.trace.types import Floats

_PARTS = ("mean", "shape", "scale")


class _Path(ParticleFilter):
    """One particle that no sample weighs. For innovations it hands back a sample of its own, or a part of its law."""

    part: Literal["sample", "mean", "shape", "scale"] = "sample"

    @property
    def ensemble_size(self) -> int:
        return 0

    def traits(self) -> Traits:
        return Traits(most_states=MAX_STATES, resets_integrals=True)

    def update(self, system: System, belief: Particle, sample: Sample) -> Update[Particle]:
        system, state = in_mode(system, belief.mode[0]) if system.model.modes else system, belief.position
        if self.part == "sample":
            drawn = system.observe(state) + cholesky(system.sample_noise(state)) @ system.normals(len(sample.value))
        else:
            drawn = np.concatenate([law[_PARTS.index(self.part)] for *_, law in system.sensor_laws(state)])
        return Update(belief, Fit(drawn, 0.0))

    def estimate(self, system: System, belief: Particle) -> Gaussian:
        return Gaussian(belief.position, np.diag(0.0 * belief.position))


def _drawn(random: np.random.Generator, kind: str, mean: Floats, shape: Floats, scale: Floats) -> Floats:
    match kind:
        case "poisson":
            return np.array(random.poisson(mean), float)
        case "negative-binomial":
            return np.array(random.negative_binomial(shape, shape / (shape + mean)), float)
        case "binomial":
            return np.array(random.binomial(shape.astype(np.int64), mean / np.maximum(shape, 1)), float)
    size = len(mean)
    variates = (
        random.standard_t(shape)
        if kind == "student"
        else random.laplace(size=size)
        if kind == "laplace"
        else random.normal(size=size)
    )
    return mean + np.sqrt(scale) * variates


class Resampler:
    def __init__(self, term: Term, case: Case) -> None:
        """`case` is the term's, at the fitted values."""
        self._present, self._kinds, self._seed = term.timeline.present, sensor_kinds(case.model), case.settings.seed
        believed = case.as_believed_by(term.spec).believed
        paths = [_Path(part=part) for part in (_PARTS if case.model.laws else ["sample"])]  # type: ignore[arg-type]
        cases = (replace(case, filters={"": own}, constants={"": []}, specs={}, believed=believed) for own in paths)
        self._replays = [Replay(own, "", term.timeline) for own in cases]

    def samples(self, purpose: str) -> Floats:
        """[row, sensor], with zeros in the empty cells. ValueError if the path is lost."""
        key, parts = stream_key(self._seed, purpose), []
        for replay in self._replays:
            replay.rows[:, replay.problem.filters.constants["key"]] = key
            parts.append(replay.track().innovations)
        found, random = np.where(self._present, parts[0], 0.0), np.random.default_rng(key.view(np.uint64))
        for at, kind in enumerate(self._kinds if len(parts) > 1 else ()):
            rows = self._present[:, at]
            found[rows, at] = _drawn(random, kind, *(part[rows, at] for part in parts))
        if not np.isfinite(found).all():
            raise ValueError("the path is lost")
        return found
