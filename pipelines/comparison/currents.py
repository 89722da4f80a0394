"""The errors of retrieved currents against the true current, summed a block at a time."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import SummaryLine, Table, format_number, headline
from pipelines.comparison.inputs import MapLike, PixelBlock, open_product, pixel_blocks, read_block
from pipelines.comparison.passes import paired_passes
from pipelines.comparison.statistics import BinnedSums
from pipelines.comparison.wind_inputs import (
    cells_as_grid,
    on_same_cells,
    pixel_samples,
)
from pipelines.comparison.winds import flag_masks
from pipelines.run.truth import mean_current
from pipelines.run.winds.plan import has_wave_doppler
from processor.currents.retrieval import CURRENT
from processor.maps.times import observed_span_s
from processor.winds.views import stored_settings
from scatsim.exceptions import InputError
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import naming
from scatsim.rasters.opening import is_netcdf
from scatsim.rasters.series import LOOKS_SLACK_S
from scatsim.rasters.units import rate_m_s
from scatsim.scene.checks import check_dates, describe_files
from scatsim.scene.load import is_raster, load_scene
from scatsim.scene.model import Scene
from scatsim.scene.surface import open_surface

WAYS = ("eastward", "northward")

# The breakdowns of the metrics, by their keys in metrics.json.
TABLES = {
    "current_by_flag": Table(("current_flag",), "_by_flag"),
    "current_by_cross_track": Table(("current_cross_track_km",), "_by_cross_track"),
}

# The figures after the first follow from the means of the rows of ``_error_terms``, in this order.
_FIGURES = {
    "pixels": "pixels compared",
    "eastward_bias_m_s": "mean error of the eastward current",
    "northward_bias_m_s": "mean error of the northward current",
    "eastward_rms_m_s": "rms error of the eastward current",
    "northward_rms_m_s": "rms error of the northward current",
    "rms_m_s": "rms error of a component, over both",
    "predicted_m_s": "rms predicted error of a component, over both",
    "ratio": "rms of each component's error over its prediction",
}


def compare_currents(currents: MapLike, truth: Any, **keys: Any) -> xr.Dataset:
    """Measure the errors of retrieved currents, wherever there is also a true current.

    Parameters
    ----------
    currents : path or Dataset
        Currents on a grid or on a list of cells.
    truth : path, Dataset or scene
        The truth of a run with currents, or any current that a scene can read.
    **keys
        How to read that current, as in a scene's table ``current``.

    Returns
    -------
    Dataset
        Metrics in m/s, whose names start with ``current_``. The scalars are for the unflagged
        pixels or, if every pixel is flagged, for all of them. The breakdown across the swath is
        for all pixels.
    """
    with ExitStack() as stack:
        dataset, name = stack.enter_context(open_product(currents, "currents"))
        if missing := [each for each in (*CURRENT, "lat", "lon") if each not in dataset.variables]:
            raise InputError(f"{name}: has no {', '.join(missing)}; name currents from scatsim")
        truth_name = str(truth) if isinstance(truth, str | Path) else "truth"
        opened = None
        if isinstance(truth, xr.Dataset) or is_netcdf(truth):
            opened, _ = stack.enter_context(open_product(truth, "truth"))
            if opened.attrs.get("product") == "truth" and not set(CURRENT) <= set(opened):
                raise InputError(
                    f"{truth_name}: has no current; name the truth of a run with --currents"
                )
        sums = _CurrentSums(flag_masks(dataset))
        for found, true in paired_passes(dataset, opened):
            found = cells_as_grid(found, "eastward_current")
            true_current = _TrueCurrent(truth, true, keys, found)
            for block in pixel_blocks(found.sizes["y"], found.sizes["x"]):
                sums.add(found, true_current, block)
        if true_current.scene and sums.retrieved and not sums.by_flag["all"][0]:
            raise InputError(f"{truth_name}: has no current at any cell of {name}; check its place")
        return sums.metrics([*true_current.notes, *_wave_notes(dataset, opened)])


class _TrueCurrent:
    """The true current on the cells of some retrieved currents."""

    def __init__(
        self, source: Any, opened: xr.Dataset | None, keys: dict[str, Any], currents: xr.Dataset
    ) -> None:
        """``opened`` is the ``source`` as a Dataset, if it is one or is a netCDF file."""
        self._currents, self.notes = currents, list[str]()
        self.scene: Scene | None = None
        if opened is not None and not keys and _has_plain_current(opened):
            self._same_grid = cells_as_grid(opened, "eastward_current")
            if on_same_cells(currents, self._same_grid):
                return
        with naming("truth"):
            is_pass = opened is not None and "overpass" in opened.coords
            self.scene = _current_scene(opened if is_pass else source, keys)
            span_s = observed_span_s(currents, "eastward_current")
            lines = *describe_files(self.scene), *check_dates(self.scene, span_s, LOOKS_SLACK_S)
            self.notes += [f"truth: {line}" for line in lines]
        self.notes.append("The true current was interpolated to the cells of the currents.")

    def components(self, block: PixelBlock) -> np.ndarray:
        """The eastward and northward current (2, y, x) in m/s, with NaN where it is unknown."""
        if self.scene is None:
            return np.array([read_block(self._same_grid, name, block) for name in CURRENT], float)
        surface = open_surface(self.scene)
        means = np.full((2, *(span.stop - span.start for span in block)), np.nan)
        for part, points_m, time_s in pixel_samples(self._currents, block, surface.detail_m):
            view = GroundView.of_points(points_m.reshape(1, -1, 3), time_s)
            with np.errstate(invalid="ignore"):
                fine = np.reshape(surface.current(view), (2, *points_m.shape[:-1]))
            means[:, *part] = mean_current(np.where(np.isnan(points_m[..., 0]), np.nan, fine), -1)
        return means


def _has_plain_current(dataset: xr.Dataset) -> bool:
    """Whether it has a current under scatsim's own names and units, with nothing else to choose."""
    if not {*CURRENT, "lat", "lon"} <= set(dataset.variables):
        return False
    cells = {*dataset["lat"].dims, *dataset["lon"].dims}
    return len(cells) in (1, 2) and all(
        set(dataset[name].dims) == cells and rate_m_s(dataset[name].attrs.get("units", "m/s")) == 1
        for name in CURRENT
    )


