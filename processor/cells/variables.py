"""How files describe the quantities of cells, and of the maps that are made from them."""

from typing import Any

import numpy as np

FLAGS = {"low_snr": 1, "little_doppler_sharpening": 2, "ambiguity": 4, "eclipsed": 8}

SIGMA0_NAME = "surface_backwards_scattering_coefficient_of_radar_wave"

ATTRIBUTES: dict[str, dict[str, Any]] = {
    "sigma0": {
        "long_name": "normalised radar cross section, linear, noise-subtracted",
        "standard_name": SIGMA0_NAME,
        "units": "1",
    },
    "kp": {"long_name": "predicted relative standard deviation of sigma0", "units": "1"},
    "looks": {"long_name": "effective number of independent looks", "units": "1"},
    "nesz": {"long_name": "noise-equivalent sigma0, linear", "units": "1"},
    "cross_variance": {"long_name": "variance of sigma0 per unit true sigma0", "units": "1"},
    "noise_variance": {"long_name": "variance of sigma0 from noise alone", "units": "1"},
    "weight": {
        "long_name": "weight in look all: 1 for each look that covers the pixel",
        "units": "1",
    },
    "azimuth_resolution": {"long_name": "equivalent width of a cell along the scan", "units": "m"},
    "incidence_angle": {"long_name": "incidence angle", "units": "degree"},
    "look_azimuth": {
        "long_name": "direction from the radar towards the ground, clockwise from north",
        "units": "degree",
    },
    "cross_track_distance": {"long_name": "distance right of the ground track", "units": "m"},
    "quality": {
        "long_name": "quality flags",
        "flag_masks": np.array(list(FLAGS.values()), np.int8),
        "flag_meanings": " ".join(FLAGS),
    },
}
