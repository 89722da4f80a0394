"""A batch's folder. Workers write only under work/, and the driver alone moves things to runs/.

A worker that outlives its driver therefore cannot touch a product. All that it can do is store,
under a key, the very result that the key stands for.
"""

import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.scratch import LOCK_FILE, lock
from scatsim.files.writing import check_writable, replacing, writing
from scatsim.version import VERSION

_RECEIPT = "run.json"
_PARTIAL = ".*.partial"


@dataclass(frozen=True)
class Folder:
    root: Path

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder, cleared of what killed writers left."""
        with ExitStack() as stack:
            with writing(self.root):
                self.root.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context((self.root / LOCK_FILE).open("ab"))
            try:
                has_lock = lock(file)
            except BlockingIOError:
                raise InputError(
                    f"{self.root}: is in use by another batch; wait for it, or use another folder"
                ) from None
            if not has_lock:
                message = f"{self.root}: its file system has no locks, so run one batch at a time"
                warnings.warn(message, ScatsimWarning, stacklevel=1)
            for below in ("", "plots/", "runs/*/", "work/**/"):
                for path in self.root.glob(below + _PARTIAL):
                    with suppress(OSError):
                        path.unlink()
            check_writable(self.root / "summary.csv")
            yield

    def finished(self, name: str, key: str) -> dict[str, Any] | None:
        """A run's metrics, if its products are all there and were made under this key."""
        folder = self.root / "runs" / name
        try:
            receipt = json.loads((folder / _RECEIPT).read_bytes())
            sizes = receipt["files"].items()
            whole = all((folder / file).stat().st_size == size for file, size in sizes)
            return dict(receipt["metrics"]) if whole and receipt["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def open_work(self, name: str, key: str) -> Path:
        """The folder for a run's unfinished work. What other settings left for it is removed."""
        work = self._work(name, key)
        with _writing(work):
            work.mkdir(parents=True, exist_ok=True)
            for other in work.parent.iterdir():
                if other != work:
                    shutil.rmtree(other, ignore_errors=True)
        return work

    def publish(self, name: str, key: str, metrics: dict[str, Any], cpu_s: dict[str, Any]) -> None:
        """Move a run's products to their place. The receipt goes first and comes last."""
        folder, sizes = self.root / "runs" / name, {}
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / _RECEIPT).unlink(missing_ok=True)
            for path in sorted(products_in(self._work(name, key)).glob("[!.]*")):
                sizes[path.name] = path.stat().st_size
                shutil.move(path, folder / path.name)
        receipt = {"key": key, "scatsim_version": VERSION, "files": sizes, "metrics": metrics}
        with replacing(folder / _RECEIPT) as partial:
            partial.write_text(json.dumps(receipt | {"cpu_s": cpu_s}, indent=2))
        self.drop_work(name)

    def drop_work(self, name: str) -> None:
        shutil.rmtree(self.root / "work" / name, ignore_errors=True)

    def tidy(self) -> None:
        """Remove the folders of work that hold nothing."""
        work = self.root / "work"
        for folder in (*work.glob("*/*/"), *work.glob("*/"), work):
            with suppress(OSError):
                folder.rmdir()

    def _work(self, name: str, key: str) -> Path:
        return self.root / "work" / name / key[:32]


def products_in(work: Path) -> Path:
    return work / "products"


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); check that the disk is not full "
            "and that the folder is writable"
        ) from None
