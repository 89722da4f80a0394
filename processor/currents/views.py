"""The input of a current retrieval: radial velocities, from a scatsim map or from measurements."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import xarray as xr

from processor.winds.measured import (
    GEOMETRY,
    VELOCITIES,
    attribute_text,
    check_angles,
    check_dimensions,
    convert_angles,
    flag_texts,
    texts,
)
from processor.winds.views import (
    ViewLayout,
    carrier_frequency_hz,
    fore_and_aft,
    polarization_name,
)
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version
from scatsim.rasters.stored import valid_range
from scatsim.rasters.units import rate_m_s

_MEASURED = (*VELOCITIES, *GEOMETRY)
_FASTEST_M_S = 90.0  # No sea moves this fast, so a larger value is a fill value.
_LEAST_ERROR_M_S = 1e-3  # Views without noise may state an error of 0, which cannot be a weight.


@dataclass(frozen=True)
class RadialViews:
    """The radial velocities of some cells. A view is one channel's fore or aft look at a cell.

    Attributes
    ----------
    polarization : (view,)
        "VV" or "HH".
    velocity_m_s, error_m_s : (view, cell)
        The horizontal velocity away from the radar, waves included, and its standard deviation.
    incidence_deg, azimuth_deg : (view, cell)
        Incidence, and the look's bearing clockwise from north, from the radar towards the ground.
    """

    polarization: tuple[str, ...]
    velocity_m_s: np.ndarray
    error_m_s: np.ndarray
    incidence_deg: np.ndarray
    azimuth_deg: np.ndarray

    @cached_property
    def seen(self) -> np.ndarray:
        """Which (view, cell) were measured. A view is missing where any of its values is NaN."""
        angles = self.incidence_deg + self.azimuth_deg
        return np.isfinite(self.velocity_m_s + self.error_m_s + angles)

    @cached_property
    def weight(self) -> np.ndarray:
        """One over each view's variance, in s²/m², or 0 where the view is missing."""
        return np.where(self.seen, np.maximum(self.error_m_s, _LEAST_ERROR_M_S) ** -2.0, 0)


@dataclass(frozen=True)
class RadialLayout(ViewLayout):
    """How a dataset holds its radial velocities."""

    measured: ClassVar[str] = "radial_velocity"

    def doubtful_views(self, dataset: xr.Dataset) -> np.ndarray:
        """Which (view, cell) the processor has flagged. Measured views have no flags."""
        if self.is_map and "radial_velocity_quality" in dataset:
            return self.by_view(dataset, "radial_velocity_quality") > 0
        return np.zeros((len(self.polarization), 1), bool)

    def radial_views(self, dataset: xr.Dataset) -> RadialViews:
        """Read the measurements, in m/s and degrees."""
        read = {name: self.by_view(dataset, name) for name in _MEASURED}
        if not self.is_map:
            for name, (low, high) in zip(_MEASURED, self.ranges, strict=True):
                read[name][(read[name] < low) | (read[name] > high)] = np.nan
            real = convert_angles(dataset, read)
            velocity, error = (read[name] * _unit_m_s(dataset, name) for name in VELOCITIES)
            real &= (abs(velocity) < _FASTEST_M_S) & (error >= 0)
            if "toward" in attribute_text(dataset["radial_velocity"], "standard_name"):
                velocity = -velocity
            read |= dict(zip(VELOCITIES, (np.where(real, velocity, np.nan), error), strict=True))
        return RadialViews(self.polarization, *(read[name] for name in _MEASURED))


def radial_layout_of(dataset: xr.Dataset, source: str) -> RadialLayout:
    """Check that a dataset holds radial velocities, and find how it lays them out."""
    check_format_version(dataset, source)
    is_map = "channel_name" in dataset.variables and "look_name" in dataset.variables
    if "radial_velocity" not in dataset.variables and "scatsim_version" in dataset.attrs:
        raise InputError(
            f"{source}: has no radial velocities; give the map from simulate --currents or from "
            "process --velocities (currents=True or velocities=True in Python)"
        )
    wanted = (*_MEASURED, "lat", "lon", *(() if is_map else ("polarization",)))
    if missing := [name for name in wanted if name not in dataset.variables]:
        raise InputError(
            f"{source}: has no {', '.join(missing)}; give a scatsim map, or views with "
            f"{', '.join(_MEASURED)}, polarization, lat and lon"
        )
    sizes = dataset["radial_velocity"].sizes
    dimensions = tuple(str(each) for each in sizes if each not in ("view", "channel", "look"))
    if is_map:
        looks = fore_and_aft(dataset).sizes["look"]
        names = [name[:2] for name in texts(dataset["channel_name"]) for _ in range(looks)]
    else:
        check_dimensions(dataset, _MEASURED, dimensions, source)
        unknown = [name for name in VELOCITIES if not _unit_m_s(dataset, name)]
        faults = [f'{name} is not in a unit of speed; set its units to "m s-1"' for name in unknown]
        check_angles(dataset, source, faults)
        names = flag_texts(dataset["polarization"])
        names *= dataset.sizes["view"] if dataset["polarization"].ndim == 0 else 1
    if len(names) < 2:
        raise InputError(
            f"{source}: has too few views ({len(names)}); a current needs two or more, from "
            "different azimuths, such as fore and aft"
        )
    shape = tuple(sizes[name] for name in dimensions)
    if not shape or 0 in shape:
        raise InputError(f"{source}: has no cells")
    return RadialLayout(
        source,
        is_map,
        dimensions,
        shape,
        tuple(polarization_name(name, source) for name in names),
        carrier_frequency_hz(dataset, source),
        () if is_map else tuple(valid_range(dataset, name, source) for name in _MEASURED),
    )


def _unit_m_s(dataset: xr.Dataset, name: str) -> float:
    """The m/s in a velocity's unit, or 0 if that is no speed.

    An error that names no unit has that of its velocity, which in turn is m/s by default.
    """
    named = (attribute_text(dataset[each], "units") for each in (name, "radial_velocity"))
    return rate_m_s(next(filter(None, named), "m/s")) or 0.0
