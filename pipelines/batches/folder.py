"""A batch's folder. Workers write only under work/, and the driver alone moves things to runs/.

A worker that outlives its driver therefore cannot touch a product. All that it can do is store,
under a key, the very result that the key stands for.
"""

import json
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from pipelines.batches.first_receipts import is_same_request
from pipelines.batches.members import Recipe
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.product_folders import check_replaceable
from scatsim.files.scratch import LOCK_FILE, clear_abandoned, lock
from scatsim.files.writing import (
    check_writable,
    publish,
    refuse_inputs,
    writing,
)
from scatsim.version import VERSION

_RECEIPT = "run.json"


class Receipt(BaseModel):
    """What run.json says of a finished run. Version 0.1 wrote no ``request`` or ``code``."""

    key: str
    request: str | None = None
    code: str | None = None
    scatsim_version: str
    files: dict[Annotated[str, Field(pattern=r"^\w[\w.-]*$")], int]  # Their sizes.
    metrics: dict[str, Any]

    def is_current(self, recipe: Recipe) -> bool:
        """Whether this very scatsim made the run."""
        return (self.scatsim_version, self.code) == (VERSION, recipe.guard.code)


@dataclass(frozen=True)
class Folder:
    root: Path
    force: bool = False  # Replace files that scatsim did not write.
    recompute: bool = False  # Count as finished only what this very scatsim made.

    @property
    def summary(self) -> Path:
        return self.root / "summary.csv"

    @property
    def plots(self) -> Path:
        return self.root / "plots"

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
            for below in ("plots/", "runs/*/", "work/*/*/", "work/*/*/products/"):
                for folder in self.root.glob(below):
                    clear_abandoned(folder)
            clear_abandoned(self.root)
            check_writable(self.summary)
            yield

    def check_way(
        self, names: Iterable[str], products: Sequence[str], others: Sequence[Path], inputs: Any
    ) -> None:
        """Refuse if making these runs, and the ``others``, would replace an input or a stranger."""
        paths, unlisted = list(others), list(others)
        for folder in filter(Path.is_dir, map(self._run, names)):
            listed = _listed(folder)
            paths += [folder / file for file in {*products, *listed, _RECEIPT}]
            unlisted += [folder / file for file in (*products, _RECEIPT) if file not in listed]
        refuse_inputs(paths, inputs)
        check_replaceable(unlisted, self.force)

    def finished(self, name: str, recipe: Recipe) -> Receipt | None:
        """A run's receipt, if its products are all there and are what the recipe asks for."""
        folder = self._run(name)
        receipt = _read_receipt(folder)
        try:
            if not receipt or any(
                (folder / f).stat().st_size != n for f, n in receipt.files.items()
            ):
                return None
        except OSError:
            return None
        if receipt.is_current(recipe):
            return receipt if receipt.key == recipe.key else None
        if self.recompute:
            return None
        if receipt.request is None:
            return receipt if is_same_request(recipe, receipt.key, folder) else None
        return receipt if receipt.request == recipe.request else None

    def has_run(self, name: str) -> bool:
        """Whether there are finished products under this name, whatever their settings."""
        return _read_receipt(self._run(name)) is not None

    def open_work(self, name: str, key: str) -> Path:
        """The folder for a run's unfinished work. What other settings left for it is removed."""
        work = self._work(name, key)
        with writing(work):
            work.mkdir(parents=True, exist_ok=True)
            for other in work.parent.iterdir():
                if other != work:
                    shutil.rmtree(other, ignore_errors=True)
        return work

    def publish(
        self, name: str, recipe: Recipe, metrics: dict[str, Any], cpu_s: dict[str, Any]
    ) -> Receipt:
        """Move a run's products to their place together, with the receipt last."""
        folder, work = self._run(name), self._work(name, recipe.key)
        with writing(folder):
            made = sorted(products_in(work).glob("[!.]*"))
            receipt = Receipt(
                key=recipe.key,
                request=recipe.request,
                code=recipe.guard.code,
                scatsim_version=VERSION,
                files={path.name: path.stat().st_size for path in made},
                metrics=metrics,
            )
            text = json.dumps(receipt.model_dump() | {"cpu_s": cpu_s}, indent=2)
            (work / _RECEIPT).write_text(text, encoding="utf-8")
            folder.mkdir(parents=True, exist_ok=True)
        moves = {path: folder / path.name for path in (*made, work / _RECEIPT)}
        listed = {folder / file for file in _listed(folder)}
        check_replaceable(set(moves.values()) - listed, self.force)
        publish(moves, listed - set(moves.values()))
        self.drop_work(name)
        return receipt

    def drop_work(self, name: str) -> None:
        shutil.rmtree(self.root / "work" / name, ignore_errors=True)

    def tidy(self, names: Iterable[str]) -> None:
        """Remove these runs' folders of work that hold nothing."""
        work = self.root / "work"
        own = [work / name for name in names if (work / name).is_dir()]
        for folder in (*(below for each in own for below in each.glob("*/")), *own, work):
            with suppress(OSError):
                folder.rmdir()

    def _run(self, name: str) -> Path:
        return self.root / "runs" / name

    def _work(self, name: str, key: str) -> Path:
        return self.root / "work" / name / key[:32]


def plot_path(plots: Path, field: str) -> Path:
    return plots / f"{re.sub(r'[^A-Za-z0-9_.]', '-', field)}.png"


def products_in(work: Path) -> Path:
    return work / "products"


def _listed(folder: Path) -> set[str]:
    """The files that a run's receipt claims. They are scatsim's, even if since damaged."""
    receipt = _read_receipt(folder)
    return set(receipt.files) if receipt else set()


def _read_receipt(folder: Path) -> Receipt | None:
    try:
        return Receipt.model_validate_json((folder / _RECEIPT).read_bytes())
    except (OSError, ValidationError):
        return None
