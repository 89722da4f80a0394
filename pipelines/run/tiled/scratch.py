"""Room for a product's packs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipelines.run.tiled.packs import Packs
from scatsim.files import writing
from scatsim.files.scratch import clear_abandoned


@contextmanager
def scratch_beside(path: Path) -> Iterator[Packs]:
    clear_abandoned(path.parent)
    with writing.scratch_beside(path) as folder:
        yield Packs(folder)
