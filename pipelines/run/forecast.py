"""What a run says before it starts: its size, a rough time, and doubts about its pixels."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from pipelines.engine.execution import useful_cores
from pipelines.engine.progress import say
from pipelines.run.options import Options
from pipelines.run.plan import Chunk, Chunks, Run
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.exceptions import ScatsimWarning
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.numerics.kernel_cache import on_compiling
from scatsim.sizing.equations import Sizing, nominal_beam

_TIMED_S = 0.1  # A stretch of bursts is lengthened until it takes about this long.
# CPU times on a core of about 3 GHz, for work that is not timed on the spot.
_DIRECT_SUM_S = 5e-7  # One patch at one sample.
_PIXEL_S = 1e-5  # One channel's map, truth and metrics.
_CLOSING_S = 3.0  # The report.

_DEFAULT_PIXEL_M = 1000.0
_MOST_PIXELS_ALONG_CELL = 12


@dataclass(frozen=True)
class Workload:
    bursts: int
    grid: Grid
    cpu_s: Callable[[], float]  # Times a few bursts, so it is called only if the answer is needed.

    def described(self, cpu_s: float, cores: int = 0) -> str:
        where = f"on {cores} core{'s' * (cores > 1)}" if cores else "of CPU time"
        return (
            f"{self.bursts:,} bursts, {self.grid.columns:,} × {self.grid.rows:,} pixels of "
            f"{pixel_size_m(self.grid) / 1e3:.3g} km: about "
            f"{rough_duration(cpu_s / max(1, cores) + _CLOSING_S)} {where}"
        )


def forecast(work: Workload, options: Options) -> float:
    """Say what is to come, if progress is shown. Returns a rough CPU time, or 0 if unneeded."""
    if not options.progress and options.scheduler != "auto":
        return 0.0
    with saying_compiling(options.progress):
        cpu_s = work.cpu_s()
    if options.progress:
        say(work.described(cpu_s, useful_cores(options, cpu_s)))
    return cpu_s


@contextmanager
def saying_compiling(shown: bool) -> Iterator[None]:
    message = "Compiling kernels, which takes up to half a minute. Later runs will find them ready."
    with on_compiling(lambda: say(message) if shown else None):
        yield


def rough_duration(seconds: float) -> str:
    units = (("s", 1, 90), ("min", 60, 90), ("h", 3600, 48), ("days", 86_400, np.inf))
    name, size = next((name, size) for name, size, most in units if seconds < most * size)
    return f"{float(f'{max(1, seconds / size):.2g}'):,.0f} {name}"


def maps_cpu_s(grid: Grid, instrument: Instrument, bursts: int) -> float:
    """On a global grid, only the pixels that bursts reach are made."""
    area_m2 = max(b.azimuth_footprint_m * b.elevation_footprint_m for b in instrument.beams)
    pixels = min(grid.rows * grid.columns, bursts * area_m2 / pixel_size_m(grid) ** 2)
    return _PIXEL_S * pixels * len(instrument.channels)


def bursts_cpu_s(task: Callable[[Run, Chunk], object], run: Run, chunks: Chunks) -> float:
    """The CPU time of a task for every chunk, from some bursts of the longest sweep."""
    table = chunks.table
    sweep = Sweep(*table[np.argmax(table[:, 4] - table[:, 3]), 1:].tolist())
    direct_s = 0.0
    if run.method == "reference":  # One such burst may take a minute.
        first = schedule(
            run.instrument, run.acquisition.orbit, replace(sweep, stop=sweep.start + 1)
        )
        patches = sum(len(lit) for _, trains in run.synthesizer.trains(first) for lit in trains.lit)
        direct_s = _DIRECT_SUM_S * patches * run.sample_count * chunks.bursts
        run = replace(run, method="fast")
    start_s, burst_s = timed(
        lambda span: task(run, (replace(sweep, start=span.start, stop=span.stop),)),
        range(sweep.start, sweep.stop),
    )
    return direct_s + start_s * len(table) + burst_s * chunks.bursts


def timed(work: Callable[[range], object], bursts: range) -> tuple[float, float]:
    """The CPU time of starting a stretch of bursts, and that of each burst in it."""

    def spent_s(span: range) -> float:
        start_s = time.thread_time()
        work(span)
        return time.thread_time() - start_s

    work(bursts[:1])  # Loads the kernels and opens the scene.
    one_s = spent_s(bursts[-1:])
    many = bursts[: max(4, round(4 * _TIMED_S / max(one_s, 1e-3)))]
    many_s = spent_s(many)
    burst_s = max((many_s - one_s) / max(1, len(many) - 1), many_s / len(many) / 2)
    return max(0.0, one_s - burst_s), burst_s


def check_pixels(grid: Grid, instrument: Instrument, extent_m: float) -> None:
    """Warn of a pixel size that was probably given in the wrong unit."""
    pixel_m, beam = pixel_size_m(grid), nominal_beam(instrument)
    cell_m = Sizing(instrument, beam).azimuth_resolution_m()
    if pixel_m > 1.01 * extent_m:
        doubt = (
            f"is larger than the region, which is {extent_m / 1e3:.3g} km across; the unit is "
            f"kilometres, so {pixel_m / 1e3:.3g} m would be {pixel_m / 1e6:.3g}"
        )
    elif pixel_m < min(0.99 * _DEFAULT_PIXEL_M, cell_m / _MOST_PIXELS_ALONG_CELL):
        doubt = (
            f"is far finer than {instrument.name}'s cells, which are {cell_m / 1e3:.2g} km long; "
            f"it costs time and memory, and shows no more than {cell_m / 4e3:.2g} km would"
        )
    else:
        return
    message = f"grid_km: a pixel of {pixel_m / 1e3:.3g} km {doubt}"
    warnings.warn(message, ScatsimWarning, stacklevel=3)


def check_run_pixels(run: Run) -> None:
    region, swath_m = run.scene.region, 2 * nominal_beam(run.instrument).sight.ground_range_m
    extent_m = 1e3 * max(region.width_km, region.height_km) if region else swath_m
    check_pixels(run.acquisition.grid, run.instrument, extent_m)
