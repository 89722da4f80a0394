"""Long runs: growth of time and memory, two workers against one, and a whole orbit's plan.

`python -m benchmarks.scaling five-minutes` makes five minutes of full-swath Ku data instead.
"""

import json
import math
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import psutil

from benchmarks.table import Row
from pipelines.batches.keys import Guard, code_digest
from pipelines.engine.execution import Execution, Flow, Stage, available_cores
from pipelines.report.page import PARTS, planes
from pipelines.run.options import Options
from pipelines.run.plan import Chunks, plan_run
from pipelines.run.scratch import ScratchFolder
from pipelines.run.store import DiskStore
from pipelines.run.tasks import MapPlan

_SHORT_S = 12.0  # Ten times this makes the seconds of start-up a small part of a run.
_DAY_S = 86_400
_SEA = '[[layer]]\nkind = "texture"\nsigma0_db = -18\nspread_db = 2\nfeature_km = 20\n'

# Northwards over the Caribbean to Florida, with the coastline of the extra.
_FIVE_MINUTES = """name = "five-minutes"
[swath]
duration_s = 300
start_lat = 10
start_lon = -75
[coastline]
[[layer]]
kind = "wind"
speed_m_s = 9
from_direction_deg = 70
[[layer]]
kind = "texture"
over = "land"
sigma0_db = -10
spread_db = 2
feature_km = 20
"""


@dataclass(frozen=True)
class Measured:
    """One `scatsim batch` command, from its start to its exit."""

    wall_s: float
    driver_bytes: int
    worker_bytes: int  # The largest.
    bursts: int
    cpu_s: dict[str, float]  # The tasks', by stage.

    @property
    def serial_share(self) -> float:
        """Of the tasks' CPU time: stages of one task, or of one for each file."""
        serial_s = sum(self.cpu_s[stage] for stage in ("planning", "writing", "judging"))
        return serial_s / sum(self.cpu_s.values())


def measure(scene: str, out: Path, workers: int, progress: bool = False) -> Measured:
    out.mkdir(parents=True, exist_ok=True)
    (out / "scene.toml").write_text(scene)
    (out / "batch.toml").write_text('scenes = ["scene.toml"]\n')
    command = [str(Path(sys.executable).with_name("scatsim")), "batch", str(out / "batch.toml")]
    command += ["--out", str(out), "--workers", str(workers)]
    peaks: dict[int, int] = {}
    with tempfile.TemporaryFile("w+") as log:
        start_s = time.perf_counter()
        with psutil.Popen(command, stdout=log, stderr=None if progress else log) as driver:
            while driver.poll() is None:
                with suppress(psutil.Error, OSError):
                    for process in (driver, *driver.children()):
                        peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_bytes(process))
                with suppress(psutil.TimeoutExpired):
                    driver.wait(1)
        wall_s = time.perf_counter() - start_s
        log.seek(0)
        if driver.returncode:
            raise subprocess.SubprocessError(f"the batch failed:\n{log.read()}")
    receipt = json.loads((out / "runs" / "scene_ku_seed0" / "run.json").read_text())
    own = peaks.pop(driver.pid)
    bursts = receipt["metrics"]["bursts"]
    return Measured(wall_s, own, max(peaks.values(), default=0), bursts, receipt["cpu_s"])


def _peak_bytes(process: psutil.Process) -> int:
    """Linux records a peak that falls between two looks. Elsewhere it can be missed."""
    status = Path(f"/proc/{process.pid}/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM"):
            return int(line.split()[1]) * 1024
    return process.memory_info().rss


def _swath(duration_s: float) -> str:
    """On an EASE grid the bursts are in proportion to the duration, and any map is tiled."""
    return f'[swath]\nduration_s = {duration_s}\n[grid]\nprojection = "ease2-global"\n{_SEA}'


@dataclass(frozen=True)
class Orbit:
    period_s: float
    bursts: int
    planning_s: float
    stage: Stage

    @classmethod
    def plan(cls) -> "Orbit":
        start_s = time.perf_counter()
        run = plan_run({"swath": {"orbits": 1}, "layer": [{"kind": "uniform", "sigma0_db": -15}]})
        chunks = Chunks.of(run)
        store = DiskStore(ScratchFolder(Path("work"), Guard(code_digest(), ())))
        stage = store.summing_stage(MapPlan.of_run(run, chunks))
        planning_s = time.perf_counter() - start_s
        return cls(run.acquisition.orbit.period_s, chunks.bursts, planning_s, stage)

    def graph_bytes(self) -> int:
        """As if every task were sent at once, each with its own copy of the settings."""
        return sum(len(pickle.dumps((self.stage.task, item))) for item in self.stage.items)

    def task_cost_s(self) -> float:
        """CPU time of the driver and its scheduler for each of these tasks, with the work cut."""

        def flow() -> Flow[None]:
            yield replace(self.stage, task=partial(max, key=id), items=carried)

        carried = [(self.stage.task, item) for item in islice(self.stage.items, 500)]
        with Execution.of(Options(workers=2, scheduler="processes")) as execution:
            start_s = time.process_time()
            execution.complete(flow())
            spent_s = time.process_time() - start_s
        return spent_s / len(carried)


