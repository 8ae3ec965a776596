"""Compiled code on disk, keyed by content. A cache that is read-only, damaged or shared costs time and nothing else."""

import hashlib
import struct
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm

from mcfilter.cache_folder import cache_root, mark_used
from mcfilter.files import source_digest, write_atomically

_LENGTH = struct.Struct("<Q")


@cache
def processor() -> tuple[str, str]:
    """LLVM's name for the processor and its features, as Numba's settings select them."""
    settings: Any = numba.config
    features = settings.CPU_FEATURES
    if features is None:
        found = llvm.get_host_cpu_features()
        if not settings.ENABLE_AVX:
            found.update({name: False for name in found if name.startswith(("avx", "fma", "f16c", "xop", "va", "vp"))})
        features = found.flatten()
    return settings.CPU_NAME or llvm.get_host_cpu_name(), features


def lacks_fused_multiply_add() -> bool:
    name, features = processor()
    is_stated = "fma" in features or name in ("", "generic", "x86-64")
    return llvm.get_process_triple().startswith("x86") and is_stated and "+fma" not in features


@cache
def generator_digest() -> str:
    """Changes with any edit to the code that generates or drives kernels."""
    package = Path(__file__).parents[1]
    paths = sorted(path for part in ("compiler", "kernels") for path in (package / part).glob("*.py"))
    return source_digest(paths)


def folder() -> Path:
    toolchain = (generator_digest(), numba.__version__, llvmlite.__version__, llvm.get_process_triple(), processor())
    return cache_root() / hashlib.sha256(repr(toolchain).encode()).hexdigest()[:24]


def fetch(key: str) -> list[bytes] | None:
    try:
        stored = (folder() / f"{key}.bin").read_bytes()
    except OSError:
        return None
    checksum, body = stored[:32], stored[32:]
    if checksum != hashlib.sha256(key.encode() + body).digest():
        return None
    mark_used(folder() / f"{key}.bin")
    objects, position = [], 0
    while position < len(body):
        start = position + _LENGTH.size
        position = start + _LENGTH.unpack_from(body, position)[0]
        objects.append(body[start:position])
    return objects


def keep(key: str, objects: list[bytes]) -> None:
    body = b"".join(_LENGTH.pack(len(code)) + code for code in objects)
    with suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True)
        write_atomically(folder() / f"{key}.bin", hashlib.sha256(key.encode() + body).digest() + body)
