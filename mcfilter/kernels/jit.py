"""Compiling a Numba loop, with Numba's own cache kept inside ours.

Numba caches beside a function's source file, overlooks edits to its callees, and runs whatever it finds there. So the
function is given a copy of its source in a folder of ours, whose name changes with any edit to the kernels. That folder
is filled aside, and is used only while its checksum holds.
"""

import hashlib
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from mcfilter.cache_folder import mark_used
from mcfilter.compiler import cache
from mcfilter.files import PARTIAL_SUFFIX, sync_to_disk, write_atomically
from mcfilter.toolchain import unusable_numba

Loop = Callable[..., None]
Jit = Callable[[Loop, bool], Any]  # compiles a function, with or without a cache, to one of Numba's objects
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_CHECKSUM = "checksum"
_lock = threading.Lock()
_compiled: dict[Loop, Any] = {}


def jitted(loop: Loop, example: tuple[object, ...]) -> Loop:
    """The loop, compiled for arguments of the example's types. Only those may be passed: nothing checks them."""
    signature = numba.void(*map(numba.typeof, example))
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return _once(loop, lambda own, cached: numba.njit(signature, cache=cached, **options)(own)).get_overload(signature)


def as_stage(function: Loop) -> int:
    """The address of a function that takes a stage's seven arguments."""
    signature = numba.void(*[numba.int64] * 7)
    return _once(function, lambda own, cached: numba.cfunc(signature, cache=cached, **_OPTIONS)(own)).address


def _once(loop: Loop, jit: Jit) -> Any:
    with _lock:
        if loop not in _compiled:
            home = cache.folder() / loop.__name__
            try:
                with _cache_beside_source():
                    _compiled[loop] = _loaded(loop, jit, home) if _is_whole(home) else _stored(loop, jit, home)
            except Exception:  # a cache fails in many ways; a real fault recurs below
                try:
                    _compiled[loop] = jit(loop, False)
                except Exception as error:
                    raise unusable_numba(f"{type(error).__name__}: {str(error)[:300]}") from error
        return _compiled[loop]


@contextmanager
def _cache_beside_source() -> Iterator[None]:
    """NUMBA_CACHE_DIR would put the files where no checksum covers them."""
    settings: Any = numba.config
    chosen, settings.CACHE_DIR = settings.CACHE_DIR, ""
    try:
        yield
    finally:
        settings.CACHE_DIR = chosen


def _files(home: Path) -> list[Path]:
    return sorted(path for path in home.rglob("*") if path.is_file() and path.name != _CHECKSUM)


def _digest(home: Path) -> bytes:
    """A changed time of the source counts too, since Numba would then write anew."""
    stamps = [(path.name, path.suffix == ".py" and path.stat().st_mtime, path.read_bytes()) for path in _files(home)]
    return hashlib.sha256(b"".join(repr(stamp[:2]).encode() + stamp[2] for stamp in stamps)).digest()


def _is_whole(home: Path) -> bool:
    with suppress(OSError):
        return (home / _CHECKSUM).read_bytes() == _digest(home)
    return False


def _loaded(loop: Loop, jit: Jit, home: Path) -> Any:
    mark_used(home)
    source = home / Path(loop.__code__.co_filename).name
    return jit(FunctionType(loop.__code__.replace(co_filename=str(source)), loop.__globals__), True)


def _stored(loop: Loop, jit: Jit, home: Path) -> Any:
    aside, source = home.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}"), Path(loop.__code__.co_filename)
    aside.mkdir(parents=True)
    try:
        write_atomically(aside / source.name, source.read_bytes())
        compiled = _loaded(loop, jit, aside)
        with suppress(OSError):  # another process may have got there first
            if len(_files(aside)) > 1 and not _is_whole(home):
                for path in _files(aside):
                    sync_to_disk(path)
                write_atomically(aside / _CHECKSUM, _digest(aside))
                shutil.rmtree(home, ignore_errors=True)
                aside.rename(home)
        return compiled
    finally:
        shutil.rmtree(aside, ignore_errors=True)
