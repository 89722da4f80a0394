"""A batch's folder: which runs are finished, and how a finished run takes its place.

Workers write only under work/, and the driver alone moves products to runs/. A worker that
outlives its driver therefore cannot touch a product. It can only store, under a run's key, the very
result that the key stands for.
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

from pipelines.batches.keys import digest, is_installed
from pipelines.batches.members import Recipe, changed_options
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.inputs import source_files
from scatsim.files.netcdf import netcdf_file
from scatsim.files.product_folders import check_replaceable
from scatsim.files.scratch import LOCK_FILE, clear_abandoned, lock_file
from scatsim.files.settings import Settings
from scatsim.files.writing import (
    check_writable,
    publish,
    refuse_inputs,
    writing,
)
from scatsim.scene.model import PATH_KEYS
from scatsim.version import VERSION

_RECEIPT = "run.json"


class Receipt(BaseModel):
    """The contents of run.json, which marks a run as finished.

    ``key`` is a digest of all that decides the products, ``request`` of what the user gave, and
    ``code`` of scatsim's own files. Version 0.1 wrote only the first.
    """

    key: str
    request: str | None = None
    code: str | None = None
    scatsim_version: str
    files: dict[Annotated[str, Field(pattern=r"^\w[\w.-]*$")], int]  # Each one's size in bytes.
    metrics: dict[str, Any]

    def is_current(self, recipe: Recipe) -> bool:
        """Whether the run was made by the same code as is running now."""
        return (self.scatsim_version, self.code) == (VERSION, recipe.guard.code)


@dataclass(frozen=True)
class BatchFolder:
    """The output folder of a batch."""

    root: Path
    force: bool = False  # Replace files that scatsim did not write.
    recompute: bool = False  # Count a run as finished only if this same code made it.

    @property
    def summary(self) -> Path:
        return self.root / "summary.csv"

    @property
    def plots(self) -> Path:
        return self.root / "plots"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other batches out of the folder, and remove what killed writers left in it."""
        with ExitStack() as stack:
            with writing(self.root):
                self.root.mkdir(parents=True, exist_ok=True)
                file = stack.enter_context((self.root / LOCK_FILE).open("ab"))
            try:
                has_lock = lock_file(file)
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

    def check_outputs(
        self, names: Iterable[str], products: Sequence[str], others: Sequence[Path], inputs: Any
    ) -> None:
        """Refuse if the work would replace an input, or a file that scatsim did not write.

        Each run in ``names`` will write the files called ``products``, and the batch will write
        the ``others``.
        """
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
            return receipt if _is_same_v01_request(recipe, receipt.key, folder) else None
        return receipt if receipt.request == recipe.request else None

    def has_run(self, name: str) -> bool:
        """Whether there are finished products under this name, whatever their settings."""
        return _read_receipt(self._run(name)) is not None

    def open_work(self, name: str, key: str) -> Path:
        """Make the folder for a run's unfinished work, and remove work done for other keys."""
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
        """Remove a run's unfinished work."""
        shutil.rmtree(self.root / "work" / name, ignore_errors=True)

    def tidy(self, names: Iterable[str]) -> None:
        """Remove the empty folders that these runs left under work/."""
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
    """The file for the plot of the metrics against a swept field."""
    return plots / f"{re.sub(r'[^A-Za-z0-9_.]', '-', field)}.png"


def products_in(work: Path) -> Path:
    """Where a run's products wait, within its folder of work, until all are finished."""
    return work / "products"


def _listed(folder: Path) -> set[str]:
    """The files that a run's receipt lists. scatsim may replace them, even if they are damaged."""
    receipt = _read_receipt(folder)
    return set(receipt.files) if receipt else set()


def _read_receipt(folder: Path) -> Receipt | None:
    try:
        return Receipt.model_validate_json((folder / _RECEIPT).read_bytes())
    except (OSError, ValidationError):
        return None


# A receipt of version 0.1 has no digest of the request, so the settings in its map are compared
# instead. These are the digests of that version's code and of its built-in coast mask.
_V01_CODE = "c4e26e9773ab1cf0f5e4e425b1632a0a7eb1784785204980455bd5579e05f888"
_V01_COAST_MASK = "e6a9154dc612eae57542c7c12f99d2e0a212ce99c41e0b4ca5a496262f007d5a"
_V01_OPTIONS = ("noise", "method", "grid_km", "grid", "window", "range_only")
# Defaults that have changed since, with their values then.
_V01_DEFAULTS = {"sidelobes": 0}


def _is_same_v01_request(recipe: Recipe, key: str, folder: Path) -> bool:
    """Whether the run that version 0.1 left in ``folder``, under ``key``, is the one asked for."""
    try:
        with netcdf_file(folder / "sigma0.nc") as file:
            stored = json.loads(file.settings)
    except (InputError, AttributeError, ValueError):
        return False
    options = {name: recipe.options[name] for name in _V01_OPTIONS}
    contents = [_V01_COAST_MASK if is_installed(f.path) else f.contents for f in recipe.guard.files]
    made_from = digest(stored["scene"]), stored["instrument"], options, contents, _V01_CODE
    # The user gave no settings for a built-in scene or a bare raster.
    settings_files = source_files(recipe.scene) - {file.path for file in recipe.guard.files}
    is_given = not all(map(is_installed, settings_files))
    compared = {"instrument": recipe.instrument} | ({"scene": recipe.scene} if is_given else {})
    return (
        key == digest([digest(made_from), recipe.seed])
        and changed_options(recipe.options).keys() <= set(_V01_OPTIONS)
        and all(_agrees(stored[n], now, now.model_dump(mode="json")) for n, now in compared.items())
    )


def _agrees(stored: Any, now: Any, dumped: Any) -> bool:
    """Whether the settings that version 0.1 stored agree with ``now``, whose JSON is ``dumped``."""
    if isinstance(now, Settings) and isinstance(stored, dict):
        return all(_field_agrees(stored, now, dumped, name) for name in dumped)
    if isinstance(dumped, list) and isinstance(stored, list) and len(stored) == len(dumped):
        return all(map(_agrees, stored, now, dumped))
    return bool(stored == dumped)


def _field_agrees(stored: dict[str, Any], now: Settings, dumped: Any, name: str) -> bool:
    value, is_stated = getattr(now, name), name in now.model_fields_set
    if name not in stored:
        return value == type(now).model_fields[name].get_default(call_default_factory=True)
    if name in PATH_KEYS:  # The folder may have moved. The key covers the file's contents.
        return (stored[name] is None) == (value is None)
    if name in _V01_DEFAULTS and not is_stated:
        return bool(stored[name] == _V01_DEFAULTS[name])
    return name == "description" or _agrees(stored[name], value, dumped[name])
