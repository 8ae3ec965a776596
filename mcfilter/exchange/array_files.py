"""The arrays of a .npz or .mat file, a piece at a time. NumPy and SciPy would load each one whole."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mcfilter.errors import InputError
from mcfilter.trace.types import Floats

_PIECE = 2**16  # values, or compressed bytes

# MATLAB's Level 5 format, which -v6 and -v7 write, is a header and then an element for each variable.
_MAT_HEADER_BYTES = 128
_MAT_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the end of the header
_MAT_COMPRESSED = 15
_MAT_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT_DENSE_CLASSES = range(6, 16)  # from double to uint64
_MAT_COMPLEX_FLAG = 0x800


class StreamedArray(NamedTuple):
    """An array of real numbers, of which only the header has been read. Its values are next in `stream`."""

    shape: tuple[int, ...]
    is_fortran_order: bool
    dtype: np.dtype[np.generic]
    stream: IO[bytes]

    def pieces(self) -> Iterator[tuple[int, Floats]]:
        """The values in the file's order, each piece with the number of values before it."""
        size = math.prod(self.shape)
        for first in range(0, size, _PIECE):
            content = _read_exactly(self.stream, min(_PIECE, size - first) * self.dtype.itemsize)
            yield first, np.frombuffer(content, self.dtype).astype(float)
        self.stream.read(8)  # past any padding, to the end of a compressed stream, where its checksum is tested


def _read_exactly(stream: IO[bytes], size: int) -> bytes:
    content = stream.read(size)
    if len(content) != size:
        raise EOFError("it is cut short")
    return content


def npz_arrays(path: Path, wanted: Collection[str]) -> Iterator[tuple[str, object]]:
    """Each array's name, and its value if it is `wanted`. A StreamedArray must be read before the next is asked for."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name not in wanted:
                yield name, None
                continue
            with archive.open(member) as stream:
                is_first_version = np.lib.format.read_magic(stream) == (1, 0)
                if is_first_version:
                    shape, is_fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, is_fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
                if dtype.hasobject:
                    raise InputError(
                        f"its `{name}` holds Python objects, which are not loaded. Save a plain array, and leave out "
                        "one that is None"
                    )
                if dtype.kind in "fiub" and shape:
                    yield name, StreamedArray(shape, is_fortran_order, dtype, stream)
                else:
                    stream.seek(0)
                    yield name, np.lib.format.read_array(stream, allow_pickle=False)


class _Decompressed(io.RawIOBase):
    """The zlib stream that begins at a file's current position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._zlib = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._zlib.eof:
            compressed = self._zlib.unconsumed_tail or self._file.read(_PIECE)
            content = self._zlib.decompress(compressed, len(buffer))
            if content:
                buffer[: len(content)] = content
                return len(content)
            if not compressed:
                break
        return 0


def _mat_tag(stream: IO[bytes], byte_order: str) -> tuple[int, int, int]:
    """The type of the next element, its size in bytes, and the padding after it."""
    [word] = struct.unpack(f"{byte_order}I", _read_exactly(stream, 4))
    size = word >> 16
    if size:  # an element of up to four bytes has its type and its size in one word
        return word & 0xFFFF, size, 4 - size
    [size] = struct.unpack(f"{byte_order}I", _read_exactly(stream, 4))
    return word, size, -size % 8


def _mat_element(stream: IO[bytes], byte_order: str) -> bytes:
    _, size, padding = _mat_tag(stream, byte_order)
    return _read_exactly(stream, size + padding)[:size]


def _dense_mat_arrays(path: Path) -> Iterator[tuple[str, StreamedArray]]:
    """The real, dense arrays of a Level 5 file, and none of any other file."""
    with path.open("rb") as file:
        byte_order = _MAT_BYTE_ORDERS.get(file.read(_MAT_HEADER_BYTES)[-4:])
        while byte_order and file.peek(1):
            kind, size, _ = _mat_tag(file, byte_order)
            end = file.tell() + size
            stream: IO[bytes] = file
            if kind == _MAT_COMPRESSED:
                stream = io.BufferedReader(_Decompressed(file))
                _mat_tag(stream, byte_order)
            [flags] = struct.unpack_from(f"{byte_order}I", _mat_element(stream, byte_order))
            if flags & 0xFF in _MAT_DENSE_CLASSES and not flags & _MAT_COMPLEX_FLAG:
                shape = tuple(np.frombuffer(_mat_element(stream, byte_order), f"{byte_order}i4").tolist())
                name = _mat_element(stream, byte_order).decode("latin-1")
                # Whatever the class, whole numbers may be stored in a smaller type.
                number_type, _, _ = _mat_tag(stream, byte_order)
                dtype = np.dtype(byte_order + _MAT_NUMBER_TYPES[number_type])
                yield name, StreamedArray(shape, True, dtype, stream)
            file.seek(end)


def mat_arrays(path: Path, wanted: Collection[str]) -> Iterator[tuple[str, object]]:
    """As `npz_arrays`. SciPy loads whatever is not real and dense: text, cells and sparse matrices."""
    from scipy.io import loadmat, whosmat

    streamed = set()
    for name, array in _dense_mat_arrays(path):
        streamed.add(name)
        yield name, array
    with path.open("rb") as file:
        others = loadmat(file, variable_names=[name for name in wanted if name not in streamed])
        yield from others.items()
        if "estimate" not in {*streamed, *others}:  # the refusal lists what the file has instead
            yield from ((name, None) for name, _, _ in whosmat(file))