def _projections(short: Measured, long: Measured, orbit: Orbit, task_s: float) -> list[Row]:
    def cpu_s(stage: str, bursts: float) -> float:
        """The line through the two runs."""
        slope = (long.cpu_s[stage] - short.cpu_s[stage]) / (long.bursts - short.bursts)
        return long.cpu_s[stage] + max(slope, 0) * (bursts - long.bursts)

    rows = []
    for span, orbits in (("an orbit", 1.0), ("a day", _DAY_S / orbit.period_s)):
        bursts, units = orbits * orbit.bursts, round(orbits * len(orbit.stage.items))
        serial_s = orbits * orbit.planning_s + cpu_s("writing", bursts) + cpu_s("judging", bursts)
        # Two stages have only a few tasks, however many cores there are.
        few_s = cpu_s("shrinking", bursts) / len(planes(1)) + cpu_s("drawing", bursts) / len(PARTS)
        shared_s = sum(cpu_s(stage, bursts) for stage in ("mapping", "fitting", "comparing"))
        rows.append(Row(f"Projection: {span}, steps that one core does", serial_s / 60, "min"))
        for cores in (100, 1000):
            waves_s = math.ceil(units / cores) * cpu_s("simulating", bursts) / units
            total_s = max(waves_s, units * task_s) + shared_s / cores + few_s + serial_s
            rows.append(Row(f"Projection: {span} on {cores} cores, in all", total_s / 60, "min"))
    return rows


def run(short_s: float = _SHORT_S) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measure(_swath(0.1), folder / "compile", 1)
        short = measure(_swath(short_s), folder / "short", 2)
        long = measure(_swath(10 * short_s), folder / "long", 2)
        alone = measure(_swath(10 * short_s), folder / "alone", 1)
    orbit = Orbit.plan()
    task_s = orbit.task_cost_s()

    def growth(name: str, field: str, at_most: float) -> Row:
        ratio = getattr(long, field) / getattr(short, field)
        return Row(f"Ten times the bursts: {name}", ratio, "×", at_most=at_most)

    slower = long.cpu_s["simulating"] / alone.cpu_s["simulating"]
    peak = max(one.worker_bytes for one in (short, long, alone))
    return [
        Row("Bursts in the short run", short.bursts),
        Row("Bursts in the long run", long.bursts),
        growth("time of the command", "wall_s", 11),
        growth("a worker's peak memory", "worker_bytes", 1.2),
        growth("the driver's peak memory", "driver_bytes", 1.2),
        Row("A worker's peak memory", peak / 1e9, "GB", at_most=1),
        Row("Two workers against one, whole command", alone.wall_s / long.wall_s, "×"),
        # On a shared host the same work takes more CPU time in one run than in another.
        Row("The same work's CPU time on two workers", slower, "× one's"),
        Row(
            "Two workers against one, at equal core speed", alone.wall_s / long.wall_s * slower, "×"
        ),
        Row("The long run's work that only one core can do", 100 * long.serial_share, "%"),
        Row("An orbit: bursts", orbit.bursts / 1e6, "million"),
        Row("An orbit: planning", orbit.planning_s, "s", at_most=10),
        Row("An orbit: graph of all its bursts' tasks", orbit.graph_bytes() / 1e6, "MB", None, 10),
        Row("A burst's CPU time in a worker", 1e3 * long.cpu_s["simulating"] / long.bursts, "ms"),
        Row("A task's CPU time in the driver and scheduler", 1e3 * task_s, "ms"),
        *_projections(short, long, orbit, task_s),
    ]


def five_minutes(out: Path = Path("out/five-minutes")) -> list[Row]:
    if (out / "work").exists() or (out / "runs").exists():
        sys.exit(f"{out} holds an earlier run, which would be resumed; remove it first")
    measured = measure(_FIVE_MINUTES, out, available_cores(), progress=True)
    products = out / "runs" / "scene_ku_seed0"
    print(f"Products are in {products}")
    return [
        Row("Bursts", measured.bursts / 1e3, "thousand"),
        Row(f"Time on {available_cores()} workers", measured.wall_s, "s"),
        *(Row(f"CPU time of {stage}", spent, "s") for stage, spent in measured.cpu_s.items()),
        Row("A worker's peak memory", measured.worker_bytes / 1e9, "GB", at_most=1),
        Row("The driver's peak memory", measured.driver_bytes / 1e9, "GB"),
        Row("sigma0.nc", (products / "sigma0.nc").stat().st_size / 1e6, "MB"),
    ]


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["five-minutes"]):
        sys.exit("usage: python -m benchmarks.scaling [five-minutes]")
    print(*(five_minutes() if sys.argv[1:] else run()), sep="\n")
