"""Where compiled code is kept, and keeping that folder within its size. Files that are not ours are left alone."""

import os
import re
import shutil
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import platformdirs

from mcfilter.errors import InputError

DEFAULT_MEGABYTES = 500
_TOOLCHAIN = re.compile(r"[0-9a-f]{24}")
_ENTRY = re.compile(r"[0-9a-f]{64}\.bin|drive|resample|run_blocks|replay|\.\w+\.partial")


class Entry(NamedTuple):
    used: float
    size: int
    path: Path


def cache_root() -> Path:
    return Path(os.environ.get("MCFILTER_CACHE_DIR") or platformdirs.user_cache_dir("mcfilter"))


def size_limit() -> int:
    """In bytes."""
    text = os.environ.get("MCFILTER_CACHE_MB") or str(DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\d{1,9}(\.\d*)?", text.strip()):
        raise InputError(f"MCFILTER_CACHE_MB must be a number of megabytes, not {text!r}")
    return int(float(text) * 1e6)


def mark_used(path: Path) -> None:
    with suppress(OSError):
        os.utime(path)


def entries() -> list[Entry]:
    """The least recently used first."""
    found = []
    for path in cache_root().glob("*/*"):
        if _TOOLCHAIN.fullmatch(path.parent.name) and _ENTRY.fullmatch(path.name):
            with suppress(OSError):  # another process may be pruning too
                files = [each for each in path.rglob("*") if each.is_file()] if path.is_dir() else [path]
                found.append(Entry(path.stat().st_mtime, sum(each.stat().st_size for each in files), path))
    return sorted(found)


def prune(limit: int) -> int:
    """Delete the least recently used code until so many bytes are left. Returns the bytes freed."""
    held, freed = entries(), 0
    excess = sum(entry.size for entry in held) - limit
    for entry in held:
        if freed >= excess and limit:
            break
        with suppress(OSError):
            shutil.rmtree(entry.path) if entry.path.is_dir() else entry.path.unlink()
            freed += entry.size
            entry.path.parent.rmdir()
    return freed


def prune_now_and_then(limit: int) -> None:
    """Listing a full cache takes longer than a small run, so a loop of runs does it once a minute."""
    _prune_once(cache_root(), limit, int(time.monotonic() // 60))


@lru_cache(maxsize=1)
def _prune_once(root: Path, limit: int, minute: int) -> None:
    prune(limit)
