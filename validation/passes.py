"""Passes over a region against SGP4 and geodesics evaluated apart, and the coverage of missions."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pyproj import Geod, Transformer
from sgp4.api import Satrec, jday
from sgp4.propagation import gstime

from pipelines.api.missions import coverage, passes
from pipelines.api.simulation import simulate
from scatsim.instrument.load import load_instrument
from scatsim.scene.load import load_scene
from validation.rows import Row, within

START = datetime(2024, 3, 1, 7, 30)
# Made-up elements of a slightly eccentric orbit at SeaWinds' altitude.
ELEMENTS = {
    "EPOCH": "2024-02-28T03:00:00",
    "MEAN_MOTION": 14.25,
    "ECCENTRICITY": 0.002,
    "INCLINATION": 98.62,
    "RA_OF_ASC_NODE": 71.0,
    "ARG_OF_PERICENTER": 40.0,
    "MEAN_ANOMALY": 200.0,
    "BSTAR": 1e-4,
}
_PLACES = ((2.0, -31.0), (37.3, 25.0), (-58.0, 179.9), (78.0, 15.0), (-89.0, 60.0))
_GEOD = Geod(ellps="WGS84")
_EARTH_RADIUS_M = 6371e3
# The swath's edge is worked out here on a sphere and for the beam's centre, so a pass within this
# distance of it may count either way. Half a footprint is 35 km at most.
_EDGE_MARGIN_M = 50e3


class _Track(NamedTuple):
    time_s: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    altitude_m: np.ndarray


def rows(quick: bool) -> Iterator[Row]:
    days = 1 if quick else 10
    yield from _pass_rows(days)
    yield from _coverage_rows()
    if not quick:
        yield from _map_rows(3)


def _scene(lat: float, lon: float, side_km: float = 1) -> dict[str, Any]:
    region = {"center_lat": lat, "center_lon": lon, "width_km": side_km, "height_km": side_km}
    return {"region": region, "orbit": {"tle": ELEMENTS, "start": START}}


def _track(days: float) -> _Track:
    """Nadir at each second, from the sgp4 package's positions and sidereal time, and PROJ."""
    satellite = Satrec.twoline2rv(*str(load_scene(_scene(0, 0)).orbit.tle).splitlines())
    time_s = np.arange(-1.0, days * 86_400 + 2)
    day, fraction = jday(*START.timetuple()[:6])
    _, teme_km, _ = satellite.sgp4_array(np.full(time_s.shape, day), fraction + time_s / 86_400)
    hours = np.arange(-1, 24 * days + 2)
    sidereal = np.unwrap([gstime(day + fraction + hour / 24) for hour in hours])
    turned = (teme_km[:, 0] + 1j * teme_km[:, 1]) / np.exp(
        1j * np.interp(time_s, 3600 * hours, sidereal)
    )
    geodetic = Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True)
    return _Track(
        time_s, *geodetic.transform(*1e3 * np.array([turned.real, turned.imag, teme_km[:, 2]]))
    )


def _approaches(track: _Track, lat: float, lon: float) -> tuple[np.ndarray, ...]:
    """The near approaches to a place: each one's index in the track, and its signed distance."""
    phi, other = np.radians(lat), np.radians(track.lat)
    cosine = np.sin(phi) * np.sin(other)
    cosine += np.cos(phi) * np.cos(other) * np.cos(np.radians(track.lon - lon))
    near, distance_m = cosine > 0.97, np.full(cosine.shape, np.inf)
    count = int(near.sum())
    bearing = np.zeros(cosine.shape)
    bearing[near], _, distance_m[near] = _GEOD.inv(
        track.lon[near], track.lat[near], np.full(count, lon), np.full(count, lat)
    )
    middle = distance_m[1:-1]
    index = 1 + np.flatnonzero((middle < distance_m[:-2]) & (middle <= distance_m[2:]))
    here, ahead = index, index + 1
    heading = _GEOD.inv(track.lon[here], track.lat[here], track.lon[ahead], track.lat[ahead])[0]
    return index, np.copysign(distance_m[index], np.sin(np.radians(bearing[index] - heading)))


def _ground_range_m(altitude_m: np.ndarray, look_rad: float) -> np.ndarray:
    incidence_rad = np.arcsin((1 + altitude_m / _EARTH_RADIUS_M) * np.sin(look_rad))
    return _EARTH_RADIUS_M * (incidence_rad - look_rad)


