"""Checking what a filter says of itself. The sizes of its buffers follow from that, so machine code relies on it."""

from dataclasses import fields
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.interface import Filter, Traits
from mcfilter.errors import InputError

_LARGEST_COUNT = 2**31 - 1
_MOST_PASSES = 1000
HOW_TO_GIVE_PARTICLES = "give their number as a field, such as `ensemble_size: int = 1000`"


class Declaration(NamedTuple):
    traits: Traits
    particles: int  # its `ensemble_size`, if that is a number of lanes


def check_count(name: str, count: object, most: int = _LARGEST_COUNT) -> None:
    if not (isinstance(count, Integral) and 0 <= int(count) <= most):
        raise InputError(f"{name} must be a whole number from 0 to {most:,}, not {count!r:.40}")


def _check_traits(traits: Traits) -> None:
    if not isinstance(traits, Traits):
        raise InputError(f"its `traits` must return a mcfilter.maths.Traits, not {traits!r:.40}")
    check_count("the trait `members`", traits.members)
    check_count("the trait `smoother_passes`", traits.smoother_passes, _MOST_PASSES)
    check_count("the trait `gaussians`", traits.gaussians)
    for field in fields(Traits):
        value = getattr(traits, field.name)
        if field.type is bool and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
            raise InputError(f"the trait `{field.name}` must be True or False, not {value!r:.40}")
        if field.name in ("most_states", "inflation") and not isinstance(value, Real):
            raise InputError(f"the trait `{field.name}` must be a number, not {value!r:.40}")


def declaration_of(filter_: Filter) -> Declaration:
    """InputError if its traits and its `ensemble_size` make no sense, alone or together."""
    traits = filter_.traits()
    _check_traits(traits)
    if isinstance(filter_, ArrayFilter):
        return Declaration(traits, 0)
    particles = filter_.ensemble_size
    check_count("its `ensemble_size`", particles)
    if traits.resamples and not particles:
        raise InputError(f"a filter that resamples needs particles: {HOW_TO_GIVE_PARTICLES}")
    if traits.smoother_passes and particles:
        raise InputError(
            "the backward pass is a Gaussian's, so a filter with an `ensemble_size` has no smoother_passes"
        )
    return Declaration(traits, int(particles))
