"""The statistical method: ku-winds at 12.5 km with winds, for a tenth of a day and for a day."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.table import Row
from pipelines.run.cost import measure_bursts
from pipelines.run.plan import plan_run
from pipelines.run.tasks import MapPlan

_DAY_S = 86_400
_PIXEL_KM = 12.5
_SCENE = """name = "day"
[swath]
duration_s = {duration_s}
[orbit]
start = 2024-03-01T00:30:00Z
[[layer]]
kind = "wind"
path = "wind.nc"
"""


def write_wind(path: Path) -> None:
    """A global wind at 0.25° and every 3 h: trades and westerlies, with waves that move east."""
    hours = np.arange(0, 28, 3)
    lat_deg, lon_deg = np.linspace(-90, 90, 721), np.arange(1440) / 4
    lat, lon = np.radians(lat_deg, dtype="f4")[:, None], np.radians(lon_deg, dtype="f4")
    phase = 6 * lon - (hours / 12).astype("f4")[:, None, None]
    waves = 7 * np.sin(2 * lat) ** 2
    fields = {
        "u10": (
            "eastward_wind",
            np.cos(lat) * (1 - 9 * np.cos(3.5 * lat)) + waves * np.sin(phase) * np.cos(5 * lat),
        ),
        "v10": ("northward_wind", waves * np.cos(phase) - 2 * np.sin(6 * lat)),
    }
    xr.Dataset(
        {
            name: (("time", "lat", "lon"), values, {"standard_name": meaning, "units": "m s-1"})
            for name, (meaning, values) in fields.items()
        },
        {
            "time": np.datetime64("2024-03-01", "ns") + hours * np.timedelta64(1, "h"),
            "lat": ("lat", lat_deg, {"units": "degrees_north"}),
            "lon": ("lon", lon_deg, {"units": "degrees_east"}),
        },
    ).to_netcdf(path)


def measure(folder: Path, duration_s: float) -> tuple[float, float]:
    """The CPU time in s, and the peak memory in bytes, of the whole command on one core."""
    (scene := folder / "scene.toml").write_text(_SCENE.format(duration_s=duration_s))
    command = [str(Path(sys.executable).with_name("scatsim")), "simulate", str(scene)]
    command += ["--instrument", "ku-winds", "--grid-km", str(_PIXEL_KM), "--winds"]
    command += [
        "--method",
        "statistical",
        "--workers",
        "1",
        "--out",
        str(folder / f"{duration_s:g}"),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.SubprocessError(f"the run of {duration_s:g} s failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def echoes_cpu_s(folder: Path) -> float:
    """The CPU time of the same scene's echoes, projected from a few thousand of its bursts."""
    plan = MapPlan.of_run(plan_run(folder / "scene.toml", "ku-winds", grid_km=_PIXEL_KM))
    measured = measure_bursts(plan.source, plan.chunks)
    return measured.burst_s * plan.chunks.bursts + measured.sweep_s * len(plan.chunks.table)


def run(kept_in: Path | None = None) -> list[Row]:
    with tempfile.TemporaryDirectory() as temporary:
        write_wind((folder := kept_in or Path(temporary)) / "wind.nc")
        short_s, short_bytes = measure(folder, _DAY_S / 10)
        echoes_s = echoes_cpu_s(folder)
        day_s, day_bytes = measure(folder, _DAY_S)
    return [
        Row("A tenth of a day, or 1.4 orbits: CPU time", short_s, "s"),
        Row("Projection: its echoes alone", echoes_s / 3600, "h"),
        Row("The whole command against those echoes", echoes_s / short_s, "× faster", 150),
        Row("A day: CPU time", day_s / 60, "min", at_most=12),
        Row("A day: peak memory", day_bytes / 1e9, "GB", at_most=2),
        Row("Ten times the duration: peak memory", day_bytes / short_bytes, "×", at_most=1.2),
    ]
