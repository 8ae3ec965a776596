"""Filters by name."""

import re

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.declarations import declaration_of
from mcfilter.blocks.interface import Filter
from mcfilter.errors import InputError, unknown
from mcfilter.filters.carleman import Carleman
from mcfilter.filters.carleman_gaussian import CarlemanGaussian
from mcfilter.filters.carleman_printed import CarlemanPrinted
from mcfilter.filters.ckf import Ckf
from mcfilter.filters.ekf import Ekf
from mcfilter.filters.enkf import Enkf
from mcfilter.filters.etkf import Etkf
from mcfilter.filters.forecast import Forecast
from mcfilter.filters.gaussian_particle import GaussianParticle
from mcfilter.filters.ghkf import Ghkf
from mcfilter.filters.imm import Imm
from mcfilter.filters.letkf import Letkf
from mcfilter.filters.lifted_sde import LiftedSde
from mcfilter.filters.mixture import Mixture
from mcfilter.filters.particle import ParticleFilter
from mcfilter.filters.ukf import Ukf
from mcfilter.model.description import Description

BUILT_IN: dict[str, type[Filter]] = {
    "ekf": Ekf,
    "carleman": Carleman,
    "carleman-gaussian": CarlemanGaussian,
    "carleman-printed": CarlemanPrinted,
    "lifted-sde": LiftedSde,
    "forecast": Forecast,
    "ukf": Ukf,
    "ckf": Ckf,
    "ghkf": Ghkf,
    "mixture": Mixture,
    "imm": Imm,
    "enkf": Enkf,
    "etkf": Etkf,
    "letkf": Letkf,
    "particle": ParticleFilter,
    "gaussian-particle": GaussianParticle,
}
# A later built-in filter gives way to a user's of the same name, whose program must keep working.
_RESERVED = set(BUILT_IN) - {"imm", "ghkf", "mixture", "etkf", "letkf", "gaussian-particle"}
_registered = dict(BUILT_IN)


def register_filter(name: str, filter_class: type[Filter]) -> None:
    """Let this process's studies name a Filter or an ArrayFilter. Registering one of your names again replaces it."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"a filter's name is letters, digits, '-', '_' and '.', not {name!r}")
    if name in _RESERVED:
        raise InputError(f"{name!r} is a built-in filter; choose another name")
    if not (isinstance(filter_class, type) and issubclass(filter_class, Filter)):
        raise InputError(f"filter {name!r} must be a subclass of mcfilter.Filter or mcfilter.ArrayFilter")
    for method in ("run",) if issubclass(filter_class, ArrayFilter) else ("predict", "update"):
        if getattr(filter_class, method) is getattr(ArrayFilter, method):
            raise InputError(f"filter {name!r} needs a {method} method")
    _registered[name] = filter_class


def registered(name: str) -> type[Filter]:
    if name not in _registered:
        raise unknown("filter", name, _registered)
    return _registered[name]


def registrations() -> dict[str, type[Filter]]:
    return dict(_registered)


def _objection(filter_: Filter, model: Description) -> str | None:
    traits = declaration_of(filter_).traits
    if model.is_discrete and not traits.takes_transitions:
        return "it lifts a drift, and this model has a transition"
    if len(model.states) > traits.most_states:
        return f"the model has {len(model.states):,} states, and this filter's limit is {traits.most_states:,}"
    return None


def check_fits(filter_: Filter, model: Description) -> None:
    """Refuse a filter that cannot take this kind or size of model, and name those that can."""
    if objection := _objection(filter_, model):
        able = [name for name, other in BUILT_IN.items() if not _objection(other(), model)]
        raise InputError(f"{objection}. These can take it: {', '.join(able)}")
