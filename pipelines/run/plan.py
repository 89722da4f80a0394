"""A run's checked settings, and the cutting of its bursts into chunks.

A *chunk* is the few hundred bursts that a worker holds at one time. It consists of *sweeps*, each
of which is some consecutive bursts of one beam in one rotation of the antenna.
"""

import itertools
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from pipelines.run.options import STEP_OPTIONS, Options, RunOptions
from processor.cells.chain import Processor
from scatsim.acquisition import coverage
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.raw import RawMetadata
from scatsim.acquisition.schedule import sample_count
from scatsim.echo.expected.mean_power import check_linear
from scatsim.echo.synthesizer import Method, Synthesizer
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import window_name
from scatsim.scene.checks import check_scene, dated_span_s
from scatsim.scene.layers import WindModelSettings
from scatsim.scene.load import change_scene, load_scene, split_overrides
from scatsim.scene.model import Scene
from scatsim.scene.placement import MAX_REGION_PIXELS, Acquisition, place
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.feasibility import check_instrument

SceneLike = str | Path | Mapping[str, Any] | Scene | xr.DataArray | xr.Dataset
InstrumentLike = str | Path | Mapping[str, Any] | Instrument
Chunk = tuple[Sweep, ...]

# About 400 Ku bursts. They take 20 MB, and last long enough that a task's overheads do not show.
CHUNK_SAMPLES = 2_400_000
_CHUNK_PIXELS = 200_000  # On a fine grid, a chunk's sums outweigh its echoes.
_FEWEST_BURSTS = 16  # A chunk is not halved below this.

_DEFAULT_PIXEL_M = 1000.0
_MOST_PIXELS_ALONG_CELL = 12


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
        """What the run's raw file would say of itself, which is all that the processor sees."""
        grid, epoch = self.acquisition.grid, self.acquisition.orbit.epoch
        return RawMetadata.of(self.instrument, grid, epoch, self.seed)

    @property
    def processor(self) -> Processor:
        return make_processor(self.metadata, self)

    @property
    def sample_count(self) -> int:
        """The number of samples in each burst's echo."""
        return sample_count(self.instrument, self.acquisition.orbit)

    def settings(self) -> dict[str, Any]:
        """The settings that products record, as JSON. Unlike a raw file's, they hold the truth."""
        return {
            "scene": self.scene.model_dump(mode="json"),
            "instrument": self.instrument.model_dump(mode="json"),
            "grid": self.acquisition.grid.settings(),
            "noise": self.noise,
            "method": self.method,
            **processing_settings(self.processor),
        }

    def rotations(self) -> range:
        """The rotations of the antenna in which it may see the scene."""
        return coverage.rotations(self.instrument, self.acquisition)

    def chunks(self, rotations: range | None = None, size: int | None = None) -> Iterator[Chunk]:
        """The bursts of some rotations, or of all, in order and at most ``size`` at a time."""
        if self.method == "reference":  # Each of its bursts takes seconds.
            size = size or 1
        size = size or chunk_size(self.instrument, self.acquisition.grid, self.sample_count)
        held: list[Sweep] = []
        for rotation in self.rotations() if rotations is None else rotations:
            for sweep in coverage.sweeps(self.instrument, self.acquisition, rotation):
                for piece in _split_sweep(sweep, size):
                    if burst_count((*held, piece)) > size:
                        yield tuple(held)
                        held = []
                    held.append(piece)
        if held:
            yield tuple(held)


def plan_run(scene: SceneLike, instrument: InstrumentLike = "ku", **options: Any) -> Run:
    """Load a scene and an instrument, and check all that can be checked before a burst is made.

    ``options`` are the fields of ``Options``.
    """
    given = Options.of(options)
    of_scene, of_instrument = split_overrides(given.overrides)
    scene = change_scene(load_scene(scene), of_scene)
    instrument = load_instrument(instrument, of_instrument)
    acquisition = place(scene, instrument, given.grid_km, given.grid)
    check_instrument(instrument, acquisition.orbit, acquisition.grid)
    if given.method == "expected":
        check_linear(instrument)
    return checked_run(scene, instrument, acquisition, given)


