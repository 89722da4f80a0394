"""Views of known winds, made from the wind model alone."""

import numpy as np
import xarray as xr

from scatsim.backscatter.choice import ModelChoice

# Polarisation, incidence, and the radius of the scan on the ground in km: SeaWinds' two beams.
BEAMS = (("HH", 46.0, 700.0), ("VV", 54.0, 900.0))


def views_of(
    speed_m_s: np.ndarray,
    from_deg: np.ndarray,
    cross_track_km: np.ndarray | float,
    kp: float = 0.1,
    seed: int | None = None,
    frequency_hz: float = 13.4e9,
    beams: tuple[tuple[str, float, float], ...] = BEAMS,
) -> xr.Dataset:
    """Fore and aft of each beam, on (cell) or (y, x). They fade only if there is a seed.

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
