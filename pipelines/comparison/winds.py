"""Retrieved winds against the true wind, a block at a time."""

from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.blocks import Window, centres_m, read, windows
from pipelines.comparison.inputs import MapLike, opened
from pipelines.comparison.moments import Bins
from scatsim.exceptions import InputError
from scatsim.geometry import earth

CALM_M_S = 3.0  # In lighter wind σ⁰ hardly depends on direction, so direction is not judged.

_WIND = ("wind_speed", "wind_from_direction")
_AMBIGUITIES = ("ambiguity_speed", "ambiguity_from_direction")
_RETRIEVED = (*_WIND, *_AMBIGUITIES, "speed_error", "direction_error", "quality")
_SAME_PLACE_M = 10.0  # Allows for coordinates that were saved in single precision.

# Each figure is the mean or the rms of one term, over the pixels where that term is not NaN.
_FIGURES = {
    "speed_bias_m_s": ("speed", "mean", "mean error of the chosen wind's speed"),
    "speed_rms_m_s": ("speed", "rms", "rms error of the chosen wind's speed"),
    "direction_bias_deg": ("direction", "mean", "mean error of its direction, clockwise"),
    "direction_rms_deg": ("direction", "rms", "rms error of its direction"),
    "vector_rms_m_s": ("vector", "rms", "rms length of its vector error"),
    "right_ambiguity": ("right", "mean", "share in which the chosen ambiguity is the nearest"),
    "speed_measured_m_s": ("right_speed", "rms", "rms speed error at the right ambiguity"),
    "speed_predicted_m_s": ("speed_error", "rms", "rms predicted speed error there"),
    "speed_ratio": ("speed_ratio", "rms", "rms of each speed error over its prediction"),
    "direction_measured_deg": ("right_direction", "rms", "rms direction error there"),
    "direction_predicted_deg": ("direction_error", "rms", "rms predicted direction error there"),
    "direction_ratio": ("direction_ratio", "rms", "rms of each such error over its prediction"),
    "background_rms_m_s": ("background", "rms", "rms length of the background's vector error"),
}
_TERMS = tuple(dict.fromkeys(term for term, _, _ in _FIGURES.values()))
_SUMS = 3 * len(_TERMS)  # Counts, totals and squares. The first count is of all pixels.


def compare_winds(winds: MapLike, truth: MapLike) -> xr.Dataset:
    """Judge a map of winds against the true wind on its grid. Every name starts with ``wind_``.

    Scalars are for unflagged pixels, unless their name says otherwise.
    """
    with opened(winds, "winds") as (found, name), opened(truth, "truth") as (true, truth_name):
        _check(found, name, _RETRIEVED, "name a map of winds from scatsim simulate or winds")
        _check(true, truth_name, _WIND, "name the truth of a run with --winds")
        tally = _Tally(flag_masks(found))
        for window in windows(found.sizes["y"], found.sizes["x"]):
            if not _on_one_grid(found, true, window):
                raise InputError(f"{truth_name}: is not on the grid of {name}; name its own truth")
            tally.add(found, true, window)
        return tally.dataset(found.sizes["y"] * found.sizes["x"])


def flag_masks(winds: xr.Dataset) -> dict[str, int]:
    described = winds["quality"].attrs
    masks = np.atleast_1d(described.get("flag_masks", ())).tolist()
    return dict(zip(described.get("flag_meanings", "").split(), masks, strict=False))


def turn_deg(found_deg: np.ndarray, true_deg: np.ndarray) -> np.ndarray:
    """The shorter turn from the true direction to the one found, clockwise."""
    return (found_deg - true_deg + 180) % 360 - 180


def _check(dataset: xr.Dataset, name: str, variables: tuple[str, ...], mend: str) -> None:
    for variable in (*variables, "lat", "lon"):
        if variable not in dataset.variables or not {"y", "x"} <= set(dataset[variable].dims):
            raise InputError(f"{name}: has no variable {variable!r} on (y, x); {mend}")


def _on_one_grid(found: xr.Dataset, true: xr.Dataset, window: Window) -> bool:
    if any(found.sizes[axis] != true.sizes[axis] for axis in "yx"):
        return False
    down, across = (slice(span.start, span.stop, 16) for span in window)
    apart_m = earth.length(centres_m(found, (down, across)) - centres_m(true, (down, across)))
    return not (apart_m > _SAME_PLACE_M).any()


