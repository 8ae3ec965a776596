"""Finished chunks on disk, so that a study can be resumed or extended."""

import io
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import numpy as np

from mcfilter.engine.passes import Chunk, Span
from mcfilter.files import PARTIAL_SUFFIX, write_atomically

_NAME = re.compile(r"([0-9a-f]{32})-(\d+)-(\d+)\.npz")


class ChunkStore:
    """Files are named by a CompiledCase's key and a span. With no folder they stay in memory, if at all."""

    def __init__(self, folder: Path | None, in_memory: bool = False) -> None:
        self._folder, self._in_memory = folder, in_memory
        self._held: dict[tuple[str, Span], Chunk] = {}
        self.spans: dict[str, list[Span]] = defaultdict(list)
        if folder is not None:
            folder.mkdir(exist_ok=True)
            for path in folder.iterdir():
                if match := _NAME.fullmatch(path.name):
                    self.spans[match[1]].append(Span(int(match[2]), int(match[3])))
                elif path.suffix == PARTIAL_SUFFIX:
                    path.unlink()
        self.inherited = set(self.spans)  # the keys of an earlier run

    def _path(self, key: str, span: Span) -> Path:
        assert self._folder is not None
        return self._folder / f"{key}-{span.first}-{span.stop}.npz"

    def load(self, key: str, span: Span) -> Chunk | None:
        """None if it is absent, cut short, damaged (the archive has checksums), or another chunk renamed."""
        if span not in self.spans[key]:
            return None
        if self._folder is None:
            return self._held[key, span]
        path = self._path(key, span)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if stored.zip.testzip() is None and stored["name"] == path.name:
                    return Chunk(*(stored[field] for field in Chunk._fields))
        except Exception:  # damage surfaces as any of a dozen errors, and all mean the same: compute it again
            return None
        return None

    def save(self, key: str, span: Span, chunk: Chunk) -> None:
        if self._folder is not None:
            path = self._path(key, span)
            np.savez(archive := io.BytesIO(), name=path.name, **chunk._asdict())
            write_atomically(path, archive.getvalue())
        elif self._in_memory:
            self._held[key, span] = chunk
        else:
            return
        self.spans[key].append(span)

    def keep_only(self, keys: Collection[str]) -> None:
        for key in set(self.spans) - set(keys):
            for span in self.spans.pop(key):
                if self._held.pop((key, span), None) is None:
                    self._path(key, span).unlink(missing_ok=True)
