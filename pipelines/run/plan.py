"""A run's checked settings, and its bursts cut into chunks."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from pipelines.run.options import MapKeywords, Options, RunOptions
from processor.cells.chain import Processor
from scatsim.acquisition import coverage
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.raw import RawMetadata
from scatsim.acquisition.schedule import sample_count
from scatsim.echo.expected.mean_power import check_linear
from scatsim.echo.synthesizer import Method, Synthesizer
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.checks import check_scene
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from scatsim.scene.placement import Acquisition, place
from scatsim.sizing.feasibility import check_instrument

SceneLike = str | Path | Mapping[str, Any] | Scene | xr.DataArray | xr.Dataset
InstrumentLike = str | Path | Mapping[str, Any] | Instrument
Chunk = tuple[Sweep, ...]

# About 400 Ku bursts: 20 MB, and long enough that a task's overheads do not show.
CHUNK_SAMPLES = 2_400_000
_CHUNK_PIXELS = 200_000  # On a fine grid, a chunk's sums outweigh its echoes.
_LEAST_BURSTS = 16


@dataclass(frozen=True)
class Run(RunOptions):
    """Everything that decides a run's results. It is small, so every task can carry it."""

    scene: Scene
    instrument: Instrument
    acquisition: Acquisition

    @property
    def synthesizer(self) -> Synthesizer:
        parts = self.scene, self.instrument, self.acquisition.orbit
        return Synthesizer(*parts, self.seed, self.noise, cast(Method, self.method))

    @property
    def metadata(self) -> RawMetadata:
        grid, epoch = self.acquisition.grid, self.acquisition.orbit.epoch
        return RawMetadata.of(self.instrument, grid, epoch, self.seed)

    @property
    def processor(self) -> Processor:
        return processor_of(self.metadata, self)

    @property
    def sample_count(self) -> int:
        return sample_count(self.instrument, self.acquisition.orbit)

    def settings(self) -> dict[str, Any]:
        """Fit for JSON. Unlike a raw file's, these include the truth."""
        return {
            "scene": self.scene.model_dump(mode="json"),
            "instrument": self.instrument.model_dump(mode="json"),
            "grid": self.acquisition.grid.settings(),
            "noise": self.noise,
            "method": self.method,
            **processing_settings(self),
        }

    def rotations(self) -> range:
        return coverage.rotations(self.instrument, self.acquisition)

    def chunks(self, rotations: range | None = None, size: int | None = None) -> Iterator[Chunk]:
        """The bursts of some rotations, or of all, in order and at most ``size`` at a time."""
        if self.method == "reference":  # Each of its bursts takes seconds.
            size = size or 1
        size = size or chunk_size(self.instrument, self.acquisition.grid, self.sample_count)
        held: list[Sweep] = []
        for rotation in self.rotations() if rotations is None else rotations:
            for sweep in coverage.sweeps(self.instrument, self.acquisition, rotation):
                for piece in _split(sweep, size):
                    if burst_count((*held, piece)) > size:
                        yield tuple(held)
                        held = []
                    held.append(piece)
        if held:
            yield tuple(held)


@dataclass(frozen=True, eq=False)
class Chunks:
    """A list of chunks, packed so that a day's take a few megabytes."""

    table: np.ndarray  # (sweep, 5): its chunk's number, then the fields of a Sweep.

    @classmethod
    def of(cls, run: Run) -> "Chunks":
        """A run's chunks. The last are small, so that workers finish together."""
        rows = (
            (number, sweep.rotation, sweep.beam, sweep.start, sweep.stop)
            for number, chunk in enumerate(_tapered(run.chunks()))
            for sweep in chunk
        )
        return cls(np.fromiter(rows, np.dtype((np.int32, 5))))

    @property
    def bursts(self) -> int:
        return int((self.table[:, 4] - self.table[:, 3]).sum(dtype=np.int64))

    def __len__(self) -> int:
        return int(self.table[-1, 0] - self.table[0, 0]) + 1 if len(self.table) else 0

    def __iter__(self) -> Iterator[Chunk]:
        for _, rows in itertools.groupby(self.table, lambda row: row[0]):
            yield tuple(Sweep(*row[1:].tolist()) for row in rows)

    def grouped(self, size: int) -> list["Chunks"]:
        """The same chunks, ``size`` at a time."""
        cuts = np.flatnonzero(np.diff(self.table[:, 0] // size)) + 1
        return [Chunks(part) for part in np.split(self.table, cuts)]


def _tapered(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    last = deque[Chunk]()
    for chunk in chunks:
        last.append(chunk)
        if len(last) > 2:
            yield last.popleft()
    if last:
        *before, final = (half for chunk in last for half in _halves(chunk))
        yield from (*before, *_halves(final))


def _halves(chunk: Chunk) -> list[Chunk]:
    if burst_count(chunk) < 2 * _LEAST_BURSTS:
        return [chunk]
    first, second, room = [], [], burst_count(chunk) // 2
    for sweep in chunk:
        cut = min(sweep.stop, sweep.start + room)
        room -= cut - sweep.start
        if cut > sweep.start:
            first.append(replace(sweep, stop=cut))
        if cut < sweep.stop:
            second.append(replace(sweep, start=cut))
    return [tuple(first), tuple(second)]


def chunk_size(instrument: Instrument, grid: Grid, samples: int) -> int:
    """The most bursts in a chunk, given the samples in each."""
    size = CHUNK_SAMPLES // samples
    if grid.rows * grid.columns > _CHUNK_PIXELS:
        area_m2 = max(b.azimuth_footprint_m * b.elevation_footprint_m for b in instrument.beams)
        if (fitting := _CHUNK_PIXELS * pixel_size_m(grid) ** 2 / area_m2) < size:
            size = int(fitting)
    return max(1, size)


def burst_count(chunk: Chunk) -> int:
    return sum(sweep.stop - sweep.start for sweep in chunk)


def _split(sweep: Sweep, size: int) -> list[Sweep]:
    count = sweep.stop - sweep.start
    parts = -(-count // size)
    cuts = [sweep.start + part * count // parts for part in range(parts + 1)]
    return [replace(sweep, start=cuts[part], stop=cuts[part + 1]) for part in range(parts)]


def plan_run(scene: SceneLike, instrument: InstrumentLike = "ku", **options: Any) -> Run:
    """Check everything that can be checked before a burst is made. See ``Options``."""
    given = Options(**options)
    scene, instrument = load_scene(scene), load_instrument(instrument, given.overrides)
    acquisition = place(scene, instrument, given.grid_km, given.grid)
    check_instrument(instrument, acquisition.orbit, acquisition.grid)
    if given.method == "expected":
        check_linear(instrument)
    check_scene(scene, instrument, acquisition.grid)
    return Run(scene, instrument, acquisition, **given.deciding())


def processor_of(metadata: RawMetadata, options: RunOptions) -> Processor:
    return Processor(metadata, options.window, options.range_only, options.range_window)


def processing_settings(options: RunOptions) -> dict[str, Any]:
    return {name: getattr(options, name) for name in MapKeywords.__annotations__}
