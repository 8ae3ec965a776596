"""A lock on a result folder that does not outlive its process."""

import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_BEAT_SECONDS, _STALE_SECONDS = 5, 60


class Busy(Exception):
    """Another run holds it."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system's lock, or where the file system has none, a mark that a dead run no longer keeps fresh."""
    try:
        import fcntl
    except ImportError:
        try:
            with FileLock(path, timeout=0):
                yield
        except Timeout:
            raise Busy from None
        return
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            has_locks = True
        except (BlockingIOError, PermissionError):
            raise Busy from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            has_locks = False
        if has_locks:
            yield
            return
    with _marked(path.with_name(f"{path.name}.holder")):
        yield


def _is_held(mark: Path) -> bool:
    try:
        host, _, process = mark.read_text(errors="replace").rpartition(" ")
        if host == socket.gethostname() and process.isdecimal():
            with suppress(PermissionError):
                os.kill(int(process), 0)
        return time.time() - mark.stat().st_mtime < (_STALE_SECONDS if host else 1)
    except (FileNotFoundError, ProcessLookupError):
        return False


@contextmanager
def _marked(mark: Path) -> Iterator[None]:
    if mark.exists() and not _is_held(mark):
        mark.unlink(missing_ok=True)
    try:
        with mark.open("x") as file:
            file.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        raise Busy from None
    is_done = threading.Event()

    def beat() -> None:
        while not is_done.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(mark)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        is_done.set()
        mark.unlink(missing_ok=True)
