"""Scratch files of labelled blocks, written whole or not at all.

A pack is its blocks, then a row of six int64 for each (a label of three, offset, length, CRC-32),
then the number of rows, their CRC-32, and a mark.
"""

import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.writing import replacing
from scatsim.numerics.stopping import stop_if_asked

Label = tuple[int, int, int]
Block = tuple[Label, bytes]

_TRAILER = struct.Struct("<qq8s")
_MARK = b"scatsim\n"
_ROW_BYTES = 48


@dataclass(frozen=True)
class Packs:
    """A folder of packs, which the driver makes and every worker must see."""

    folder: Path
    guard: Callable[[], None] | None = None  # Raises if work done now must not be kept.

    def check(self) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder}: is not there for one of the workers; put the output on a file "
                "system that they all share, under the same path"
            )
        if self.guard:
            self.guard()

    def labels(self, name: str) -> np.ndarray | None:
        """(block, 3), or None if the pack is absent or cut short."""
        try:
            with (self.folder / name).open("rb") as file:
                return _index(file)[:, :3]
        except (OSError, ValueError):
            return None

    def write(self, name: str, blocks: Iterable[Block]) -> np.ndarray:
        """Store blocks as they come, and return their labels."""
        self.check()
        rows = []
        with replacing(self.folder / name) as partial, partial.open("wb") as file:
            for label, data in blocks:
                stop_if_asked()
                rows.append((*label, file.tell(), len(data), zlib.crc32(data)))
                file.write(data)
            index = np.array(rows, "<i8").reshape(-1, 6)
            file.write(index.tobytes())
            file.write(_TRAILER.pack(len(index), zlib.crc32(index.tobytes()), _MARK))
            self.check()
        return index[:, :3]

    def read(self, name: str, first: int | None = None) -> Iterator[Block]:
        """A pack's blocks in order: all, or those whose label begins with ``first``."""
        path = self.folder / name
        try:
            with path.open("rb") as file:
                index = _index(file)
                wanted = index if first is None else index[index[:, 0] == first]
                for a, b, c, offset, length, checksum in wanted.tolist():
                    file.seek(offset)
                    data = file.read(length)
                    if zlib.crc32(data) != checksum:
                        raise ValueError("checksum")
                    yield (a, b, c), data
        except ValueError:
            path.unlink(missing_ok=True)
            raise InputError(f"{path}: was damaged and is now removed; run again") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); run again") from None


def _index(file: BinaryIO) -> np.ndarray:
    end = file.seek(0, os.SEEK_END) - _TRAILER.size
    if end < 0:
        raise ValueError("no trailer")
    file.seek(end)
    count, checksum, mark = _TRAILER.unpack(file.read(_TRAILER.size))
    if mark != _MARK or not 0 <= count * _ROW_BYTES <= end:
        raise ValueError("no index")
    file.seek(end - count * _ROW_BYTES)
    data = file.read(count * _ROW_BYTES)
    if zlib.crc32(data) != checksum:
        raise ValueError("checksum")
    return np.frombuffer(data, "<i8").reshape(-1, 6)
