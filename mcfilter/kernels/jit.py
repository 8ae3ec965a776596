"""Compiling a Numba loop, with Numba's own cache kept inside ours.

Numba caches beside a function's source file and overlooks edits to its callees. So the function is given a copy of its
source in our cache folder, which is writable and whose name changes with any edit to the kernels.
"""

import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from mcfilter.compiler import cache
from mcfilter.files import write_atomically

_lock = threading.Lock()
_compiled: dict[Callable[..., None], Any] = {}


def jitted(loop: Callable[..., None], example: tuple[Any, ...]) -> Callable[..., None]:
    """The loop, compiled for arguments of the example's types."""
    with _lock:
        if loop not in _compiled:
            signature = numba.void(*map(numba.typeof, example))
            home = cache.folder() / loop.__name__
            try:
                _compiled[loop] = _jit(_rehoused(loop, home), signature, cached=True)
            except Exception:  # an unwritable or damaged cache fails in many ways; a real fault recurs below
                shutil.rmtree(home, ignore_errors=True)
                _compiled[loop] = _jit(loop, signature, cached=False)
        return _compiled[loop]


def _jit(loop: Callable[..., None], signature: Any, cached: bool) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(signature, cache=cached, **options)(loop)


def _rehoused(loop: Callable[..., None], home: Path) -> Callable[..., None]:
    original = Path(loop.__code__.co_filename)
    copy = home / original.name
    if not copy.exists():
        home.mkdir(parents=True, exist_ok=True)
        write_atomically(copy, original.read_bytes())
    return FunctionType(loop.__code__.replace(co_filename=str(copy)), loop.__globals__)
