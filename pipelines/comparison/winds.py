"""The errors of retrieved winds against the true wind, summed a block at a time."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.formatting import SummaryLine, Table, format_number, headline
from pipelines.comparison.inputs import MapLike, PixelBlock, open_product, pixel_blocks, read_block
from pipelines.comparison.passes import paired_passes
from pipelines.comparison.statistics import BinnedSums
from pipelines.comparison.wind_inputs import TrueWind, as_grid, read_wind
from processor.winds.retrieval import wind_vector
from scatsim.exceptions import InputError

CALM_M_S = 3.0  # In lighter wind σ⁰ hardly depends on direction, so direction is not judged.

# The breakdowns of the metrics, by their keys in metrics.json.
TABLES = {
    "wind_by_flag": Table(("wind_flag",), "_by_flag"),
    "wind_by_cross_track": Table(("wind_flagged", "wind_cross_track_km"), "_by_cross_track"),
    "wind_by_rain": Table(("wind_rain_mm_h",), "_by_rain"),
}

_RAIN_BIN_TOPS_MM_H = np.array([0, 0.5, 2, 5, 10, 20, 50, 500])
_AMBIGUITIES = ("ambiguity_speed", "ambiguity_from_direction")
_OPTIONAL = (
    *("speed_error", "direction_error", "quality", "cross_track_distance"),
    *("background_speed", "background_from_direction"),
)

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
_SUMS = 3 * len(_TERMS)  # Each term's count, total and squares. The first count is of all pixels.


def compare_winds(winds: MapLike, truth: Any, **keys: Any) -> xr.Dataset:
    """Measure the errors of retrieved winds, wherever there is also a true wind.

    Parameters
    ----------
    winds : path or Dataset
        Winds on a grid or on a list of cells.
    truth : path, Dataset or scene
        The truth of a run with winds, or any wind that a scene can read.
    **keys
        How to read that wind, as for a scene's wind layer.

    Returns
    -------
    Dataset
        Metrics in m/s and degrees, whose names start with ``wind_``. The scalars are for the
        unflagged pixels or, if every pixel is flagged, for all of them.
    """
    with ExitStack() as stack:
        dataset, name = stack.enter_context(open_product(winds, "winds"))
        sums = None
        for one, own_truth in paired_passes(dataset, truth):
            found = as_grid(one, name)
            true = TrueWind(own_truth, keys, found, stack)
            sums = sums or _WindSums(found, true)
            sums.add_pass(found, true)
        assert sums
        if true.is_interpolated and sums.retrieved and not sums.by_flag["all"][0]:
            raise InputError(f"{true.name}: has no wind at any cell of {name}; check its place")
        return sums.metrics()


def flag_masks(winds: xr.Dataset) -> dict[str, int]:
    """The bit of each flag, as the winds' own file describes them."""
    described = winds["quality"].attrs if "quality" in winds.variables else {}
    masks = np.atleast_1d(described.get("flag_masks", ())).tolist()
    return dict(zip(described.get("flag_meanings", "").split(), masks, strict=False))


def angle_difference_deg(found_deg: np.ndarray, true_deg: np.ndarray) -> np.ndarray:
    """The shorter turn from the true direction to the one found, positive clockwise."""
    return (found_deg - true_deg + 180) % 360 - 180


