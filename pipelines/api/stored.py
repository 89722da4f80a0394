"""A run whose products live in a folder, as stages that all spread over the workers."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.api.judging import judge, write_metrics
from pipelines.api.stages import open_map, run_maps
from pipelines.comparison.blocks import Window, windows
from pipelines.comparison.metrics import Tally, tally
from pipelines.engine.flows import Flow, Stage
from pipelines.report.frame import PARTS, write_page
from pipelines.report.planes import Plane, planes
from pipelines.run.plan import Chunks, Run
from pipelines.run.tiled.assembly import assemble
from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import is_large, stored_sums, tiles_under
from pipelines.run.winds.flow import give_warning, winds_flow
from pipelines.run.winds.plan import Retrieval
from scatsim.exceptions import ScatsimWarning
from scatsim.files.netcdf import NETCDF_LOCK, write_netcdf
from scatsim.numerics.compiled import one_blas_thread

MAP_FILES = ("sigma0.nc", "truth.nc")
WINDS_FILE = "winds.nc"

_MOST_TALLIES = 512  # Each is about 0.1 MB, and the driver holds them all.

# Python's warning filters are global, and a worker may have several threads.
_WARNINGS_LOCK = threading.Lock()

Warn = Callable[[str], None]


def stored_run(
    packs: Packs,
    run: Run,
    retrieval: Retrieval | None,
    chunks: Chunks,
    folder: Path,
    touched: list[np.ndarray],
    warn: Warn = give_warning,
) -> Flow[xr.Dataset]:
    """Leave all of a run's products in a folder, in flat memory, and return its metrics.

    Its sums are in the packs already, and ``touched`` is what ``unit_stage`` gave.
    """
    tallies, shrunk, products = None, {}, _Products(packs, run, folder)
    if is_large(run.acquisition.grid, run.instrument):
        tallies = yield from tiled_maps(packs, run, chunks, folder, touched)
        wanted = planes(len(run.instrument.channels))
        shrunk = dict(zip(wanted, (yield Stage("Shrinking", products.shrink, wanted)), strict=True))
    else:
        yield Stage("Mapping", partial(products.map_whole, chunks), [len(touched)])
    if retrieval:
        yield from winds_flow(retrieval, folder / MAP_FILES[0], packs, folder / WINDS_FILE, warn)
    [(metrics, doubts)] = yield Stage("Judging", products.judge, [tallies])
    for doubt in doubts:
        warn(doubt)
    write_page(folder, (yield Stage("Drawing", partial(products.draw, metrics, shrunk), PARTS)))
    return metrics


def tiled_maps(
    packs: Packs, run: Run, chunks: Chunks, folder: Path, touched: list[np.ndarray]
) -> Flow[list[Tally]]:
    """Write a run's map and truth to a folder by tile, and compare them."""
    yield from assemble(packs, run_maps(run, chunks), touched, [folder / n for n in MAP_FILES])
    grid, seen = run.acquisition.grid, set(np.concatenate(touched).tolist())
    blocks = [
        b for b in windows(grid.rows, grid.columns) if not seen.isdisjoint(tiles_under(grid, *b))
    ]
    shares = [blocks[first::_MOST_TALLIES] for first in range(min(len(blocks), _MOST_TALLIES))]
    return (yield Stage("Comparing", _Products(packs, run, folder).tally, shares))


def write_maps(
    retrieved: xr.Dataset, truth: xr.Dataset, folder: Path, winds: xr.Dataset | None = None
) -> None:
    for dataset, name in zip((retrieved, truth, winds), (*MAP_FILES, WINDS_FILE), strict=True):
        if dataset is not None:
            write_netcdf(dataset, folder / name)


@contextmanager
def collected_doubts() -> Iterator[list[str]]:
    """The warnings that are meant for the user, who does not see a worker's log."""
    doubts: list[str] = []
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScatsimWarning)
        yield doubts
    doubts += [str(warning.message) for warning in caught if warning.category is ScatsimWarning]


@dataclass(frozen=True)
class _Products:
    """The tasks that make or read a run's files."""

    packs: Packs
    run: Run
    folder: Path

    def map_whole(self, chunks: Chunks, units: int) -> None:
        self.packs.check()
        with one_blas_thread():
            sums = stored_sums(self.packs, range(units))
            retrieved, truth = run_maps(self.run, chunks).datasets(sums)
        self.packs.check()
        write_maps(retrieved, truth, self.folder)

    def tally(self, blocks: list[Window]) -> Tally:
        with self._opened() as (retrieved, truth, _):
            return tally(retrieved, truth, blocks)

    def shrink(self, plane: Plane) -> np.ndarray:
        from pipelines.report.maps import Sheet

        with self._opened() as (retrieved, truth, _):
            dataset = truth if plane.product == "truth" else retrieved
            return Sheet.of(retrieved).shrunk(dataset, plane.name, plane.channel, plane.look)

    def judge(self, tallies: list[Tally] | None) -> tuple[xr.Dataset, list[str]]:
        with collected_doubts() as doubts, NETCDF_LOCK, self._opened(self.run.winds) as opened:
            retrieved, truth, winds = opened
            metrics = judge(self.run, retrieved, truth, tallies, winds).load()
            write_metrics(metrics, self.folder)
        return metrics, doubts

    def draw(self, metrics: xr.Dataset, shrunk: dict[Plane, np.ndarray], part: str) -> Any:
        from pipelines.report.page import report_part

        # The lock also keeps a worker's threads from drawing at once, which matplotlib cannot.
        with NETCDF_LOCK, self._opened(self.run.winds) as (retrieved, truth, winds):
            return report_part(
                part, self.folder, self.run, retrieved, truth, metrics, winds, shrunk
            )

    @contextmanager
    def _opened(
        self, with_winds: bool = False
    ) -> Iterator[tuple[xr.Dataset, xr.Dataset, xr.Dataset | None]]:
        def close(dataset: xr.Dataset) -> None:
            with NETCDF_LOCK:
                dataset.close()

        def opened(name: str) -> xr.Dataset:
            stack.callback(close, dataset := open_map(self.folder / name))
            return dataset

        self.packs.check()
        with one_blas_thread(), ExitStack() as stack:
            yield (
                opened(MAP_FILES[0]),
                opened(MAP_FILES[1]),
                opened(WINDS_FILE) if with_winds else None,
            )
        self.packs.check()
