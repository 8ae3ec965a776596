"""The key `sensor`: the law of each sensor about its mean h, and the variance that Gaussian filters take for it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.reading import Reader, sized
from mcfilter.model.symbols import CALLS, Block, Field, Where

# The key that each kind takes.
SHAPE_KEYS = {
    "gaussian": None,
    "student": "dof",
    "laplace": None,
    "poisson": None,
    "negative-binomial": "size",
    "binomial": "trials",
}
COUNTS = ("poisson", "negative-binomial", "binomial")
_LEAST_VARIANCE = sympy.Float(1e-12)  # of a count, whose mean a Gaussian filter may take for negative


class Laws(NamedTuple):
    """Each part has a block for each entry of `observation`."""

    kinds: tuple[str, ...]
    shapes: Field  # the value of the kind's key
    scales: Field  # R, as it is stated


def _variance(kind: str, mean: sympy.Expr, shape: sympy.Expr, scale: sympy.Expr) -> sympy.Expr:
    if kind in COUNTS:
        excess = {"poisson": 0, "negative-binomial": 1, "binomial": -1}[kind]
        return CALLS["max"](mean + excess * mean**2 / shape, _LEAST_VARIANCE)
    if kind == "student":  # which has no variance up to 2 degrees of freedom
        return scale * (sympy.S.One if shape == 2 else Where(sympy.Integer(2), shape, 1, shape / (shape - 2), 1))
    return 2 * scale if kind == "laplace" else scale


def _law(reader: Reader, key: str, entry: object, rows: int) -> tuple[str, Block]:
    with located(key):
        if not isinstance(entry, Mapping):
            raise InputError(f'it must be a table such as {{ kind = "poisson" }}, not {entry!r}')
        if not isinstance(kind := entry.get("kind", "gaussian"), str) or kind not in SHAPE_KEYS:
            raise unknown("kind", kind, SHAPE_KEYS)
        if set(entry) - {"kind"} != set(filter(None, [shape := SHAPE_KEYS[kind]])):
            raise InputError(f"a sensor of kind {kind!r} takes {shape or 'no other key'}")
    return kind, reader.block(f"{key}.{shape}", entry.get(shape, 1), rows, is_whole=False)


def read_laws(
    reader: Reader, entries: Sequence[object] | None, noise: object, sensors: Field
) -> tuple[Laws | None, tuple[Field, ...]]:
    """The laws, unless all are Gaussian; and the variances, as in `Description.sensor_noise`."""
    entries = (
        [{}] * len(sensors)
        if entries is None
        else sized("sensor", entries, len(sensors), "one for each entry of observation")
    )
    kinds, shapes = zip(
        *(_law(reader, f"sensor[{at}]", entry, sensors[at].rows) for at, entry in enumerate(entries)), strict=True
    )
    if noise is None and not set(kinds) <= set(COUNTS):
        raise InputError("observation_noise is missing; only a model whose sensors are all counts may leave it out")
    stated = reader.sensor_noise([0] * len(sensors) if noise is None else noise, sensors)
    if set(kinds) == {"gaussian"}:
        return None, stated
    if len(stated) > 1:
        raise InputError(
            "sensors that are not Gaussian are independent, so observation_noise needs a variance for each"
        )
    parts = zip(kinds, sensors, shapes, stated[0], strict=True)
    variances = tuple(Block(_variance(kind, *(each.expression for each in own)), own[0].rows) for kind, *own in parts)
    return Laws(kinds, shapes, stated[0]), (variances,)
