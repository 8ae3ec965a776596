"""Traced values in plain arrays, as np.array([a, b]) makes them. NumPy works on those without asking the tracer."""

import dis
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mcfilter.errors import InputError, Untraceable

_OF_OBJECTS = re.compile(
    r"dtype\('O'\)|loop of ufunc does not support|not supported for the input types|object arrays|'Node'"
    r"|'float' object has no attribute 'shape'|data type .*object"
    r"|object has no attribute '(arc|sin|cos|tan|exp|log|sqrt|hypot|rint|cbrt)"
)
_OF_INDICES = re.compile("only integers, slices|arrays used as indices")


def is_summed_by_numpy() -> bool:
    """Whether two traced booleans are being added by a sum, which counts them, and not by `+`, which means "or".

    In np.sum([a > 0, b > 0]) NumPy calls the same method as `+` does, so only that method's caller tells them apart.
    This must be called from that method itself.
    """
    caller = sys._getframe(2)
    if dis.opname[caller.f_code.co_code[caller.f_lasti]] == "BINARY_OP":
        return False
    if caller.f_globals.get("__name__", "").startswith("numpy."):
        return True
    raise Untraceable(
        "a sum of comparisons may mean a count or `or` here. Write `a | b` for `or`, and `1 * a + b` for a count"
    )


@contextmanager
def explaining_plain_arrays() -> Iterator[None]:
    """Turn NumPy's complaints about traced values in plain arrays into errors that say what to write."""
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if isinstance(error.__cause__, Untraceable):
            raise Untraceable(str(error.__cause__)) from error
        if _OF_INDICES.search(str(error)):
            raise Untraceable(
                f"{error}. If the index is traced, so must the array be: write np.asarray(array, like=value)[index], "
                "with any traced array for the value"
            ) from error
        if _OF_OBJECTS.search(str(error)):
            raise Untraceable(
                f"{error}. NumPy was given traced values outside a traced array. Write np.stack([a, b]) for a list "
                "or for np.array([a, b]), leave out np.asarray, and give a single number axes with np.reshape"
            ) from error
        raise