def _current_scene(source: Any, keys: dict[str, Any]) -> Scene:
    """A scene that has a current, from a file of currents with its ``keys``, or from a scene."""
    if isinstance(source, xr.DataArray):
        raise InputError("a current needs two fields, such as uo and vo; give a Dataset")
    if isinstance(source, xr.Dataset) or (
        isinstance(source, str | Path) and is_raster(str(source))
    ):
        anywhere = {"center_lat": 0, "center_lon": 0, "width_km": 1, "height_km": 1}
        layer = {"kind": "uniform", "sigma0_db": 0}
        current = {"path": source, **keys}
        return load_scene(
            {"name": "truth", "region": anywhere, "layer": [layer], "current": current}
        )
    if (scene := load_scene(source, **keys)).current is None:
        raise InputError(f"{scene.name} has no current; give a current file, or a scene with one")
    return scene


def _wave_notes(currents: xr.Dataset, truth: xr.Dataset | None) -> list[str]:
    """Say how the waves of a simulated sea compare with those that were taken out."""
    settings = stored_settings(currents)
    if "scene" not in settings and truth is not None:
        settings = stored_settings(truth)
    if "scene" not in settings:
        return []
    removed = currents.attrs.get("wave_doppler")
    if has_wave_doppler(settings) and removed == "KaDOP":
        return [
            "The scene and the retrieval share KaDOP, so the currents' errors leave out those of "
            "the wave model."
        ]
    if settings["scene"].get("current") is None and removed == "none":
        return ["The scene has no [current] table, so no waves move its sea or were taken out."]
    return []


