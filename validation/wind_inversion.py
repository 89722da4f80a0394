"""The wind models, the inversion and the filter, on exact views and on real measurements.

Rows on real measurements are skipped unless their files are in the folder that SCATSIM_DATA names.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.api.winds import retrieve_winds
from processor.winds.quality import FLAGS
from processor.winds.retrieval import wind_vector
from processor.winds.selection import Neighbours, remove_ambiguities
from scatsim.backscatter.choice import ModelChoice
from scatsim.backscatter.wind_models import built_in_model, read_knmi_table
from validation.rows import Row
from validation.runs import SEED

DATA = Path(os.environ.get("SCATSIM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

# Polarisation, incidence, and the radius of the scan on the ground in km: SeaWinds' two beams.
BEAMS = (("HH", 46.0, 700.0), ("VV", 54.0, 900.0))


def rows(quick: bool) -> Iterator[Row]:
    yield from _exact(1000 if quick else 10_000)
    for polarization in ("VV", "HH"):
        table = DATA / f"nscat4ds_250_73_51_{polarization.lower()}.dat_little_endian"
        quantity = f"The fit against KNMI's NSCAT-4DS table, {polarization}, 1 to 50 m/s, rms"
        if not table.exists():
            yield _skipped(quantity, table)
        else:
            ratio = built_in_model("nscat-4ds", polarization).table / read_knmi_table(table).table
            yield at_most(quantity, "dB", _rms(10 * np.log10(ratio[..., 4:])), 0.1, 3)
    yield from _measured("OSCAR", DATA / "oscar_ku_views.nc", 0.25, 3)
    yield from _measured("ASCAT", DATA / "ascat_views.nc", 0.3, 2)
    yield from _open_sea(DATA / "ascat_orbit_views.nc")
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
        yield _skipped(f"{name}: the nearest ambiguity against its owners' wind", path)
        return
    views = xr.load_dataset(path)
    reference = [views[f"reference_{part}"].to_numpy() for part in ("speed", "from_direction")]
    known = np.isfinite(reference[0])
    speed, turn = nearest_misses(retrieve_winds(views, coastline=False, workers=1), *reference)
    case = f"{name}: the nearest ambiguity against its owners' wind in {known.sum()} cells, rms"
    yield at_most(f"{case} speed", "m/s", _rms(speed[known]), most_m_s)
    yield at_most(f"{case} direction", "°", _rms(turn[known]), most_deg, 1)


def _open_sea(path: Path) -> Iterator[Row]:
    if not path.exists():
        yield _skipped("ASCAT: open-sea cells flagged `poor_fit`", path)
        return
    for error_db in (None, 0.25, 0):
        winds = retrieve_winds(path, coastline=False, model_error_db=error_db, workers=1)
        percent = 100 * float((winds["quality"] & FLAGS["poor_fit"] > 0).mean())
        quantity = (
            f"ASCAT: `poor_fit` in {winds['quality'].size:,} open-sea cells, with "
            f"{winds.attrs['model_error_db']:g} dB allowed for model error"
        )
        if error_db is None:
            yield at_most(quantity, "%", percent, 5, 1)
        else:
            yield Row.reported(quantity, "%", percent, digits=1)


def _skipped(quantity: str, path: Path) -> Row:
    return Row.skipped(quantity, f"{path.name} is not in the folder that SCATSIM_DATA names")


def _quikscat(path: Path) -> Iterator[Row]:
    """The file ranks its ambiguities, but has no costs."""
    if not path.exists():
        yield _skipped("QuikSCAT: the same choice as JPL's", path)
        return
    orbit = {str(name): each.to_numpy() for name, each in xr.load_dataset(path).items()}
    wind = wind_vector(orbit["ambiguity_speed"], orbit["ambiguity_from_direction"])
    ncep = wind_vector(orbit["background_speed"], orbit["background_from_direction"])
    cost, clean = np.where(np.isfinite(wind), 0.0, np.nan), orbit["clean"] > 0
    for case, background, percent in (("NCEP's", ncep, 99), ("no", ncep * np.nan, 90)):
        chosen = remove_ambiguities(
            Neighbours.on_grid(clean.shape), wind, cost, background, np.ones(clean.shape)
        )
        quantity = f"QuikSCAT: the same choice as JPL's in {clean.sum():,} cells, with {case}"
        yield share_at_least(
            f"{quantity} background", (chosen == orbit["selected"])[clean].mean(), percent
        )


def views_of(
    speed_m_s: np.ndarray,
    from_deg: np.ndarray,
    cross_track_km: np.ndarray | float,
    kp: float = 0.1,
    seed: int | None = None,
    frequency_hz: float = 13.4e9,
    beams: tuple[tuple[str, float, float], ...] = BEAMS,
) -> xr.Dataset:
    """Make each beam's fore and aft views from the model. They fade only if there is a seed.

    The cells are 0.02° apart, in the South Pacific.
    """
    cells = ("y", "x") if speed_m_s.ndim == 2 else ("cell",)
    row, column = (
        np.indices(speed_m_s.shape)
        if len(cells) == 2
        else np.divmod(np.arange(speed_m_s.size), 200)
    )
    looks = []
    for polarization, incidence_deg, radius_km in beams:
        fore_deg = np.degrees(np.arcsin(cross_track_km / radius_km)) + 0 * speed_m_s
        model = ModelChoice().model(polarization, frequency_hz)
        incidence = incidence_deg + 0.4 * np.sin(row + column)
        for azimuth in (fore_deg, 180 - fore_deg):
            angles = np.radians([azimuth - from_deg, incidence]).reshape(2, -1)
            sigma0 = model.sigma0(speed_m_s.ravel(), *angles).reshape(speed_m_s.shape)
            looks.append([sigma0, incidence, azimuth, np.full(sigma0.shape, kp)])
    values = np.swapaxes(looks, 0, 1)
    if seed is not None:
        values[0] *= np.random.default_rng(seed).gamma(kp**-2, kp**2, values[0].shape)
    names = ("sigma0", "incidence_angle", "look_azimuth", "kp")
    return xr.Dataset(
        {name: (("view", *cells), each) for name, each in zip(names, values, strict=True)},
        {
            "polarization": ("view", [beam[0] for beam in beams for _ in range(2)]),
            "lat": (cells, -45 + 0.02 * row),
            "lon": (cells, -140 + 0.02 * column),
        },
        {"carrier_frequency_hz": frequency_hz},
    )


def nearest_misses(
    winds: xr.Dataset, speed_m_s: np.ndarray, from_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The errors in speed and direction of the ambiguity that is nearest to a wind."""
    speeds = winds["ambiguity_speed"].to_numpy()
    turns = (winds["ambiguity_from_direction"].to_numpy() - from_deg[..., None] + 180) % 360 - 180
    apart = abs(speeds * np.exp(1j * np.radians(turns)) - speed_m_s[..., None])
    nearest = np.nan_to_num(apart, nan=np.inf).argmin(axis=-1)[..., None]
    speed, turn = (np.take_along_axis(each, nearest, -1)[..., 0] for each in (speeds, turns))
    return speed - speed_m_s, turn