class _WindSums:
    """The count, total and squares of every error term, by flag, swath position and rain rate."""

    def __init__(self, winds: xr.Dataset, truth: TrueWind) -> None:
        self.winds, self.truth, self.masks = winds, truth, flag_masks(winds)
        self.cells, self.retrieved, self.edited = 0, 0, False
        self.by_flag = {
            name: np.zeros(_SUMS) for name in ("all", "unflagged", "flagged", *self.masks)
        }
        self.by_cross_track = [BinnedSums(_SUMS, 20.0, 6000) for _ in ("unflagged", "flagged")]
        # Binned by index, with one more term that counts the flagged pixels.
        self.by_rain = BinnedSums(_SUMS + 1, 1, _RAIN_BIN_TOPS_MM_H.size)

    def add_pass(self, winds: xr.Dataset, truth: TrueWind) -> None:
        self.winds, self.truth = winds, truth
        self.cells += winds.sizes["y"] * winds.sizes["x"]
        for block in pixel_blocks(winds.sizes["y"], winds.sizes["x"]):
            self.add(block)

    def add(self, block: PixelBlock) -> None:
        found = self._read(block)
        seen = np.isfinite(found["speed"])
        self.retrieved += int(seen.sum())
        if not seen.any():
            return
        true_m_s, true_deg = self.truth.wind(block)
        kept = seen & np.isfinite(true_m_s)
        found = {name: values[..., kept] for name, values in found.items()}
        terms = _error_terms(found, true_m_s[kept], true_deg[kept])
        known = np.isfinite(terms)
        terms = np.where(known, terms, 0)
        sums = np.concatenate([known, terms, terms**2])
        quality = np.nan_to_num(found["quality"]).astype(np.int64)
        groups = {"all": kept[kept], "unflagged": quality == 0, "flagged": quality != 0}
        groups |= {name: quality & mask != 0 for name, mask in self.masks.items()}
        for name, members in groups.items():
            self.by_flag[name] += sums.sum(axis=1, where=members)
        for bins, name in zip(self.by_cross_track, ("unflagged", "flagged"), strict=True):
            bins.add(np.where(groups[name], found["cross_track_distance"] / 1e3, np.nan), sums)
        if self.truth.has_rain:
            rain_mm_h = self.truth.rain_mm_h(block)[kept]
            index = np.searchsorted(_RAIN_BIN_TOPS_MM_H[:-1], rain_mm_h) + 0 * rain_mm_h
            self.by_rain.add(index, np.vstack([sums, groups["flagged"]]))

    def _read(self, block: PixelBlock) -> dict[str, np.ndarray]:
        """Read a block of the winds, with NaN for each variable that they lack."""
        gap = np.full([span.stop - span.start for span in block], np.nan)
        found = {
            name: read_block(self.winds, name, block) if name in self.winds.variables else gap
            for name in (*_OPTIONAL, *_AMBIGUITIES)
        }
        ambiguities = wind_vector(*(found.pop(name) for name in _AMBIGUITIES)).reshape(
            -1, *gap.shape
        )

        def is_polar_edited(polar: np.ndarray, components: np.ndarray) -> np.ndarray:
            """The form that was left alone is still one of the ambiguities."""
            return np.fmin.reduce(abs(ambiguities - components)) < 0.005

        (found["speed"], found["direction"]), edited = read_wind(self.winds, block, is_polar_edited)
        self.edited |= edited
        return found | {"ambiguities": ambiguities}

    def metrics(self) -> xr.Dataset:
        pixels, flagged_pixels = (self.by_flag[name][0] for name in ("all", "flagged"))
        all_flagged = 0 < pixels == flagged_pixels
        across = np.stack([bins.sums for bins in self.by_cross_track], axis=1)
        filled = across[0].any(axis=0)
        tables = {
            Table((), ""): self.by_flag["all" if all_flagged else "unflagged"],
            TABLES["wind_by_flag"]: np.stack(list(self.by_flag.values()), axis=1),
            TABLES["wind_by_cross_track"]: across[..., filled],
        }
        coordinates: dict[str, Any] = {
            "wind_flag": list(self.by_flag),
            "wind_flagged": [False, True],
            "wind_cross_track_km": self.by_cross_track[0].centres[filled],
        }
        variables: dict[str, Any] = {}
        if self.truth.has_rain:
            index, sums = self.by_rain.filled()
            tables[TABLES["wind_by_rain"]] = sums[:-1]
            coordinates["wind_rain_mm_h"] = _RAIN_BIN_TOPS_MM_H[index.astype(int)]
            variables["wind_flagged_fraction_by_rain"] = "wind_rain_mm_h", sums[-1] / sums[0]
        variables = {
            f"wind_{name}{table.suffix}": (table.dimensions, values, {"long_name": meaning})
            for table, sums in tables.items()
            for name, (values, meaning) in _statistics(sums).items()
        } | variables
        variables["wind_pixels"] = (
            (),
            np.int64(pixels - flagged_pixels),
            {"long_name": "unflagged pixels compared"},
        )
        flagged = _statistics(self.by_flag["flagged"])
        for name in ("pixels", "speed_rms_m_s", "direction_rms_deg", "right_ambiguity"):
            variables[f"wind_flagged_{name}"] = (), flagged[name][0]
        variables["wind_flagged_fraction"] = flagged_pixels / pixels if pixels else np.nan
        variables["wind_coverage"] = self.retrieved / self.cells
        remarks = {
            "Every wind is flagged, so the wind errors are those of flagged winds.": all_flagged,
            "The winds' speed and direction disagree with their components; whichever is no longer "
            "one of the ambiguities was judged.": self.edited,
        }
        notes = [*self.truth.notes, *(remark for remark, applies in remarks.items() if applies)]
        return xr.Dataset(variables, coordinates, {"notes": "\n".join(notes)})


