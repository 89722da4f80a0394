"""Folders in which scatsim chooses the names, and so replaces only what it wrote."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.inputs import files_behind, identity
from scatsim.files.marks import is_product
from scatsim.files.writing import check_outputs, publish, scratch_beside


def check_replaceable(paths: Iterable[Path], force: bool) -> None:
    """Refuse files in the way that scatsim did not write, where it chose their names."""
    if force:
        return
    if strangers := [str(path) for path in paths if os.path.lexists(path) and not is_product(path)]:
        raise InputError(
            f"{', '.join(strangers[:10])}: would be replaced, and scatsim did not write "
            f"{'them' if strangers[1:] else 'it'}; choose another folder, or add --force "
            "(force=True in Python)"
        )


@contextmanager
def product_folder(
    folder: Path, names: Iterable[str], *, inputs: Any, force: bool, outdated: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield a hidden folder in which to write ``names``. They then enter ``folder`` together.

    What stands in their way is refused first. A name may lie in a subfolder. Earlier products
    called ``outdated`` are removed at the same moment, since they would describe another run.
    """
    names, files = list(names), files_behind(inputs)
    paths = [folder / name for name in names]
    check_outputs(*paths, inputs=files)
    check_replaceable(paths, force)
    with scratch_beside(folder / "products") as staging:
        yield staging
        written = [name for name in names if (staging / name).exists()]
        check_replaceable((folder / name for name in written), force)
        stale = [
            path
            for path in (folder / name for name in {*names, *outdated}.difference(written))
            if is_product(path) and identity(path) not in map(identity, files)
        ]
        publish({staging / name: folder / name for name in written}, stale)
