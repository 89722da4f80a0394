"""What a run will cost in time and in disk, estimated by trying a few of its bursts."""

import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipelines.engine.execution import useful_cores
from pipelines.engine.progress import say
from pipelines.run import tiles
from pipelines.run.options import Options
from pipelines.run.plan import Chunk, Chunks, Run, footprint_pixels
from pipelines.run.statistical.blocks import block_pixels
from pipelines.run.statistical.source import StatisticalSource
from pipelines.run.store import Store, stored_cells_bytes
from pipelines.run.tasks import EchoSource, MapPlan, SimulatedEchoes, process_chunk
from processor.cells.dataset import cell_bytes_per_burst
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.exceptions import InputError
from scatsim.geometry.grid import pixel_size_m

_SAMPLE_COUNT = 4  # Stretches of bursts that are timed, from places spread through a run.
_SAMPLE_S = 0.1  # A stretch has as many bursts as would take this long one by one.
_LONG_RUN_CHUNKS = 100  # A longer run is worth longer stretches, which give a better estimate.

# CPU times on a core of about 3 GHz, for work that is not timed on the spot.
_DIRECT_SUM_S = 5e-7  # One patch at one sample, in the reference method.
_PIXEL_S = 1e-5  # One pixel of one channel's map, truth and metrics.
_CALIBRATION_S = 1e-3  # One burst, in the statistical method's table.
_REPORT_S = 3.0

_FEW_CELL_BYTES = 1e8  # Below this, their size is taken from the design alone.
_COUNTED_BURSTS = 34
_DISK_MARGIN = 1.1  # For the error of counting so few.
_MOST_CELL_BYTES_IN_MEMORY = 2e9  # Joining the chunks' cells takes twice this for a moment.


@dataclass(frozen=True)
class BurstCost:
    """What was measured on a few bursts."""

    sweep_s: float  # The CPU time of starting a sweep.
    burst_s: float  # The CPU time of each burst in it.
    pixels: float  # The rows that each burst adds to a chunk's sums.


@dataclass(frozen=True)
class Cost:
    """The estimated cost of a plan."""

    plan: MapPlan
    cpu_s: float
    sums_rows: float  # In all the chunks' sums, before they are added together.

    def describe(self, cores: int = 0) -> str:
        """One line on the run's size, and on its time on some cores or else its CPU time."""
        grid = self.plan.builder.grid
        where = f"on {cores} core{'s' * (cores > 1)}" if cores else "of CPU time"
        passes = f" in {self.plan.passes} passes" if self.plan.passes > 1 else ""
        bursts = self.plan.chunks.bursts
        work = f"{bursts:,} bursts" if bursts else "No echoes"
        return (
            f"{work}{passes}, {grid.columns:,} × {grid.rows:,} "
            f"pixels of {pixel_size_m(grid) / 1e3:.3g} km: about "
            f"{rough_duration(self.cpu_s / max(1, cores) + _REPORT_S)} {where}"
        )

    def disk_bytes(self) -> tuple[int, int]:
        """The size of the products before compression, and that of a ``DiskStore``'s scratch."""
        builder, grid = self.plan.builder, self.plan.builder.grid
        retrieved, truth = builder.blanks()
        data = sum(variable.nbytes for variable in retrieved.data_vars.values() if variable.dims)
        others = truth["sigma0"].nbytes + 2 * (retrieved["lat"].nbytes + retrieved["lon"].nbytes)
        by_tile, pixels = tiles.is_large(grid, builder.instrument), grid.rows * grid.columns
        pixels *= self.plan.passes
        seen = min(pixels, self.sums_rows) if by_tile else pixels
        maps = data * seen + others * (pixels if tiles.writes_unseen_tiles(grid) else seen)
        sums = self.sums_rows * tiles.sums_record(builder.fields).itemsize
        cells = _cells_bytes(self.plan, in_file=True)
        unstacked = (maps + cells) * (self.plan.passes > 1)
        return round(maps + cells), round(sums + by_tile * maps + cells + unstacked)