def _error_terms(
    found: dict[str, np.ndarray], true_m_s: np.ndarray, true_deg: np.ndarray
) -> np.ndarray:
    """The errors (term, pixel), in the order of ``_TERMS``, and NaN where they are not judged."""
    true, chosen = wind_vector(true_m_s, true_deg), wind_vector(found["speed"], found["direction"])
    from_true, from_chosen = (
        np.fmin(abs(found["ambiguities"] - wind), np.inf) for wind in (true, chosen)
    )
    least = from_true.min(axis=0)
    of_chosen = np.take_along_axis(from_true, from_chosen.argmin(axis=0)[None], 0)[0]
    right, windy = of_chosen <= least + 1e-3, true_m_s >= CALM_M_S  # The margin is for rounding.
    errors = {
        "speed": found["speed"] - true_m_s,
        "direction": np.where(windy, angle_difference_deg(found["direction"], true_deg), np.nan),
    }
    background = wind_vector(found["background_speed"], found["background_from_direction"])
    terms = errors | {
        "vector": abs(chosen - true),
        "right": np.where(windy & np.isfinite(least), right, np.nan),
        "background": abs(background - true),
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
    """Turn sums (sum, …) into the values of each figure, with its meaning."""
    counts, totals, squares = np.split(sums, 3)
    with np.errstate(invalid="ignore"):
        kinds = {"mean": totals / counts, "rms": np.sqrt(squares / counts)}
    return {
        name: (kinds[kind][_TERMS.index(term)], meaning)
        for name, (term, kind, meaning) in _FIGURES.items()
    } | {"pixels": (counts[0].astype(np.int64), "pixels compared")}


def summary_lines(metrics: xr.Dataset) -> list[SummaryLine]:
    """The main findings on the winds in words, or nothing if the metrics hold no winds."""
    if "wind_pixels" not in metrics:
        return []
    figures = {name.removeprefix("wind_"): value for name, value in headline(metrics).items()}
    clean, flagged = figures["pixels"], figures["flagged_pixels"]
    if not clean and not flagged:
        return [("Winds", "n/a: no pixel has both a true and a retrieved wind")]
    lines = []
    for label, kind, suffix, form, unit in (
        ("Wind speed", "speed", "m_s", "2f", " m/s"),
        ("Direction", "direction", "deg", "1f", "°"),
    ):
        rms, predicted = (
            format_number(figures[f"{kind}_{name}_{suffix}"], f".{form}", unit)
            for name in ("rms", "predicted")
        )
        bias = format_number(figures[f"{kind}_bias_{suffix}"], f"+z.{form}", unit)
        whose = "" if clean else " (all flagged)"
        lines.append((label, f"{rms} rms error, {predicted} predicted, bias {bias}{whose}"))
    right = format_number(figures["right_ambiguity"], ".1%")
    pixels = f"{clean:,} unflagged" if clean else f"{flagged:,} flagged"
    lines.append(("Ambiguity", f"right in {right} of {pixels} pixels"))
    if clean and flagged:
        speed = format_number(figures["flagged_speed_rms_m_s"], ".2f", " m/s")
        direction = format_number(figures["flagged_direction_rms_deg"], ".1f", "°")
        share = f"{flagged:,}, or {figures['flagged_fraction']:.1%} of the winds"
        right = f"right ambiguity in {format_number(figures['flagged_right_ambiguity'], '.1%')}"
        lines.append(("Flagged", f"{share}, with rms errors of {speed} and {direction}; {right}"))
    raised = [
        f"{row['wind_flag'].replace('_', ' ')} {100 * row['wind_pixels'] / (clean + flagged):.3g}%"
        for row in TABLES["wind_by_flag"].rows(metrics)
        if row["wind_pixels"] and row["wind_flag"] not in ("all", "unflagged", "flagged")
    ]
    return [*lines, ("Flags", ", ".join(raised))] if raised else lines