def checked_run(
    scene: Scene, instrument: Instrument, acquisition: Acquisition, given: RunOptions
) -> Run:
    """The run of one pass or swath, after the checks that depend on where and when it is."""
    check_scene(scene, instrument, acquisition.grid, dated_span_s(scene, acquisition))
    chosen: dict[str, Any] = given.run_options() | {"winds": makes_winds(given, scene)}
    run = Run(scene, instrument, acquisition, **chosen)
    run.processor.check()
    return run


def makes_winds(options: RunOptions, scene: Scene) -> bool:
    """Whether a run retrieves winds. Currents need them, to take out the motion of the waves."""
    names_wind_option = options.background is not None or options.wind_model is not None
    return options.winds or (options.currents and (has_wind(scene) or names_wind_option))


def has_wind(scene: Scene) -> bool:
    return any(isinstance(layer, WindModelSettings) for layer in scene.layer)


def make_processor(metadata: RawMetadata, options: RunOptions) -> Processor:
    return Processor(
        metadata,
        window=options.window,
        range_only=options.range_only,
        range_window=options.range_window,
        on_pulses=options.on_pulses,
        on_cells=options.on_cells,
        velocities=options.velocities or options.currents,
    )


def processing_settings(processor: Processor) -> dict[str, Any]:
    """How the echoes were processed, as products record it. A function is recorded by name."""
    steps = {option: getattr(processor, option) for option in STEP_OPTIONS}
    return {
        "window": window_name(processor.window),
        "range_window": window_name(processor.range_window),
        "range_only": processor.range_only,
        **({"velocities": True} if processor.velocities else {}),
        **{option: function_name(step) for option, step in steps.items() if step is not None},
    }