def estimate_cost(plan: MapPlan, measured: BurstCost | None = None) -> Cost:
    """Estimate a plan's cost. Some of its bursts are timed, unless ``measured`` stands for them."""
    if isinstance(plan.source, StatisticalSource):
        return _statistical_cost(plan, plan.source)
    measured = measured or measure_bursts(plan.source, plan.chunks)
    builder, bursts = plan.builder, plan.chunks.bursts
    bursts_s = measured.sweep_s * len(plan.chunks.table) + measured.burst_s * bursts
    # On a global grid, only the pixels that bursts reach are made.
    reached = bursts * footprint_pixels(builder.instrument, builder.grid)
    pixels = min(builder.grid.rows * builder.grid.columns * plan.passes, reached)
    maps_s = _PIXEL_S * pixels * len(builder.instrument.channels)
    if builder.winds and builder.scene is not None:
        # Winds take about three times as long as the maps, and weighing land as long as the bursts.
        maps_s *= 4
        bursts_s *= 1 + (builder.scene.coastline is not None and builder.scene.region is not None)
    return Cost(plan, bursts_s + maps_s, measured.pixels * bursts)


def _statistical_cost(plan: MapPlan, source: StatisticalSource) -> Cost:
    """The cost of the statistical method, which follows the number of pixels, and is not timed."""
    instrument = plan.builder.instrument
    views = len(plan.chunks) * block_pixels(plan.builder.grid) * 2 * len(instrument.channels)
    rotation_bursts = len(instrument.beams) * instrument.rotation_s / (instrument.bri_ms * 1e-3)
    tables_s = _CALIBRATION_S * rotation_bursts * len(source.table.rotations) * plan.passes
    tables_s *= float(np.ptp(np.arcsin(np.clip(source.table.sines, -1, 1)))) / np.pi
    return Cost(plan, tables_s + _PIXEL_S * views * (1 + plan.builder.winds), views)


def announce_cost(plan: MapPlan, options: Options, echoes_only: bool = False) -> float:
    """Say what is to come if progress is shown, and return the CPU time, or 0 if none needs it."""
    if not options.progress and options.scheduler != "auto":
        return 0.0
    cost = estimate_cost(plan, measure_bursts(plan.source, plan.chunks, echoes_only))
    if options.progress:
        say(cost.describe(useful_cores(options, cost.cpu_s)))
    return cost.cpu_s


def measure_bursts(
    source: EchoSource | StatisticalSource, chunks: Chunks, echoes_only: bool = False
) -> BurstCost:
    """Time a few stretches of bursts: their echoes, and unless ``echoes_only`` their processing."""
    if isinstance(source, StatisticalSource):
        return BurstCost(0.0, 0.0, 0.0)
    (one_burst,), quick = _sample_sweeps(chunks, 1, 1), _quick_source(source)
    direct_sum_s = 0.0
    if isinstance(source, SimulatedEchoes) and quick is not source:
        direct_sum_s = _direct_sum_s(source.run, one_burst)

    def work(chunk: Chunk) -> int:
        if echoes_only:
            quick.read(chunk)
            return 0
        return len(process_chunk(quick, None, 0, chunk).sums.keys)

    _time(work, one_burst)  # The first call loads the kernels and opens the scene.
    _, one_burst_s, _ = _time(work, one_burst)
    size = max(4, round(_SAMPLE_S / max(one_burst_s, 1e-3)))
    size *= 16 if len(chunks) > _LONG_RUN_CHUNKS else 1
    sweeps = _sample_sweeps(chunks, _SAMPLE_COUNT, size)
    bursts, spent_s, pixels = np.sum([_time(work, sweep) for sweep in sweeps], 0).tolist()
    further_s = (spent_s - len(sweeps) * one_burst_s) / max(1, bursts - len(sweeps))
    burst_s = max(further_s, spent_s / bursts / 2)
    return BurstCost(max(0.0, one_burst_s - burst_s), burst_s + direct_sum_s, pixels / bursts)


def _sample_sweeps(chunks: Chunks, count: int, size: int) -> list[Sweep]:
    """Stretches of at most ``size`` bursts, from ``count`` places spread through a run."""
    ends = np.cumsum(chunks.sweep_bursts)
    # Steps of the golden ratio do not keep time with the antenna's rotation.
    places = (np.arange(1, count + 1) * 0.618034 % 1 * ends[-1]).astype(np.int64)
    samples = []
    for place, row in zip(places, np.searchsorted(ends, places, "right"), strict=True):
        sweep = Sweep(*chunks.table[row, 1:].tolist())
        start = max(sweep.start, sweep.stop - max(int(ends[row] - place), size))
        samples.append(replace(sweep, start=start, stop=min(sweep.stop, start + size)))
    return samples


