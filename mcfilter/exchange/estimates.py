"""Another program's estimates as one more filter of a study, once they are known to belong to its data."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from mcfilter.blocks.array_filter import ArrayFilter, Data, Functions
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.feeding import most_blocks
from mcfilter.errors import InputError, located
from mcfilter.exchange.reading import given_estimates, read_estimates
from mcfilter.exchange.simulating import Simulation, Simulator
from mcfilter.exchange.stored import Expected, Stored
from mcfilter.filters.specs import Spec
from mcfilter.kernels.records import BLOCK
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.plan import check_label, with_specs
from mcfilter.trace.types import Floats

Source = str | os.PathLike[str] | tuple[ArrayLike, ArrayLike | None]

_FEWEST, _MOST_PAIRED, _CHANCE = 16, 8, 1e-4


class Imported(ArrayFilter):
    """Estimates that another program wrote."""

    digest: str
    stored: object

    def run(self, model: Functions, data: Data) -> tuple[Floats, Floats | None]:
        return self.stored.read(data.realizations)  # type: ignore[attr-defined]


def _sides(values: Floats) -> Floats:
    """1 or -1, as a realization lies above or below its neighbour; 0 where that is not known."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.sign(values[:-1:2] - values[1::2]))


def seems_foreign(means: Floats, data: Simulation) -> bool:
    """Whether the estimates vary, but with neither the truth nor the samples. Pairs of realizations are independent.

    Under a weak sensor an estimate hardly follows the truth, but its changes still follow the samples.
    """
    sides, changes = _sides(means), _sides(np.diff(means[..., :_MOST_PAIRED], axis=1))
    if len(means) < _FEWEST or not sides.any():
        return False
    seen = data.observations[:, 1:, :_MOST_PAIRED]
    with_truth = sides * _sides(data.truth)
    agreements = [with_truth.sum(axis=(1, 2))[:, None], with_truth[..., :_MOST_PAIRED].sum(axis=1)]
    agreements.append(np.einsum("rti,rtj->rij", changes, _sides(seen)).reshape(len(sides), -1))
    found = np.hstack(agreements)
    scores = abs(found.mean(0)) / (found.std(0, ddof=1) / np.sqrt(len(found)) + 1e-9)
    return bool(2 * stdtr(len(found) - 1, -scores.max()) > _CHANCE)


def _stored(source: Source, expected: Expected) -> Stored:
    if isinstance(source, str | os.PathLike):
        return read_estimates(Path(source), expected)
    if not (isinstance(source, tuple | list) and len(source) == 2):
        raise InputError("give a file, or a pair: the estimates, and the variances or None")
    return given_estimates(source[0], source[1], expected)


def with_estimates(cases: list[Case], sources: Mapping[str, Source]) -> list[Case]:
    if not sources:
        return cases
    if len(cases) > 1:
        raise InputError(
            f"estimates belong to one case at one point of its sweep, and this study has {len(cases)}. Choose it with "
            "--case and --set, as for `mcfilter simulate`"
        )
    [case], compiled = cases, CompiledCase(cases[0], truth_only=True)
    specs, count = dict(case.specs), case.settings.realizations
    data = Simulator(compiled, min(count, max(4, most_blocks(compiled) // 2) * BLOCK)).whole(warns=False)
    for name, source in sources.items():
        check_label("the name of a set of estimates", name)
        with located(f"estimates {name!r}" + f" in {source}" * isinstance(source, str | os.PathLike)):
            if name in specs:
                raise InputError("a filter of the study has that name; choose another")
            stored = _stored(source, Expected(count, data.times, data.states, data.fingerprint))
            if seems_foreign(stored.read(data.realizations)[0], data):
                message = (
                    f"the estimates {name!r} follow neither this run's truths nor its samples, so they seem to "
                    "belong to other data: another study or seed, or realizations in another order"
                )
                notify("foreign-estimates", message, case.name, name)
        specs[name] = Spec("estimates", name, Imported.model_construct(set(), digest=stored.digest, stored=stored))
    return [with_specs(case, specs)]
