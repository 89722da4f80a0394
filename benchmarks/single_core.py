"""The chain on one core, against FastSAR making one burst's echo."""

import resource
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import rivals
from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from pipelines import process, synthesize
from pipelines.engine.execution import Execution
from pipelines.run.plan import Run, burst_count, plan_run
from pipelines.run.tasks import synthesize_chunk
from pipelines.verbs.stages import retrieve
from processor.maps.gridding import multilook
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.fast import add_fast_echo
from scatsim.echo.returns import returns
from scatsim.echo.train import Train


def run() -> list[Row]:
    ku, l_band = plan_run("coast"), plan_run("coast", "l-band")
    bursts, l_bursts = (sum(map(burst_count, each.chunks())) for each in (ku, l_band))
    train = _side_look(ku)
    scatterers, chunks = sum(map(len, train.lit)), list(ku.chunks())
    yardstick, repeats = rivals.fastsar_burst(scatterers), 50
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder) / "raw.nc"
        synthesize("coast", out=raw).close()
        took = cpu_seconds(
            {
                "yardstick": lambda: [yardstick() for _ in range(repeats)],
                "synthesis": lambda: [len(synthesize_chunk(ku, c).echo) for c in chunks],
                "chain": lambda: retrieve(ku, Execution(1)),
                "processor": lambda: process(raw, workers=1),
                "l-band": lambda: retrieve(l_band, Execution(1)),
            },
            rounds=3,
        )
    unit_s = took["yardstick"] / repeats
    ku_s, l_band_s = bursts / _bursts_per_s(ku), l_bursts / _bursts_per_s(l_band)
    dearer = (took["l-band"] / l_band_s) / (took["chain"] / ku_s)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        Row(f"Yardstick: FastSAR on {scatterers} scatterers", unit_s * 1e3, "ms"),
        Row(
            "Ku echo synthesis, scene and noise included",
            unit_s * bursts / took["synthesis"],
            "× faster",
            12,
        ),
        Row("Whole Ku chain, scene to map", unit_s * bursts / took["chain"], "× faster", 6),
        Row("Whole Ku chain, per burst", took["chain"] / bursts * 1e3, "ms"),
        Row("Ku instrument seconds per second", ku_s / took["chain"]),
        Row("Processor alone, raw file to map", ku_s / took["processor"], "× radar", 1),
        Row("L-band's cost per instrument second", dearer, "× Ku's", at_most=1),
        Row("Peak memory", peak_mb, "MB", at_most=1000),
        *_stages(ku),
        *_rivals(ku, train),
    ]


def _bursts_per_s(run: Run) -> float:
    timing = rotation_timing(run.instrument, run.acquisition.orbit, 0)
    return sum(timing.bursts) / run.instrument.rotation_s


def _side_look(run: Run) -> Train:
    """The train with the least Doppler, which has the widest spread of it."""
    count = rotation_timing(run.instrument, run.acquisition.orbit, 0).bursts[0]
    bursts = schedule(run.instrument, run.acquisition.orbit, Sweep(0, 0, 0, count // 2))
    index = int(np.abs(bursts.doppler_offset_hz).argmin())
    return next(run.synthesizer.trains(bursts[index : index + 1]))[1]


def _stages(run: Run) -> list[Row]:
    """Each stage by itself, on every eighth chunk."""
    sweeps = [sweep for chunk in list(run.chunks())[::8] for sweep in chunk]
    synthesizer, processor = run.synthesizer, run.processor
    raws = [synthesizer(sweep) for sweep in sweeps]
    trains = [train for raw in raws for _, train in synthesizer.trains(raw.headers)]
    cells = [each for raw in raws for each in processor(raw)]
    dark = replace(synthesizer, scene=run.scene.model_copy(update={"layer": ()}))
    echo = np.zeros(run.sample_count, np.complex64)
    took = cpu_seconds(
        {
            "patches": lambda: [sum(1 for _ in synthesizer.trains(r.headers)) for r in raws],
            "returns": lambda: [returns(train).size for train in trains],
            "echo": lambda: list(map(partial(add_fast_echo, echo=echo), trains)),
            "dark": lambda: [dark(sweep) for sweep in sweeps],
            "dark patches": lambda: [sum(1 for _ in dark.trains(r.headers)) for r in raws],
            "cells": lambda: [list(processor(raw)) for raw in raws],
            "map": lambda: [multilook(each, run.acquisition.grid) for each in cells],
        }
    )
    stages = {
        "scene to patches": took["patches"],
        "patch geometry and gains": took["returns"],
        "spreading and FFTs": took["echo"] - took["returns"],
        "timeline, noise and receiver": took["dark"] - took["dark patches"],
        "compression, calibration and geolocation": took["cells"],
        "multilook": took["map"],
    }
    return [Row(f"Per burst: {name}", s / len(trains) * 1e3, "ms") for name, s in stages.items()]


def _rivals(run: Run, train: Train) -> list[Row]:
    samples = run.sample_count

    def fast() -> np.ndarray:
        echo = np.zeros(samples, np.complex64)
        add_fast_echo(train, echo)
        return echo

    makers = {
        "the fast path": fast,
        "compiled direct sum": lambda: rivals.direct_sum(train, samples),
        "plain finufft": rivals.with_finufft(train, samples),
    }
    # The fast path's sizes for this burst, and a burst's share of new patches.
    floor = rivals.floor(48, 2048, 1280, train.pulse_count, samples + 4000)
    took = cpu_seconds({**makers, "floor: FFTs and draws alone": floor}, rounds=15)
    rows = [Row(f"One side look: {name}", s * 1e3, "ms") for name, s in took.items()]
    exact = makers["compiled direct sum"]()
    for name in ("the fast path", "plain finufft"):
        error = np.sum(np.abs(makers[name]() - exact) ** 2) / np.sum(np.abs(exact) ** 2)
        rows.append(
            Row(f"Error of {name} against that sum", 10 * np.log10(error), "dB", at_most=-40)
        )
    return rows
