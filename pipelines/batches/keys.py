"""Digests of what makes a result: its settings, the contents of its input files, and the code.

A batch stores work under a key that is made of these, so that it never takes one run's results
for another's. Users' own functions are the business of ``fingerprints``.
"""

import hashlib
import json
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.batches.fingerprints import code_fingerprint
from scatsim.exceptions import InputError
from scatsim.version import VERSION

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = [_ROOT / name for name in ("scatsim", "processor", "pipelines", "scenes")]


def digest(value: Any) -> str:
    """The SHA-256 of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


@cache
def code_digest() -> str:
    """A digest of scatsim itself, which depends only on its source and its data."""
    return digest([VERSION, {name: _contents(_ROOT / name) for name in installed_files()}])


def installed_files() -> list[str]:
    """Every file of scatsim's own: code, tables, presets and scenes."""
    paths = (path for package in _PACKAGES for path in package.rglob("*") if path.is_file())
    names = (path.relative_to(_ROOT).as_posix() for path in paths)
    return [name for name in names if not re.search(r"/__pycache__/|/[.#]|~$", name)]


def is_installed(path: Path) -> bool:
    """Whether a file is one of scatsim's own, such as a built-in scene."""
    return not set(path.resolve().parents).isdisjoint(_PACKAGES)


@dataclass(frozen=True)
class InputFile:
    """A file that a run reads, as it was when the batch started."""

    path: Path
    stamp: tuple[int, int]  # Its size and its time of modification.
    contents: str  # The digest of its bytes.

    @classmethod
    def of(cls, path: Path) -> "InputFile":
        return cls(path, _stamp(path), _contents(path))

    def is_unchanged(self) -> bool:
        return _stamp(self.path) == self.stamp or _contents(self.path) == self.contents


@dataclass(frozen=True)
class Guard:
    """Stops a worker from storing, under the driver's key, what other inputs or code made."""

    code: str
    files: tuple[InputFile, ...]
    # Each of the user's functions, between its option's name and its ``code_fingerprint``.
    functions: tuple[tuple[str, Any, str], ...] = ()

    def __call__(self) -> None:
        if code_digest() != self.code:
            raise InputError(
                "a worker's scatsim differs from the driver's; install the same one everywhere, "
                "and restart the workers"
            )
        for option, function, code in self.functions:
            if code_fingerprint(function) != code:
                raise InputError(
                    f"{option}: a worker has imported another version of this function than the "
                    "driver has; restart the workers"
                )
        for file in self.files:
            if not file.is_unchanged():
                raise InputError(f"{file.path}: changed while the batch ran; run it again")


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(path, error) from None
    return status.st_size, status.st_mtime_ns


def _contents(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be read ({error.strerror}); the driver and every worker must see it there"
    )