class _CurrentSums:
    """The totals of every error term, by flag and by distance from the track."""

    def __init__(self, masks: dict[str, int]) -> None:
        self.masks, self.retrieved, self.cells = masks, 0, 0
        groups = ("all", "unflagged", "flagged", *masks)
        self.by_flag = {name: np.zeros(len(_FIGURES)) for name in groups}
        self.by_cross_track = BinnedSums(len(_FIGURES), 20.0, 6000)

    def add(self, currents: xr.Dataset, truth: _TrueCurrent, block: PixelBlock) -> None:
        found = np.array([read_block(currents, name, block) for name in CURRENT], float)
        seen = np.isfinite(found).all(axis=0)
        self.retrieved, self.cells = self.retrieved + int(seen.sum()), self.cells + seen.size
        if not seen.any():
            return
        error_m_s = found - truth.components(block)
        kept = np.isfinite(error_m_s).all(axis=0)

        def read(name: str) -> np.ndarray:
            if name not in currents.variables:
                return np.full(kept.sum(), np.nan)
            return read_block(currents, name, block)[kept].astype(float)

        predicted_m_s = np.array([read(f"{name}_error") for name in CURRENT])
        terms = _error_terms(error_m_s[:, kept], predicted_m_s)
        quality = np.nan_to_num(read("quality")).astype(np.int64)
        groups = {"all": kept[kept], "unflagged": quality == 0, "flagged": quality != 0}
        groups |= {name: quality & mask != 0 for name, mask in self.masks.items()}
        for name, members in groups.items():
            self.by_flag[name] += terms.sum(axis=1, where=members)
        self.by_cross_track.add(read("cross_track_distance") / 1e3, terms)

    def metrics(self, notes: list[str]) -> xr.Dataset:
        pixels, flagged = (self.by_flag[name][0] for name in ("all", "flagged"))
        all_flagged = 0 < pixels == flagged
        centres_km, across = self.by_cross_track.filled()
        tables = {
            Table((), ""): self.by_flag["all" if all_flagged else "unflagged"],
            TABLES["current_by_flag"]: np.stack(list(self.by_flag.values()), axis=1),
            TABLES["current_by_cross_track"]: across,
        }
        variables: dict[str, Any] = {
            f"current_{name}{table.suffix}": (table.dimensions, each, {"long_name": _FIGURES[name]})
            for table, sums in tables.items()
            for name, each in _statistics(sums).items()
        }
        unflagged = {"long_name": "unflagged pixels compared"}
        variables |= {
            "current_pixels": ((), np.int64(pixels - flagged), unflagged),
            "current_flagged_pixels": np.int64(flagged),
            "current_flagged_rms_m_s": _statistics(self.by_flag["flagged"])["rms_m_s"],
            "current_flagged_fraction": flagged / pixels if pixels else np.nan,
            "current_coverage": self.retrieved / self.cells,
        }
        if all_flagged:
            notes = [*notes, "Every current is flagged, so the errors are of flagged currents."]
        coordinates = {"current_flag": list(self.by_flag), "current_cross_track_km": centres_km}
        return xr.Dataset(variables, coordinates, {"notes": "\n".join(notes)})


def _error_terms(error_m_s: np.ndarray, predicted_m_s: np.ndarray) -> np.ndarray:
    """What each pixel adds for each of ``_FIGURES``, from errors and predictions (2, pixel)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        both = [(x**2).mean(axis=0) for x in (error_m_s, predicted_m_s, error_m_s / predicted_m_s)]
    return np.array([np.ones(error_m_s.shape[1]), *error_m_s, *error_m_s**2, *both])


def _statistics(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Turn sums (figure, …) into the values of each figure."""
    with np.errstate(invalid="ignore"):
        means = sums / sums[0]
    values = sums[0].astype(np.int64), *means[1:3], *np.sqrt(means[3:])
    return dict(zip(_FIGURES, values, strict=True))


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """The main findings on the currents in words, or nothing if the metrics hold no currents."""
    if "current_pixels" not in metrics:
        return []
    figures = {
        name.removeprefix("current_"): value
        for name, value in headline(metrics).items()
        if name.startswith("current_")
    }
    clean, flagged = figures["pixels"], figures["flagged_pixels"]
    if not clean and not flagged:
        return [("Current", "n/a: no pixel has both a true and a retrieved current")]
    rms, predicted, flagged_rms = (
        format_number(figures[f"{name}_m_s"], ".2f", " m/s")
        for name in ("rms", "predicted", "flagged_rms")
    )
    east, north = (format_number(figures[f"{way}_bias_m_s"], "+z.2f") for way in WAYS)
    errors = f"{rms} rms error a component, {predicted} predicted, bias {east} east, {north} north"
    lines = [("Current", errors if clean else f"{errors} (all flagged)")]
    raised = ", ".join(
        f"{row['current_flag'].replace('_', ' ')} {row['current_pixels'] / (clean + flagged):.1%}"
        for row in TABLES["current_by_flag"].rows(metrics)
        if row["current_pixels"] and row["current_flag"] not in ("all", "unflagged", "flagged")
    )
    if flagged:
        share = f"{flagged:,}, or {figures['flagged_fraction']:.1%} of the currents"
        lines.append(("Flagged", f"{share}, with an rms error of {flagged_rms}; {raised}"))
    return lines
