"""Making sure of Numba, and of optional packages, before anything relies on them."""

import re
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from mcfilter.errors import InputError

OLDEST_NUMBA, NEWEST_TESTED_NUMBA = (0, 62), (0, 68)


def unusable_numba(reason: str) -> InputError:
    try:
        found = version("numba")
    except PackageNotFoundError:
        found = "(not installed)"
    oldest, newest = (".".join(map(str, each)) for each in (OLDEST_NUMBA, NEWEST_TESTED_NUMBA))
    return InputError(
        f"mcfilter cannot work with Numba {found} ({reason}). It is tested with {oldest} to {newest}: "
        f"pip install 'numba=={newest}.*'"
    )


def check_numba() -> None:
    try:
        import numba
        from llvmlite import binding, ir  # noqa: F401
        from numba import extending, njit, types, uint64  # noqa: F401

        features = (extending.intrinsic, types.CPointer, *map(vars(numba.config).__getitem__, _SETTINGS))
    except (ImportError, AttributeError, KeyError) as error:
        raise unusable_numba(f"{type(error).__name__}: {error}") from None
    if tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) < OLDEST_NUMBA:
        raise unusable_numba(f"version {numba.__version__} is too old")
    if features[-1]:
        raise InputError("NUMBA_DISABLE_JIT is set, but mcfilter's loops exist only as compiled code; unset it")


_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "CACHE_DIR", "DISABLE_JIT")


def from_power_extra(package: str, purpose: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            f"reading {purpose} needs the package {package}. Install mcfilter with its power extra: "
            "pip install 'mcfilter[power]', or in a checkout pip install '.[power]'"
        ) from None
