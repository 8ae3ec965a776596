"""A model's equations from a function f(x, t, p), which is called once, on stand-ins that collect SymPy expressions."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
import sympy

from mcfilter.errors import InputError, Untraceable, unknown
from mcfilter.model.reading import declared_states
from mcfilter.model.stand_ins import INSTEAD, Terms, as_number, plain, stand_in
from mcfilter.trace.graph import Value
from mcfilter.trace.types import Objects

_ROW = sympy.Symbol("i", integer=True)


class _Names:
    """`p`. Each stand-in is kept, so that the rest of the function sees a write to it."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes

    def __getattr__(self, name: str) -> Value:
        if name not in self._shapes:
            raise unknown("parameter or input", name, self._shapes)
        setattr(self, name, stand_in(name, self._shapes[name]))
        return getattr(self, name)

    def __getitem__(self, name: str) -> Value:
        return getattr(self, name)


def _as_one_row(name: str, rows: Objects) -> sympy.Expr:
    """The expression in i that gives each row of an indexed state."""

    def relative(row: int, expression: sympy.Expr) -> sympy.Expr:
        along = (each for each in expression.atoms(sympy.Indexed) if tuple(each.shape) == (size,))
        return expression.xreplace(
            {each: each.base[_ROW + (each.indices[0] - row + size // 2) % size - size // 2] for each in along}
        )

    size = len(rows)
    if len(set(rows)) > 1 and len({relative(*each) for each in enumerate(rows)}) > 1:
        raise Untraceable(
            f"the rows of {name} are not one expression shifted along its index. Declare its states one by one, as "
            f'"{name}0", "{name}1", and so on'
        )
    return rows[0] if len(set(rows)) == 1 else relative(0, rows[0])


def traced_entries(
    function: Callable[..., Value],
    states: list[str],
    parameters: Mapping[str, object],
    others: Collection[str],
    is_by_state: bool,
) -> list[Value]:
    """What the function returns, as SymPy expressions; if it `is_by_state`, one for each entry of `states`."""
    places, indexed = declared_states(states)
    x = np.concatenate([np.reshape(plain(stand_in(name, indexed.get(name, ()))), -1) for name in places]).view(Terms)
    names = _Names({name: np.shape(value) for name, value in parameters.items()} | dict.fromkeys(others, ()))  # type: ignore[call-overload]
    try:
        found = np.atleast_1d(np.array(plain(function(x, stand_in("t", ()), names)), object))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError, ZeroDivisionError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else f"{error}. {INSTEAD}"
        raise Untraceable(f"the function cannot be traced, as f(x, t, p): {cause}") from error
    entries = np.frompyfunc(as_number, 1, 1)(found)
    if not is_by_state:
        return entries.tolist()
    if len(entries) != len(x):
        raise InputError(f"the function returns {len(entries)} rows, and the model has {len(x)} states")
    rows = [
        np.apply_along_axis(
            lambda own, name=name: np.array(_as_one_row(name, own), object), 0, entries[at.start : at.stop]
        )
        for name, at in places.items()
    ]
    return [row.tolist() for row in rows]
