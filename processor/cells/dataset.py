"""The single-look cell format: one flat table, as CF point data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from processor.cells.chain import Cells
from processor.cells.variables import ATTRIBUTES, FLAGS
from scatsim.acquisition.raw import RawMetadata, time_attributes
from scatsim.geometry import earth


def cell_table(cells: Cells, metadata: RawMetadata, attributes: Mapping[str, Any]) -> xr.Dataset:
    """Every cell that goes into a map."""
    bursts, layout = cells.bursts, cells.layout
    count, rows, _ = cells.sigma0.shape
    centre, edge = (
        np.einsum("rn,bnkx->brkx", layout.from_nodes(rows), points)
        for points in (cells.centres_m, cells.edges_m)
    )
    lon, lat = earth.to_lonlat(centre)
    each = (slice(None), None, None)
    ambiguous = cells.ambiguity > 10 ** (metadata.instrument.ambiguity_db / 10)
    quality = FLAGS["ambiguity"] * ambiguous + FLAGS["eclipsed"] * cells.eclipsed[:, :, None]
    flags = {name: FLAGS[name] for name in ("ambiguity", "eclipsed")}
    shared = {
        "sigma0": cells.sigma0,
        "nesz": cells.nesz,
        "azimuth_resolution": cells.resolution_m[:, :, None],
        "incidence_angle": np.degrees(cells.incidence_rad)[:, :, None],
        "look_azimuth": np.degrees(
            earth.bearing_rad(centre, centre - bursts.position_m[:, None, None])
        )
        % 360,
        "cross_track_distance": cells.cross_track_m[:, :, None],
    }
    columns: dict[str, tuple[Any, type, dict[str, Any]]] = {
        "time": (bursts.tx_time_s[each], np.float64, time_attributes(metadata.epoch)),
        "lat": (lat, np.float64, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": (lon, np.float64, {"standard_name": "longitude", "units": "degrees_east"}),
        **{name: (values, np.float32, ATTRIBUTES[name]) for name, values in shared.items()},
        "weight": (cells.weight, np.float32, _named("gain relative to the burst's centre", "1")),
        "length": (
            earth.length(np.diff(edge, axis=2)),
            np.float32,
            _named("length along the scan over which the cell is gridded", "m"),
        ),
        "beam": (bursts.beam[each], np.int16, _named("beam index")),
        "aft": (cells.aft[each], np.int8, _named("1 for an aft look, 0 for a fore look")),
        "range_bin": (np.arange(rows)[:, None], np.int32, _named("row, counted outwards")),
        "doppler_bin": (
            np.array(layout.doppler_bins or (0,)),
            np.int16,
            _named("Doppler from the row's centroid, in halves of PRF over pulses"),
        ),
        "quality": (
            quality,
            np.int8,
            _named("quality flags")
            | {
                "flag_masks": np.array(list(flags.values()), np.int8),
                "flag_meanings": " ".join(flags),
            },
        ),
    }
    kept = cells.weight > 0
    variables = {}
    for name, (values, dtype, described) in columns.items():
        located = {} if name in ("time", "lat", "lon") else {"coordinates": "time lat lon"}
        flat: np.ndarray = np.broadcast_to(values, (count, rows, kept.shape[2]))[kept].astype(dtype)
        variables[name] = "cell", flat, described | located
    return xr.Dataset(variables, attrs={**attributes, "featureType": "point"})


def _named(long_name: str, units: str | None = None) -> dict[str, Any]:
    return {"long_name": long_name} | ({"units": units} if units else {})
