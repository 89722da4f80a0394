"""Land and sea, from a mask or from the whole Earth's shoreline."""

from functools import cache

import numpy as np

from scatsim.geometry.view import View
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.mask_codes import Decoder, land_decoder
from scatsim.rasters.opening import choose_variable, open_raster
from scatsim.rasters.settings import Coastline
from scatsim.rasters.shoreline import Shoreline, gshhg_polygons

# Models hold several masks. These find the land's, at the middles of the pixels.
_PATTERNS = (
    r"^(landmask|land mask|land sea mask|lsm|frland|mask rho|tmask)\b",
    r"(land|sea) (binary mask|area fraction)",
    "land|mask|lsm",
)


class LandMask:
    """The shore is where the land fraction is a half."""

    def __init__(self, fraction: Field, notes: tuple[str, ...] = ()) -> None:
        self.fraction, self.notes = fraction, notes
        self.detail_m = min(max(fraction.spacing_m, AVERAGE_M), 500.0)

    def is_land(self, view: View) -> np.ndarray:
        """False wherever the mask has no data."""
        return self.fraction.sample(view) >= 0.5


def open_coastline(settings: Coastline) -> LandMask:
    if settings.path is None:
        return _global_mask()
    raster = open_raster(settings.path)
    band = raster.band(choose_variable(raster, settings.variable, *_PATTERNS), settings, True)
    decode = land_decoder(band, settings, raster.label)
    gap, notes = np.float32(np.nan), band.notes
    if _leaves_land_out(band.glimpse, decode):
        gap = np.float32(1)
        notes += (f"{band.variable.name} marks only the sea, so its gaps are taken for land",)

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = band.read(rows, columns)
        return np.where(np.isnan(values), gap, decode(values)).astype(np.float32)

    return LandMask(Field(band.locator, read, AVERAGE_M, linear=True), notes)


def _leaves_land_out(values: np.ndarray, decode: Decoder) -> bool:
    """Whether it is a mask of the sea whose land, which would be 0, is stored as missing."""
    known = values[np.isfinite(values)]
    zero_is_land = decode(np.zeros(1, np.float32))[0] == 1
    return bool(zero_is_land and 0 < known.size < values.size and not decode(known).any())


@cache
def _global_mask() -> LandMask:
    shoreline = Shoreline(gshhg_polygons())
    # Interpolation would wear away islets, and with them a point or two of an archipelago.
    return LandMask(Field(shoreline.locator, shoreline.read, 0.0, linear=False))