def function_name(function: Any) -> str:
    """The name of a function, of the function inside a ``partial``, or of a callable's class."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def check_fits_in_memory(grid: Grid, passes: int = 1) -> None:
    if grid.rows * grid.columns * passes > MAX_REGION_PIXELS:
        stacked = f" for each of {passes} passes" if passes > 1 else ""
        raise InputError(
            f"out: a map of {grid.columns} × {grid.rows} pixels{stacked} is too large to keep in "
            "memory; say where to write it"
        )


def warn_of_pixel_size(grid: Grid, instrument: Instrument, extent_m: float) -> None:
    """Warn of a pixel size that was probably given in the wrong unit.

    ``extent_m`` is the longer side of the ground that the map is to cover.
    """
    pixel_m, beam = pixel_size_m(grid), nominal_beam(instrument)
    cell_m = Sizing(instrument, beam).azimuth_resolution_m()
    if pixel_m > 1.01 * extent_m:
        problem = (
            f"is larger than the region, which is {extent_m / 1e3:.3g} km across; the unit is "
            f"kilometres, so {pixel_m / 1e3:.3g} m would be {pixel_m / 1e6:.3g}"
        )
    elif pixel_m < min(0.99 * _DEFAULT_PIXEL_M, cell_m / _MOST_PIXELS_ALONG_CELL):
        problem = (
            f"is far finer than {instrument.name}'s cells, which are {cell_m / 1e3:.2g} km long; "
            f"it costs time and memory, and shows no more than {cell_m / 4e3:.2g} km would"
        )
    else:
        return
    message = f"grid_km: a pixel of {pixel_m / 1e3:.3g} km {problem}"
    warnings.warn(message, ScatsimWarning, stacklevel=3)


def warn_of_run_pixel_size(run: Run) -> None:
    region, swath_m = run.scene.region, 2 * nominal_beam(run.instrument).sight.ground_range_m
    extent_m = 1e3 * max(region.width_km, region.height_km) if region else swath_m
    warn_of_pixel_size(run.acquisition.grid, run.instrument, extent_m)


@dataclass(frozen=True, eq=False)
class Chunks:
    """A list of chunks, packed into one array so that a day's take a few megabytes."""

    table: np.ndarray  # (sweep, 5): the number of its chunk, and then the fields of a Sweep.
    first_burst: int = 0  # How many bursts of the run come before these.

    @classmethod
    def of(cls, run: Run) -> "Chunks":
        """A run's chunks. The last ones are small, so that the workers finish together."""
        rows = (
            (number, sweep.rotation, sweep.beam, sweep.start, sweep.stop)
            for number, chunk in enumerate(_with_small_ending(run.chunks()))
            for sweep in chunk
        )
        return cls(np.fromiter(rows, np.dtype((np.int32, 5))))

    @classmethod
    def of_file(cls, edges: Sequence[int]) -> "Chunks":
        """Chunks of a raw file, cut at these burst numbers. Each is one sweep of its rows."""
        spans = enumerate(itertools.pairwise(edges))
        return cls(np.array([(number, 0, 0, *span) for number, span in spans], np.int32))

    @classmethod
    def joined(cls, parts: Sequence["Chunks"]) -> "Chunks":
        """The chunks of several passes of one orbit, as one list."""
        firsts = itertools.accumulate(map(len, parts), initial=0)
        offsets = (np.array([first, 0, 0, 0, 0], np.int32) for first in firsts)
        return cls(np.concatenate([p.table + o for p, o in zip(parts, offsets, strict=False)]))

    @property
    def sweep_bursts(self) -> np.ndarray:
        """The number of bursts in each sweep."""
        return (self.table[:, 4] - self.table[:, 3]).astype(np.int64)

    @property
    def bursts(self) -> int:
        return int(self.sweep_bursts.sum())

    def __len__(self) -> int:
        return int(self.table[-1, 0] - self.table[0, 0]) + 1 if len(self.table) else 0

    def __iter__(self) -> Iterator[Chunk]:
        for _, rows in itertools.groupby(self.table, lambda row: row[0]):
            yield tuple(Sweep(*row[1:].tolist()) for row in rows)

    def numbered(self) -> Iterator[tuple[int, Chunk]]:
        """Each chunk, after the number that its first burst has in the run."""
        first_burst = self.first_burst
        for chunk in self:
            yield first_burst, chunk
            first_burst += burst_count(chunk)

    def grouped(self, size: int) -> list["Chunks"]:
        """The same chunks, ``size`` at a time."""
        cuts = np.flatnonzero(np.diff(self.table[:, 0] // size)) + 1
        firsts = self.first_burst + np.r_[0, np.cumsum(self.sweep_bursts)[cuts - 1]]
        return list(map(Chunks, np.split(self.table, cuts), firsts.tolist()))


def chunk_size(instrument: Instrument, grid: Grid, samples: int) -> int:
    """The most bursts in a chunk, given the number of samples in each burst."""
    size = CHUNK_SAMPLES // samples
    if grid.rows * grid.columns > _CHUNK_PIXELS:
        size = min(size, int(_CHUNK_PIXELS / footprint_pixels(instrument, grid)))
    return max(1, size)


def footprint_pixels(instrument: Instrument, grid: Grid) -> float:
    """About how many pixels the largest of the beams' footprints covers."""
    area_m2 = max(b.azimuth_footprint_m * b.elevation_footprint_m for b in instrument.beams)
    return area_m2 / pixel_size_m(grid) ** 2


def unit_size(chunk_count: int) -> int:
    """How many chunks make a *unit*, which is the work that one task does and stores.

    Units are small enough to spread a run over the workers, and to lose little when one is killed.
    In a very long run they are large enough for one scheduler to keep up with a thousand workers.
    """
    return max(1, min(chunk_count // 256, 12), min(chunk_count // 8192, 64))


def burst_count(chunk: Chunk) -> int:
    return sum(sweep.stop - sweep.start for sweep in chunk)


def _split_sweep(sweep: Sweep, size: int) -> list[Sweep]:
    """A sweep in nearly equal parts, of at most ``size`` bursts each."""
    count = sweep.stop - sweep.start
    parts = -(-count // size)
    cuts = [sweep.start + part * count // parts for part in range(parts + 1)]
    return [replace(sweep, start=cuts[part], stop=cuts[part + 1]) for part in range(parts)]


def _with_small_ending(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The same bursts, with the last two chunks halved, and the very last half halved again."""
    last = deque[Chunk]()
    for chunk in chunks:
        last.append(chunk)
        if len(last) > 2:
            yield last.popleft()
    if last:
        *before, final = (half for chunk in last for half in _halves(chunk))
        yield from (*before, *_halves(final))


def _halves(chunk: Chunk) -> list[Chunk]:
    if burst_count(chunk) < 2 * _FEWEST_BURSTS:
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
