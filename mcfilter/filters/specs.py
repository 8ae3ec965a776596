"""Reading a spec such as `etkf:members=20,inflation=1..1.2,parameters.F=7.5,label=mine`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import NoneType
from typing import NamedTuple, get_args

from pydantic import ValidationError

from mcfilter.blocks.interface import Filter
from mcfilter.errors import InputError, located, unknown
from mcfilter.filters.registry import registered

PARAMETER = "parameters."
_DECADE = 10


class Range(NamedTuple):
    """Of an option that is tuned. One that spans a decade or more is searched in its logarithm."""

    low: float
    high: float
    is_whole: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _DECADE * self.low

    def at(self, share: float) -> float:
        """So far from its low end, with no more digits than a search can tell apart."""
        low, high, is_whole = self
        if not 0 < share < 1:
            return low if share <= 0 else high
        value = low * (high / low) ** share if self.is_logarithmic else low + (high - low) * share
        digits = 3 - math.floor(math.log10(value if self.is_logarithmic else high - low))
        return min(max(float(round(value, 0 if is_whole else digits)), low), high)

    def share(self, value: float) -> float:
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Spec:
    """While it has ranges, `filter` and `parameters` stand at their middles."""

    name: str
    label: str  # in the column `filter`
    filter: Filter
    options: Mapping[str, object] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)  # that this filter alone believes
    ranges: Mapping[str, Range] = field(default_factory=dict)  # by the key as it is typed

    def at(self, values: Mapping[str, float]) -> "Spec":
        """With these values for its ranges."""
        options, parameters = dict(self.options), dict(self.parameters)
        for key, value in values.items():
            if key.startswith(PARAMETER):
                parameters[key.removeprefix(PARAMETER)] = value
            else:
                options[key] = int(value) if self.ranges[key].is_whole else value
        return replace(self, filter=_made(type(self.filter), options), parameters=parameters)

    def across(self, share: float) -> dict[str, float]:
        return {key: own.at(share) for key, own in self.ranges.items()}


def _made(filter_class: type[Filter], options: Mapping[str, object]) -> Filter:
    try:
        return filter_class.model_validate(options)
    except ValidationError as error:
        fault = error.errors()[0]
        option = ".".join(map(str, fault["loc"]))
        if fault["type"] == "missing":
            raise InputError(f"option {option} has no default; give it as {option}=VALUE") from None
        raise InputError(f"option {option}={fault['input']}: {fault['msg']}") from None


def _number(key: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{key} needs a finite number or a range such as 0.1..10, and {text!r} is no number")


def _range(key: str, text: str, is_whole: bool) -> Range:
    low, high = (_number(key, end) for end in text.split("..", 1))
    if "..." in text:
        raise InputError(f"{key}={text} could be read in two ways; write a range with two dots, as in 1..1.5")
    if not low < high:
        raise InputError(f"the range {key}={text} is empty; its first end must lie below its second")
    if is_whole and not (low.is_integer() and high.is_integer()):
        raise InputError(f"{key} is a whole number, so its range needs whole ends, not {text}")
    return Range(low, high, is_whole)


def _kind_of_number(annotation: object) -> type | None:
    kinds = set(get_args(annotation) or [annotation]) - {NoneType}
    return int if kinds == {int} else float if kinds <= {int, float} else None


def read_spec(text: str) -> Spec:
    name, _, listed = text.partition(":")
    filter_class = registered(name := name.strip())
    fields = filter_class.model_fields
    label, given = text, set[str]()
    options, parameters, ranges = dict[str, object](), dict[str, float](), dict[str, Range]()
    with located(f"filter {text!r}"):
        for item in listed.split(",") if listed.strip() else ():
            key, equals, value = (part.strip() for part in item.partition("="))
            if key not in (*fields, "label") and not key.startswith(PARAMETER):
                raise unknown("option", key, [*fields, "label", f"{PARAMETER}NAME"])
            if not equals or key in given:
                raise InputError(f"give option {key!r} once, as {key}=VALUE")
            given.add(key)
            kind = _kind_of_number(fields[key].annotation) if key in fields else None if key == "label" else float
            if kind and ".." in value:
                ranges[key] = _range(key, value, kind is int)
            elif key in fields:  # so a user's own option called `label` stays one
                options[key] = value
            elif key == "label":
                label = value
            else:
                parameters[key.removeprefix(PARAMETER)] = _number(key, value)
        if not (label.strip() and (label == text or label.isprintable())):
            raise InputError(f"label must be one line of text, not {label!r}")
        spec = Spec(name, label, filter_class.model_construct(), options, parameters, ranges)
        for end in (0.0, 1.0) if ranges else ():
            spec.at(spec.across(end))
        return spec.at(spec.across(0.5))