def _pass_rows(days: int) -> Iterator[Row]:
    track, looks = _track(days), [beam.look_rad for beam in load_instrument("seawinds").beams]
    late_s, wide_km, total, outer_only, missed, wrong = 0.0, 0.0, 0, 0, 0, 0
    for lat, lon in _PLACES:
        found = passes(_scene(lat, lon), "seawinds", days=days)
        found_s = (found["time"].values - np.datetime64(START)) / np.timedelta64(1, "s")
        index, across_m = _approaches(track, lat, lon)
        inner_m, outer_m = (
            _ground_range_m(track.altitude_m[index], look) for look in sorted(looks)
        )
        same = np.abs(found_s[:, None] - track.time_s[index]).argmin(axis=1)
        late_s = max(late_s, np.abs(found_s - track.time_s[index[same]]).max())
        wide_km = max(wide_km, np.abs(found["cross_track_km"].values - across_m[same] / 1e3).max())
        is_listed, beyond_m = np.isin(np.arange(len(index)), same), np.abs(across_m) - outer_m
        missed += int(np.count_nonzero(~is_listed & (beyond_m < 0)))
        wrong += int(np.count_nonzero(is_listed & (beyond_m > _EDGE_MARGIN_M)))
        is_rising = track.lat[index + 1] > track.lat[index - 1]
        if abs(lat) < 75:  # Nearer a pole, the closest approach may be where the track turns.
            wrong += int(np.count_nonzero(is_rising[same] != (found["direction"] == "ascending")))
        outer_only += int(np.count_nonzero(np.abs(across_m[same]) > inner_m[same] + _EDGE_MARGIN_M))
        total += len(same)
    label = f"{total} passes over {len(_PLACES)} places in {days} days:"
    yield Row(f"{label} largest error in time", "s", late_s, 0, 5, "under 5 s", digits=0)
    # The track is sampled once a second, which can put an overhead pass 3.4 km away.
    yield Row(f"{label} largest error in distance", "km", wide_km, 0, 4, "under 4 km", digits=1)
    yield Row(f"{label} missed", "", missed, 0, 0, "none", design=0, digits=0)
    yield Row(
        f"{label} out of reach, or in the wrong direction",
        "",
        wrong,
        0,
        0,
        "none",
        design=0,
        digits=0,
    )
    yield Row(f"{label} by the outer beam alone", "", outer_only, 1, np.inf, "some", digits=0)

    mapped = coverage("seawinds", {"orbit": _scene(0, 0)["orbit"]}, days=days, grid_deg=5)
    outside = 0
    points = [(row, 7 * row % 72) for row in range(0, 36, 3)]
    for row, column in points:
        point = mapped.isel(lat=row, lon=column)
        index, across_m = _approaches(track, point["lat"].item(), point["lon"].item())
        beyond_m = np.abs(across_m) - _ground_range_m(track.altitude_m[index], max(looks))
        # A place that is in the swath at either end of the time has a visit but no approach.
        ends = [
            _GEOD.inv(track.lon[n], track.lat[n], point["lon"], point["lat"])[2] for n in (1, -2)
        ]
        most = np.count_nonzero(beyond_m < 5e3) + np.count_nonzero(np.less(ends, 1000e3))
        outside += not np.count_nonzero(beyond_m < -5e3) <= point["visits"].item() <= most
    label = f"Of {len(points)} places, those whose visits in {days} days are miscounted"
    yield Row(label, "", outside, 0, 0, "none", design=0, digits=0)


def _coverage_rows() -> Iterator[Row]:
    seawinds, smap = coverage("seawinds", days=2), coverage("smap", days=3)
    share = 100 * seawinds["covered_ocean"]
    label = "`seawinds`: ice-free ocean seen in"
    yield Row.reported(f"{label} 12 h", "%", share.sel(elapsed_h=12).item(), digits=1)
    yield within(f"{label} 24 h", "%", share.sel(elapsed_h=24).item(), 93, absolute=1.5, digits=1)
    yield Row.reported(f"{label} 48 h", "%", share.sel(elapsed_h=48).item(), digits=1)
    share, label = 100 * smap["covered"], "`smap`: globe seen in"
    for hours in (24, 48):
        yield Row.reported(f"{label} {hours} h", "%", share.sel(elapsed_h=hours).item(), digits=1)
    last = share.sel(elapsed_h=72).item()
    yield Row(f"{label} 72 h", "%", last, 99, 100, "at least 99%", digits=1)


def _map_rows(days: int) -> Iterator[Row]:
    """The share that geometry gives, against the pixels in which the processor has put a value."""
    scene = _scene(66, -20, 200) | {"overpass": {"days": days}, "grid": {"pixel_km": 5}}
    scene["layer"] = [{"kind": "uniform", "sigma0_db": -15}]
    run = simulate(scene, "seawinds", workers=1)
    seen = run.retrieved["sigma0"].isel(look=0).notnull().any("channel").mean(["y", "x"])
    listed = run.metrics["covered_by_overpass"].values
    partly = np.count_nonzero(listed < 1)
    label = f"{len(listed)} passes, {partly} of them partial: largest error in the share covered"
    # A pixel has a value if any of it is seen, which adds up to two of the 40 along a side.
    error = 100 * np.abs(seen.values - listed).max()
    yield Row(label, "%", error, 0, 5, "under 5%", digits=1)
