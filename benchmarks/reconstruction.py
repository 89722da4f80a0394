"""An image at 2.5 km from the files of eight `seawinds` passes, by command and on one core."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.table import Row
from pipelines.run.plan import Chunks, plan_run
from processor.cells.calibration import calibrate, estimate_sigma0
from processor.cells.dataset import CELL_DIMENSIONS, cells_dataset, stage_attributes
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.schedule import sample_count, schedule
from scatsim.files.netcdf import append_netcdf
from validation.reconstruction import PASSES, scene

_SIDE_KM, _PIXEL_KM = 1000, 2.5
_SIGMA0, _NESZ, _LOOKS = 0.05, 0.0025, 12


def write_cells(path: Path, side_km: float, number: int) -> None:
    """Write the cells of one pass over even ground. Their fading is drawn, to spare the echoes."""
    run = plan_run(scene(side_km, *PASSES[number]), "seawinds", grid_km=_PIXEL_KM)
    instrument, orbit, processor = run.instrument, run.acquisition.orbit, run.processor
    sweeps = [sweep for chunk in Chunks.of(run) for sweep in chunk]
    headers = Bursts.join([schedule(instrument, orbit, sweep) for sweep in sweeps])
    blanked = np.zeros((len(headers), sample_count(instrument, orbit)), bool)
    random, cells = np.random.default_rng(number), []
    for group in processor.groups(RawBursts(headers, blanked, blanked, np.zeros(len(headers)))):
        calibration = calibrate(group)
        x_factor_w = calibration.x_factor_w
        noise_w = _NESZ * x_factor_w.max(axis=1, keepdims=True) * np.ones(x_factor_w.shape)
        fading = random.gamma(_LOOKS, 1 / _LOOKS, x_factor_w.shape)
        signal_w = (_SIGMA0 * x_factor_w + noise_w) * fading - noise_w
        cells.append(estimate_sigma0(calibration, group.index, signal_w, noise_w))
    with append_netcdf(path, *CELL_DIMENSIONS) as append:
        append(cells_dataset(cells, processor, stage_attributes(processor, "cells")))


def measure(folder: Path, side_km: float) -> tuple[float, float]:
    """The CPU time in s, and the peak memory in MB, of the whole command."""
    files = [folder / f"cells-{number}.nc" for number in range(len(PASSES))]
    # A child inherits its parent's peak memory, so the cells are made in a process of their own.
    making = [sys.executable, "-m", "benchmarks.reconstruction", str(side_km), *map(str, files)]
    subprocess.run(making, check=True)
    command = [sys.executable, "-c", "import scatsim; scatsim._command_line()", "reconstruct"]
    command += [*map(str, files), "--workers", "1", "--out", str(folder / "image.nc")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.SubprocessError(f"the image of {side_km:g} km failed")
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return usage.ru_utime + usage.ru_stime, peak_mb


def run() -> list[Row]:
    with TemporaryDirectory() as folder:
        (_, small_mb), (cpu_s, large_mb) = (
            measure(Path(folder), side_km) for side_km in (_SIDE_KM / 10**0.5, _SIDE_KM)
        )
    return [
        Row(f"A square of {_SIDE_KM} km, both channels", cpu_s, "s"),
        Row("Its peak memory", large_mb, "MB"),
        Row("That, over the peak for a tenth of the area", large_mb / small_mb, at_most=1.25),
    ]


if __name__ == "__main__":
    for index, name in enumerate(sys.argv[2:]):
        write_cells(Path(name), float(sys.argv[1]), index)
