"""The chain on one core and on two threads, beside FastSAR making one burst's echo."""

import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import rivals
from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from pipelines import process, synthesize
from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import Run, burst_count, plan_run
from pipelines.run.tasks import simulate_chunk, synthesize_chunk
from processor.maps.gridding import sum_cells
from scatsim import load_instrument
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.fast import add_returns
from scatsim.echo.returns import patch_returns


def run() -> list[Row]:
    ku, l_band = plan_run("coast"), plan_run("coast", "l-band")
    main_lobe = plan_run("coast", load_instrument("ku", {"sidelobes": 0}))
    yardstick, repeats, chunks = rivals.fastsar_burst(), 30, list(ku.chunks())
    l_chunks = list(l_band.chunks())[::4]
    l_band_s = sum(map(burst_count, l_chunks)) * _burst_s(l_band)
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "raw.nc"
        synthesize("coast", out=raw).close()
        took = cpu_seconds(
            {
                "yardstick": lambda: [yardstick() for _ in range(repeats)],
                "synthesis": lambda: [len(synthesize_chunk(ku, c).echo) for c in chunks],
                "chain": lambda: retrieve_map(ku, Execution(1)),
                "expected": lambda: retrieve_map(replace(ku, method="expected"), Execution(1)),
                "main lobe": lambda: retrieve_map(main_lobe, Execution(1)),
                "processor": lambda: process(raw, workers=1),
                "l-band": lambda: [len(simulate_chunk(l_band, c).keys) for c in l_chunks],
            },
            rounds=3,
        )
    bursts, ku_s = _bursts(ku), _bursts(ku) * _burst_s(ku)
    fastsar_s = took["yardstick"] / repeats * bursts
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        Row("FastSAR, one burst's echo", fastsar_s / bursts * 1e3, "ms"),
        Row("The Ku radar, one burst", ku_s / bursts * 1e3, "ms"),
        Row("Whole Ku chain, one burst", took["chain"] / bursts * 1e3, "ms"),
        Row("The same with sidelobes = 0", took["main lobe"] / _bursts(main_lobe) * 1e3, "ms"),
        Row("The expected map against a run", took["expected"] / took["chain"], "×", at_most=2),
        Row("Ku synthesis against FastSAR", fastsar_s / took["synthesis"], "× faster", 12),
        Row("Whole Ku chain against FastSAR", fastsar_s / took["chain"], "× faster", 6),
        Row("Whole Ku chain", ku_s / took["chain"], "× radar"),
        Row("Whole L-band chain", l_band_s / took["l-band"], "× radar"),
        Row("Ku processor alone, raw file to map", ku_s / took["processor"], "× radar", 1),
        Row("Two threads against one, Ku chain", _two_threads(ku), "× faster"),
        Row("Peak memory, with FastSAR and the raw echoes", peak_mb, "MB", at_most=1000),
        *_stages(ku),
    ]


def _bursts(run: Run) -> int:
    return sum(map(burst_count, run.chunks()))


def _burst_s(run: Run) -> float:
    """The time in which the instrument makes a burst, counting those of all its beams."""
    timing = rotation_timing(run.instrument, run.acquisition.orbit, 0)
    return run.instrument.rotation_s / sum(timing.bursts)


def _two_threads(run: Run) -> float:
    def wall_s(workers: int) -> float:
        start_s = time.perf_counter()
        retrieve_map(run, Execution(workers))
        return time.perf_counter() - start_s

    return float(np.median([wall_s(1) / wall_s(2) for _ in range(3)]))


def _stages(run: Run) -> list[Row]:
    """Each stage by itself, on every eighth chunk."""
    sweeps = [sweep for chunk in list(run.chunks())[::8] for sweep in chunk]
    synthesizer, processor = run.synthesizer, run.processor
    raws = [synthesizer(sweep) for sweep in sweeps]
    groups = [trains for raw in raws for _, trains in synthesizer.trains(raw.headers)]
    cells = [each for raw in raws for each in processor(raw)]
    dark = replace(synthesizer, scene=run.scene.model_copy(update={"layer": ()}))
    echo = np.zeros((groups[0].most_bursts, run.sample_count), np.complex64)
    floors = [rivals.floor(trains, run.sample_count) for trains in groups]

    def echoes() -> None:
        for trains in groups:
            add_returns(trains, *patch_returns(trains), echo[: trains.timing["burst"][-1] + 1])

    took = cpu_seconds(
        {
            "patches": lambda: [sum(1 for _ in synthesizer.trains(r.headers)) for r in raws],
            "returns": lambda: [patch_returns(trains)[0].size for trains in groups],
            "echo": echoes,
            "dark": lambda: [dark(sweep) for sweep in sweeps],
            "dark patches": lambda: [sum(1 for _ in dark.trains(r.headers)) for r in raws],
            "cells": lambda: [list(processor(raw)) for raw in raws],
            "map": lambda: [sum_cells(each, run.acquisition.grid) for each in cells],
            "floor": lambda: [floor() for floor in floors],
        }
    )
    stages = {
        "scene to patches": took["patches"],
        "patch geometry, fading and gains": took["returns"],
        "spreading and FFTs": took["echo"] - took["returns"],
        "timeline, noise and receiver": took["dark"] - took["dark patches"],
        "compression, calibration and geolocation": took["cells"],
        "multilook": took["map"],
        "the floor, which is synthesis's FFTs and draws alone": took["floor"],
    }
    bursts = sum(len(raw.echo) for raw in raws)
    return [Row(f"A Ku burst: {name}", s / bursts * 1e3, "ms") for name, s in stages.items()]
