"""The names, units and fill values of measured views that other programs wrote."""

import math
import re
import warnings

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError, ScatsimWarning

ValidRanges = tuple[tuple[float, float], ...]  # The valid values of each measured variable.

GEOMETRY = ("incidence_angle", "look_azimuth")
MEASURED = ("sigma0", *GEOMETRY, "kp")
VELOCITIES = ("radial_velocity", "radial_velocity_error")
# Other spellings, in lower case and without punctuation. A plain "azimuth" is not among them,
# because it does not say whether it points away from the radar or towards it.
_SPELLINGS = {
    "sigma0": "sigma(0|naught|nought)|nrcs",
    "kp": "kp",
    "radial_velocity": "radial(surface)?velocity",
    "radial_velocity_error": "radial(surface)?velocity(error|std|uncertainty)",
    "incidence_angle": "inc(idence)?(angle)?",
    "look_azimuth": "lookazimuth(angle)?",
    "polarization": "pol(ari[sz]ation)?",
    "lat": "lat(itude)?",
    "lon": "lon(g|gitude)?",
}
_PERCENT, _DB = ("%", "percent"), ("db", "decibel")
_BRIGHTEST = 100  # No sea comes near this σ⁰, so a larger value is a fill value.
_SAMPLE_CELLS = 4096
_FULL_TURN = 2 * math.pi + 1e-3


def with_usual_names(dataset: xr.Dataset) -> xr.Dataset:
    """Rename measured views to the names that the retrieval uses. Other datasets do not change."""
    if "product" in dataset.attrs and "scatsim_version" in dataset.attrs:
        return dataset
    letters = {name: re.sub(r"[\W_]", "", str(name).lower()) for name in dataset.variables}
    for usual, spellings in _SPELLINGS.items():
        found = [name for name, each in letters.items() if re.fullmatch(spellings, each)]
        if len(found) == 1 and usual not in dataset.variables and usual not in dataset.dims:
            along = dataset[found[0]].dims == (found[0],) and usual == "polarization"
            dataset = (dataset.rename_vars if along else dataset.rename)({found[0]: usual})
    measured = [name for name in ("sigma0", "radial_velocity") if name in dataset.variables]
    if not measured or "channel_name" in dataset.variables:
        return dataset
    if "polarization" not in dataset.variables and "polarization" in dataset.attrs:
        dataset = dataset.assign(polarization=str(dataset.attrs["polarization"]))
    sizes = dataset[measured[0]].sizes
    if "view" not in dataset.dims and {"lat", "lon"} <= dataset.variables.keys():
        placed = {*dataset["lat"].dims, *dataset["lon"].dims}
        if len(others := [name for name in sizes if name not in placed and sizes[name] > 1]) == 1:
            dataset = dataset.rename_dims({others[0]: "view"})
    if sizes.get("time") == 1 and len(sizes) > 2:
        dataset = dataset.isel(time=0)
    return dataset


def convert_units(
    dataset: xr.Dataset, read: dict[str, np.ndarray], ranges: ValidRanges, source: str
) -> None:
    """Convert the arrays in ``read`` to linear σ⁰ and degrees, and their fill values to NaN."""
    units = {name: attribute_text(dataset[name], "units") for name in read}
    for name, (low, high) in zip(MEASURED, ranges, strict=False):
        read[name][(read[name] < low) | (read[name] > high)] = np.nan
    real = convert_angles(dataset, read)
    if units["kp"] in _PERCENT:
        read["kp"] /= 100
    sigma0 = np.where(abs(read["sigma0"]) < _BRIGHTEST, read["sigma0"], np.nan)
    if units["sigma0"].startswith(_DB):
        sigma0 = 10 ** (sigma0 / 10)
    elif (sigma0 < -1).sum() > np.isfinite(sigma0).sum() / 2:
        raise InputError(
            f"{source}: sigma0 is mostly below −1, so it is not linear; convert it, or "
            'set its units to "dB"'
        )
    read["sigma0"] = np.where(real & (sigma0 >= -1), sigma0, np.nan)


def convert_angles(dataset: xr.Dataset, read: dict[str, np.ndarray]) -> np.ndarray:
    """Convert the ``GEOMETRY`` in ``read`` to degrees, and return where it holds no fill value."""
    for name in GEOMETRY:
        if attribute_text(dataset[name], "units").startswith("rad"):
            read[name] = np.degrees(read[name])
    real = (abs(read["incidence_angle"] - 45) < 45) & (abs(read["look_azimuth"]) <= 720)
    if _azimuth_points_at_radar(dataset):
        read["look_azimuth"] = (read["look_azimuth"] + 180) % 360
    return real


