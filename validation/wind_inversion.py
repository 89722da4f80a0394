"""The wind models, the inversion and the filter, on exact views and on real measurements.

Rows on real measurements are left out unless their files are in the folder that SCATSIM_DATA names.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.api.winds import retrieve_winds
from processor.winds.dataset import vector
from processor.winds.selection import select_on_grid
from scatsim.backscatter.wind_models import built_in_model, read_knmi_table
from validation.rows import Row
from validation.runs import SEED
from validation.wind_views import nearest_misses, views_of

DATA = Path(os.environ.get("SCATSIM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def rows(quick: bool) -> Iterator[Row]:
    yield from _exact(1000 if quick else 10_000)
    for polarization in ("VV", "HH"):
        table = DATA / f"nscat4ds_250_73_51_{polarization.lower()}.dat_little_endian"
        if table.exists():
            ratio = built_in_model("nscat-4ds", polarization).table / read_knmi_table(table).table
            quantity = f"The fit against KNMI's NSCAT-4DS table, {polarization}, 1 to 50 m/s, rms"
            yield at_most(quantity, "dB", _rms(10 * np.log10(ratio[..., 4:])), 0.1, 3)
    yield from _measured("OSCAR", DATA / "oscar_ku_views.nc", 0.25, 3)
    yield from _measured("ASCAT", DATA / "ascat_views.nc", 0.3, 2)
    yield from _quikscat(DATA / "quikscat_ambiguities.nc")


def at_most(quantity: str, unit: str, measured: float, most: float, digits: int = 2) -> Row:
    return Row(quantity, unit, float(measured), 0, most, f"at most {most:g}", digits=digits)


def share_at_least(quantity: str, share: float, percent: float) -> Row:
    return Row(quantity, "%", 100 * float(share), percent, 100, f"at least {percent:g}", digits=1)


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def _exact(count: int) -> Iterator[Row]:
    random = np.random.default_rng(SEED)
    speed_m_s, from_deg, across_km = random.uniform((2, 0, 200), (35, 360, 650), (count, 3)).T
    winds = retrieve_winds(views_of(speed_m_s, from_deg, across_km), coastline=False, workers=1)
    speed, turn = nearest_misses(winds, speed_m_s, from_deg)
    case = f"No noise, 2 to 35 m/s: the nearest ambiguity's worst miss in {count:,} cells"
    yield at_most(f"{case}, speed", "m/s", abs(speed).max(), 0.02, 3)
    yield at_most(f"{case}, direction", "°", abs(turn).max(), 0.5, 3)


def _measured(name: str, path: Path, most_m_s: float, most_deg: float) -> Iterator[Row]:
    if not path.exists():
        return
    views = xr.load_dataset(path)
    reference = [views[f"reference_{part}"].to_numpy() for part in ("speed", "from_direction")]
    known = np.isfinite(reference[0])
    speed, turn = nearest_misses(retrieve_winds(views, coastline=False, workers=1), *reference)
    case = f"{name}: the nearest ambiguity against its owners' wind in {known.sum()} cells, rms"
    yield at_most(f"{case} speed", "m/s", _rms(speed[known]), most_m_s)
    yield at_most(f"{case} direction", "°", _rms(turn[known]), most_deg, 1)


def _quikscat(path: Path) -> Iterator[Row]:
    """The file ranks its ambiguities, but has no costs."""
    if not path.exists():
        return
    orbit = {str(name): each.to_numpy() for name, each in xr.load_dataset(path).items()}
    wind = vector(orbit["ambiguity_speed"], orbit["ambiguity_from_direction"])
    ncep = vector(orbit["background_speed"], orbit["background_from_direction"])
    cost, clean = np.where(np.isfinite(wind), 0.0, np.nan), orbit["clean"] > 0
    for case, background, percent in (("NCEP's", ncep, 99), ("no", ncep * np.nan, 90)):
        chosen = select_on_grid(wind, cost, background, np.ones(clean.shape))
        quantity = f"QuikSCAT: the same choice as JPL's in {clean.sum():,} cells, with {case}"
        yield share_at_least(
            f"{quantity} background", (chosen == orbit["selected"])[clean].mean(), percent
        )
