"""A dry run: every run checked and planned, and its cost measured on a few of its bursts."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.api.stages import run_maps
from pipelines.batches.folder import Folder
from pipelines.batches.members import Member, Recipe
from pipelines.batches.summary import Row, row
from pipelines.run.forecast import bursts_cpu_s
from pipelines.run.plan import Chunks, Run, burst_count
from pipelines.run.tasks import simulate_chunk
from pipelines.run.tiled.assembly import is_located_throughout
from pipelines.run.tiled.tiles import RECORD, is_large
from scatsim.acquisition.coverage import Sweep
from scatsim.exceptions import InputError

_SAMPLES = 4
_SAMPLE_S = 0.15  # A sample is lengthened until it would take this long, or fills its sweep.
_LONG_RUN = 100  # Chunks.
_MOST_TIMED = 8  # Sweep points for one scene and instrument. The rest take their neighbour's cost.


@dataclass(frozen=True)
class Cost:
    """Of one burst."""

    cpu_s: float
    sums: float  # Pixels that it adds to a chunk's sums.


def estimates(members: Sequence[Member], folder: Folder | None, points: int) -> list[Row]:
    """A row for each run. A scene and instrument has ``points`` sweep points."""
    rows: list[Row] = []
    known: dict[str, dict[str, float] | str] = {}
    timer = _Timer(-(-points // _MOST_TIMED))
    for member in members:
        recipe = member.recipe
        if recipe is None:
            rows.append(row(member, "failed", error=member.error))
            continue
        # Seeds share their plan.
        point = repr((member.sources, member.columns | {"seed": 0}))
        if point not in known:
            try:
                known[point] = _estimate(recipe, member.sources, timer)
            except InputError as error:
                known[point] = str(error)
        if isinstance(found := known[point], str):
            rows.append(row(member, "failed", error=found))
        else:
            done = folder is not None and folder.finished(member.name, recipe) is not None
            rows.append(row(member, "ok" if done else "unfinished", found))
    return rows


class _Timer:
    def __init__(self, stride: int) -> None:
        self._stride = stride
        self._costs: dict[tuple[str, str], list[Cost]] = {}

    def cost(self, sources: tuple[str, str], run: Run, chunks: Chunks) -> Cost:
        costs = self._costs.setdefault(sources, [])
        costs.append(costs[-1] if len(costs) % self._stride else burst_cost(run, chunks))
        return costs[-1]


def _estimate(recipe: Recipe, sources: tuple[str, str], timer: _Timer) -> dict[str, float]:
    run = recipe.plan()
    chunks, grid = Chunks.of(run), run.acquisition.grid
    cost = timer.cost(sources, run, chunks)
    sums, pixels = cost.sums * chunks.bursts, grid.rows * grid.columns
    retrieved, truth = run_maps(run, chunks).blanks()
    data = sum(v.nbytes for v in retrieved.data_vars.values() if v.dims)
    others = truth["sigma0"].nbytes + 2 * (retrieved["lat"].nbytes + retrieved["lon"].nbytes)
    large = is_large(grid, run.instrument)
    seen = min(pixels, sums) if large else pixels
    maps = data * seen + others * (pixels if is_located_throughout(grid) else seen)
    return {
        "bursts": chunks.bursts,
        "cpu_s": cost.cpu_s * chunks.bursts,
        "maps_bytes": round(maps),
        "scratch_bytes": round(sums * RECORD.itemsize + large * maps),
    }


def burst_cost(run: Run, chunks: Chunks) -> Cost:
    """Simulate stretches of bursts from places spread evenly through a run."""
    if run.method == "reference":  # Too slow to try.
        cpu_s = bursts_cpu_s(simulate_chunk, run, chunks) / chunks.bursts
        return replace(burst_cost(replace(run, method="fast"), chunks), cpu_s=cpu_s)
    table = chunks.table
    ends = np.cumsum(table[:, 4] - table[:, 3], dtype=np.int64)
    # Steps of the golden ratio do not keep time with the antenna.
    places = (np.arange(1, _SAMPLES + 1) * 0.618034 % 1 * ends[-1]).astype(np.int64)
    sweeps = [Sweep(*table[n, 1:].tolist()) for n in np.searchsorted(ends, places, "right")]
    _timed(run, sweeps[0], 1)  # Compiles, and opens the scene.
    size = max(1, round(4 * _SAMPLE_S / max(_timed(run, sweeps[0], 4)[1], 1e-4)))
    if len(chunks) > _LONG_RUN:
        size *= 8  # Short stretches overstate the cost, by what each spends on starting.
    bursts, cpu_s, sums = np.sum([_timed(run, sweep, size) for sweep in sweeps], axis=0).tolist()
    return Cost(cpu_s / bursts, sums / bursts)


def _timed(run: Run, sweep: Sweep, size: int) -> tuple[int, float, int]:
    start = max(sweep.start, (sweep.start + sweep.stop - size) // 2)
    chunk = (replace(sweep, start=start, stop=min(sweep.stop, start + size)),)
    start_s = time.thread_time()
    sums = simulate_chunk(run, chunk)
    return burst_count(chunk), time.thread_time() - start_s, len(sums.keys)