def check_dimensions(
    dataset: xr.Dataset, names: tuple[str, ...], cells: tuple[str, ...], source: str
) -> None:
    """Refuse variables that do not lie along the views and the cells. The first needs both."""
    if "view" not in (found := dataset[names[0]].dims) or len(cells) not in (1, 2):
        raise InputError(
            f"{source}: {names[0]} has the dimensions ({', '.join(map(str, found))}); "
            "it needs (view, cell) or (view, y, x)"
        )
    allowed = dict.fromkeys(names, ("view", *cells))
    for name, dimensions in (
        allowed | {"lat": cells, "lon": cells, "polarization": ("view",)}
    ).items():
        if not set(dataset[name].dims) <= set(dimensions):
            raise InputError(f"{source}: {name} needs the dimensions ({', '.join(dimensions)})")
        if name != "polarization" and dataset[name].dtype.kind not in "fiu":
            raise InputError(f"{source}: {name} does not hold numbers")


def attribute_text(variable: xr.DataArray, attribute: str) -> str:
    lowered = {str(key).lower(): value for key, value in variable.attrs.items()}
    return str(lowered.get(attribute, "")).strip().lower()


def _azimuth_points_at_radar(dataset: xr.Dataset) -> bool:
    """Whether the azimuth is CF's for a sensor or platform, which points from the ground to it."""
    name = attribute_text(dataset["look_azimuth"], "standard_name")
    return name in ("sensor_azimuth_angle", "platform_azimuth_angle")


def check_units(dataset: xr.Dataset, source: str) -> None:
    """Refuse values that cannot be in the units that they would be read in."""
    units = {name: attribute_text(dataset[name], "units") for name in ("kp", "sigma0")}
    faults = []
    kp, sigma0 = _sample(dataset["kp"]), _sample(dataset["sigma0"])
    if units["kp"].startswith(_DB):
        faults.append("kp is in dB; convert it to a relative standard deviation")
    elif not units["kp"] and kp.size and np.median(kp) > 1:
        faults.append('kp is mostly above 1; set its units to "%", or to "1" if it is a ratio')
    small = sigma0.size and (abs(sigma0) < 1).mean() > 0.99 and np.median(sigma0) > 0
    if units["sigma0"].startswith(_DB) and small:
        faults.append('sigma0 lies between 0 and 1, so it is not in dB; set its units to "1"')
    check_angles(dataset, source, faults)


def check_angles(dataset: xr.Dataset, source: str, other_faults: list[str]) -> None:
    """Refuse angles that cannot be in their units, in one message with any other faults."""
    units = {name: attribute_text(dataset[name], "units") for name in (*GEOMETRY, "lat", "lon")}
    sample = {name: _sample(dataset[name]) for name in GEOMETRY}
    faults = [
        f"{name} is in {units[name]}; convert it to degrees"
        for name in ("lat", "lon")
        if units[name].startswith("rad")
    ]
    # Azimuths alone may all be near north, where only one view has data.
    for name, top in zip(GEOMETRY, (math.pi / 2, _FULL_TURN), strict=True):
        values = abs(sample[name])
        spread = values.size and (name == "incidence_angle" or np.ptp(sample[name]) > 0.5)
        if not units[name] and spread and values.max() <= top:
            faults.append(
                f'{name} is nowhere above {top:.1f}; set its units to "radians" or "degrees"'
            )
    if faults := faults + other_faults:
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults))
    if _azimuth_points_at_radar(dataset):
        message = "look_azimuth is towards the radar, by its standard_name, and is turned by 180°"
        warnings.warn(f"{source}: {message}", ScatsimWarning, stacklevel=2)


def _sample(variable: xr.DataArray) -> np.ndarray:
    """Read some cells at the middle of a variable, and keep the values that are not fill values."""
    cells = [name for name in variable.dims if name != "view"]
    half = round(_SAMPLE_CELLS ** (1 / max(1, len(cells)))) // 2
    middle = {
        n: slice(max(0, variable.sizes[n] // 2 - half), variable.sizes[n] // 2 + half)
        for n in cells
    }
    try:
        values = variable.variable.isel(middle).compute(scheduler="synchronous").to_numpy()
    except (OSError, RuntimeError):
        return np.empty(0)  # The retrieval will say that it is damaged.
    return values[abs(values) <= 720].astype(float)


def texts(variable: xr.DataArray) -> list[str]:
    """A variable's values as a flat list of text."""
    values = np.ravel(variable.to_numpy()).tolist()
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in values
    ]


def flag_texts(variable: xr.DataArray) -> list[str]:
    """A variable's values as text, or their ``flag_meanings`` if it holds flag codes."""
    codes = np.ravel(variable.attrs.get("flag_values", [])).tolist()
    meanings = dict(
        zip(map(str, codes), attribute_text(variable, "flag_meanings").split(), strict=False)
    )
    return [meanings.get(text, text) for text in texts(variable)]
