"""The folder in which workers leave a run's unfinished results for one another.

Its files are *packs*. A pack holds labelled blocks of bytes, is written whole or not at all, and
can be read one label at a time. After the blocks comes an index, with a row of six int64 for each
block (a label of three numbers, the offset, the length and the CRC-32). Last come the number of
rows, the CRC-32 of the index, and a mark.
"""

import os
import shutil
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scatsim.exceptions import InputError
from scatsim.files.writing import replacing_together, writing
from scatsim.numerics.stopping import stop_if_asked

Label = tuple[int, int, int]
Block = tuple[Label, bytes]

_TRAILER = struct.Struct("<qq8s")
_MARK = b"scatsim\n"
_ROW_BYTES = 48


@dataclass(frozen=True)
class ScratchFolder:
    """A folder of packs, which the driver makes and every worker must be able to reach.

    ``guard`` is called before anything is stored, and raises if the work must not be kept.
    """

    folder: Path
    guard: Callable[[], None] | None = None

    def check(self) -> None:
        """Raise an InputError unless this process may store results here."""
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder}: is not there for one of the workers; put the output on a file "
                "system that they all share, under the same path"
            )
        if self.guard:
            self.guard()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def labels(self, name: str) -> np.ndarray | None:
        """A pack's labels, as (block, 3), or None if the pack is absent or cut short."""
        try:
            with (self.folder / name).open("rb") as file:
                return _read_index(file)[:, :3]
        except (OSError, ValueError):
            return None

    def write(self, name: str, blocks: Iterable[Block]) -> np.ndarray:
        """Store blocks as they come, and return their labels."""
        self.check()
        path, rows = self.folder / name, []
        # Making the blocks may run a user's function, whose errors are no failures to write.
        with replacing_together(path) as (partial,):
            with writing(path):
                file = partial.open("wb")
            try:
                for label, data in blocks:
                    stop_if_asked()
                    with writing(path):
                        rows.append((*label, file.tell(), len(data), zlib.crc32(data)))
                        file.write(data)
                index = np.array(rows, "<i8").reshape(-1, 6)
                with writing(path):
                    file.write(index.tobytes())
                    file.write(_TRAILER.pack(len(index), zlib.crc32(index.tobytes()), _MARK))
            finally:
                with writing(path):
                    file.close()
            self.check()
        return index[:, :3]

    def read(self, name: str, first: int | None = None) -> Iterator[Block]:
        """A pack's blocks in order: all of them, or those whose label begins with ``first``."""
        path = self.folder / name
        try:
            with path.open("rb") as file:
                index = _read_index(file)
                wanted = index if first is None else index[index[:, 0] == first]
                for a, b, c, offset, length, checksum in wanted.tolist():
                    file.seek(offset)
                    data = file.read(length)
                    if zlib.crc32(data) != checksum:
                        raise ValueError("checksum")
                    yield (a, b, c), data
        except ValueError:
            raise discard_damaged(path) from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}); run again") from None


def discard_damaged(path: Path) -> InputError:
    """Remove a damaged scratch file, so that a batch makes it again, and word the error."""
    path.unlink(missing_ok=True)
    return InputError(f"{path}: was damaged and is now removed; run again")


def _read_index(file: BinaryIO) -> np.ndarray:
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