def _quick_source(source: EchoSource) -> EchoSource:
    """The same source, but with the fast method for the reference one, which is too slow to try."""
    if isinstance(source, SimulatedEchoes) and source.run.method == "reference":
        return SimulatedEchoes(replace(source.run, method="fast"))
    return source


def _time(work: Callable[[Chunk], int], sweep: Sweep) -> tuple[int, float, int]:
    """The bursts in a sweep, the CPU time of some work on them, and that work's result."""
    start_s = time.thread_time()
    result = work((sweep,))
    return sweep.stop - sweep.start, time.thread_time() - start_s, result


def _direct_sum_s(run: Run, burst: Sweep) -> float:
    """The CPU time that the reference method takes for one burst, from its count of patches."""
    header = schedule(run.instrument, run.acquisition.orbit, burst)
    patches = sum(len(lit) for _, trains in run.synthesizer.trains(header) for lit in trains.lit)
    return _DIRECT_SUM_S * patches * run.sample_count


def _cells_bytes(plan: MapPlan, in_file: bool) -> float:
    """The size of a plan's cells, if it keeps them.

    The design gives the size of a burst that looks to the side. One that looks ahead has far fewer
    cells, so where the difference matters, the cells of some bursts are counted.
    """
    if plan.cell_attributes is None or isinstance(plan.source, StatisticalSource):
        return 0.0
    memory_bytes, file_bytes = cell_bytes_per_burst(plan.source.processor)
    burst_bytes = memory_bytes
    if memory_bytes * plan.chunks.bursts > _FEW_CELL_BYTES:
        source, bursts = _quick_source(plan.source), _sample_sweeps(plan.chunks, _COUNTED_BURSTS, 1)
        tables = (process_chunk(source, plan.cell_attributes, 0, (each,)).cells for each in bursts)
        burst_bytes = sum(table.nbytes for table in tables if table is not None) / len(bursts)
    return burst_bytes * (file_bytes / memory_bytes if in_file else 1) * plan.chunks.bursts


def check_room_for_cells(plans: list[MapPlan], store: Store) -> str | None:
    """Refuse cells that will not fit, or else return a line that says how large they will be.

    The plans are carried out one after another, in stores like this one. Until a run's cells have
    been joined into one file they are on the disk twice, and those of several passes three times.
    The result is None if none are kept.
    """
    in_file = "cells" in store.paths
    sizes = [_cells_bytes(plan, in_file) for plan in plans]
    if not any(sizes):
        return None
    size = f"about {rough_size(sum(sizes))}"
    if not in_file or store.scratch is None:
        if sum(sizes) > _MOST_CELL_BYTES_IN_MEMORY:
            raise InputError(f"cells: will take {size}, too much for memory; name a folder as out")
        return f"The cells will take {size} of memory"
    copies = 2 if any(plan.passes > 1 for plan in plans) else 1
    needed = _DISK_MARGIN * (sum(sizes) + copies * max(sizes)) - stored_cells_bytes(store.scratch)
    if needed > (free := _free_bytes(store.scratch.folder)):
        raise InputError(
            f"cells: will take {size}, and {rough_size(needed)} of disk while they are written, "
            f"but only {rough_size(free)} is free; use another disk, or fewer bursts"
        )
    return f"The cells will take {size} of disk"


def _free_bytes(folder: Path) -> float:
    """Some network and object file systems report no size at all, and are then trusted."""
    usage = shutil.disk_usage(folder)
    return usage.free if usage.total else np.inf


def rough_duration(seconds: float) -> str:
    """A time to two digits, in the unit that suits it."""
    units = (("s", 1, 90), ("min", 60, 90), ("h", 3600, 48), ("days", 86_400, np.inf))
    name, size = next((name, size) for name, size, most in units if seconds < most * size)
    return f"{float(f'{max(1, seconds / size):.2g}'):,.0f} {name}"


def rough_size(size_bytes: float) -> str:
    """A size to two digits, in the unit that suits it."""
    units = (("kB", 1e3, 1e6), ("MB", 1e6, 1e9), ("GB", 1e9, 1e12), ("TB", 1e12, np.inf))
    name, size = next((name, size) for name, size, most in units if size_bytes < most)
    return f"{float(f'{size_bytes / size:.2g}'):g} {name}"