class _Tally:
    def __init__(self, masks: dict[str, int]) -> None:
        self.masks, self.retrieved = masks, 0
        self.by_flag = {name: np.zeros(_SUMS) for name in ("all", "unflagged", "flagged", *masks)}
        self.by_cross_track = [Bins(_SUMS, 20.0, 6000) for _ in ("unflagged", "flagged")]

    def add(self, found: xr.Dataset, true: xr.Dataset, window: Window) -> None:
        seen = np.isfinite(read(found, _WIND[0], window))
        self.retrieved += int(seen.sum())
        kept = seen & np.isfinite(read(true, _WIND[0], window))
        if not kept.any():
            return
        optional = ("cross_track_distance", "background_speed", "background_from_direction")
        ours = {
            name: read(found, name, window)[..., kept]
            if name in found.variables
            else np.full(kept.sum(), np.nan)
            for name in (*_RETRIEVED, *optional)
        }
        terms = _terms(ours, *(read(true, name, window)[kept].astype(float) for name in _WIND))
        known = np.isfinite(terms)
        terms = np.where(known, terms, 0)
        sums, quality = np.concatenate([known, terms, terms**2]), ours["quality"].astype(np.int64)
        groups = {"all": quality >= 0, "unflagged": quality == 0, "flagged": quality != 0}
        groups |= {name: quality & mask != 0 for name, mask in self.masks.items()}
        for name, members in groups.items():
            self.by_flag[name] += sums.sum(axis=1, where=members)
        for bins, name in zip(self.by_cross_track, ("unflagged", "flagged"), strict=True):
            bins.add(np.where(groups[name], ours["cross_track_distance"] / 1e3, np.nan), sums)

    def dataset(self, grid_pixels: int) -> xr.Dataset:
        across = np.stack([bins.sums for bins in self.by_cross_track], axis=1)
        filled = across[0].any(axis=0)
        tables = {
            "": ((), self.by_flag["unflagged"]),
            "_by_flag": (("wind_flag",), np.stack(list(self.by_flag.values()), axis=1)),
            "_by_cross_track": (("wind_flagged", "wind_cross_track_km"), across[..., filled]),
        }
        variables: dict[str, Any] = {
            f"wind_{name}{suffix}": (dimensions, values, {"long_name": meaning})
            for suffix, (dimensions, sums) in tables.items()
            for name, (values, meaning) in _statistics(sums).items()
        }
        flagged, pixels = _statistics(self.by_flag["flagged"]), self.by_flag["all"][0]
        for name in ("pixels", "speed_rms_m_s", "direction_rms_deg", "right_ambiguity"):
            variables[f"wind_flagged_{name}"] = ((), flagged[name][0])
        variables["wind_flagged_fraction"] = flagged["pixels"][0] / pixels if pixels else np.nan
        variables["wind_coverage"] = self.retrieved / grid_pixels
        coordinates = {
            "wind_flag": list(self.by_flag),
            "wind_flagged": [False, True],
            "wind_cross_track_km": self.by_cross_track[0].centres[filled],
        }
        return xr.Dataset(variables, coordinates)


def _terms(found: dict[str, np.ndarray], speed: np.ndarray, from_deg: np.ndarray) -> np.ndarray:
    """(term, pixel), in the order of ``_TERMS``. Ambiguities are on the first axis."""

    def miss(other_speed: np.ndarray, other_deg: np.ndarray) -> np.ndarray:
        return np.abs(other_speed * np.exp(1j * np.radians(other_deg - from_deg)) - speed)

    vector = miss(*(found[name] for name in _WIND))
    least = np.fmin.reduce(miss(*(found[name] for name in _AMBIGUITIES)), axis=0)
    right, windy = vector <= least + 1e-3, speed >= CALM_M_S  # The margin is for rounding.
    errors = {
        "speed": found["wind_speed"] - speed,
        "direction": np.where(windy, turn_deg(found["wind_from_direction"], from_deg), np.nan),
    }
    terms = errors | {
        "vector": vector,
        "right": np.where(windy, right, np.nan),
        "background": miss(found["background_speed"], found["background_from_direction"]),
    }
    for name, error in errors.items():
        # A prediction is for the minimum that it was made at, so wrong choices are left out.
        predicted = found[f"{name}_error"]
        judged = right & np.isfinite(error) & np.isfinite(predicted) & (predicted > 0)
        terms[f"right_{name}"] = np.where(judged, error, np.nan)
        terms[f"{name}_error"] = np.where(judged, predicted, np.nan)
        terms[f"{name}_ratio"] = terms[f"right_{name}"] / terms[f"{name}_error"]
    return np.array([terms[name] for name in _TERMS], float)


def _statistics(sums: np.ndarray) -> dict[str, tuple[np.ndarray, str]]:
    counts, totals, squares = np.split(sums, 3)
    with np.errstate(invalid="ignore"):
        kinds = {"mean": totals / counts, "rms": np.sqrt(squares / counts)}
    return {
        name: (kinds[kind][_TERMS.index(term)], meaning)
        for name, (term, kind, meaning) in _FIGURES.items()
    } | {"pixels": (counts[0].astype(np.int64), "pixels compared")}
