"""The two steps from views to winds: one for each cell alone, and one among its neighbours."""

from dataclasses import astuple

import numpy as np

from processor.winds import quality
from processor.winds.dataset import from_direction_deg, vector, wind_variables
from processor.winds.inversion import Models, invert
from processor.winds.selection import select_in_list, select_on_grid
from processor.winds.views import Views

Fields = dict[str, np.ndarray]  # By name, with the cells' dimensions first.

_SAY_NEAR_LAND = 0.05


def candidates(views: Views, models: Models, background: np.ndarray, land: np.ndarray) -> Fields:
    """Each cell's ambiguities, and all that ``choose`` needs to know of them.

    ``background`` (cell) is a vector or NaN, and ``land`` (view, cell) a share of the response.
    """
    found, land = invert(views, models), np.where(views.seen, land, 0)
    names = ("speed", "from_direction", "cost", "speed_error", "direction_error")
    return dict(zip(names, astuple(found), strict=True)) | {
        "flags": quality.fit_flags(views, models, found),
        "background": background.astype(np.complex64),
        "land_fraction": np.where(views.seen.any(axis=0), land.max(axis=0), np.nan).astype("f4"),
        "land_shift": quality.land_shift(views, models, found, land),
        "land_sigma0": quality.land_sigma0(views, land),
    }


def choose(found: Fields, place_m: np.ndarray | None = None) -> Fields:
    """The variables of the winds format, on a grid, or for a list of cells at ``place_m``."""
    fraction, background = found["land_fraction"], found["background"]
    near_land = quality.reaches_land(fraction, found["land_shift"][..., 0])
    say = np.where(near_land, np.float32(_SAY_NEAR_LAND), np.float32(1))
    given = vector(found["speed"], found["from_direction"]), found["cost"], background, say
    chosen = select_on_grid(*given) if place_m is None else select_in_list(*given, place_m)

    def of_chosen(name: str) -> np.ndarray:
        return np.take_along_axis(found[name], np.maximum(chosen, 0)[..., None], -1)[..., 0]

    brightness = quality.land_brightness(found["land_sigma0"])
    land = quality.reaches_land(fraction, of_chosen("land_shift"), brightness)
    return wind_variables(of_chosen("speed"), of_chosen("from_direction")) | {
        "speed_error": of_chosen("speed_error"),
        "direction_error": of_chosen("direction_error"),
        "ambiguity_speed": found["speed"],
        "ambiguity_from_direction": found["from_direction"],
        "ambiguity_cost": found["cost"],
        "selected_ambiguity": chosen,
        "quality": of_chosen("flags") | land * np.int8(quality.FLAGS["land"]),
        "land_fraction": fraction,
        "background_speed": abs(background),
        "background_from_direction": from_direction_deg(background),
    }
