"""The small grid of terrain heights that a burst carries when the mission knows them."""

import numpy as np

from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U, Beam

SHAPE = (65, 49)  # Outwards, then along the scan; centred on the footprint on the ellipsoid.


def steps_m(beam: Beam) -> tuple[float, float]:
    """Node spacings that span the main lobe, and leave room for high ground's shift inwards."""
    lobe = beam.main_lobe_u / TWO_WAY_HALF_POWER_U
    outward_m = lobe * beam.elevation_footprint_m + 10_000
    return outward_m / (SHAPE[0] - 1), lobe * beam.azimuth_footprint_m / (SHAPE[1] - 1)


def interpolate(
    heights_m: np.ndarray, beam: Beam, along_m: np.ndarray, outward_m: np.ndarray
) -> np.ndarray:
    """Bilinear heights at coordinates (burst, n) from grids (burst, *SHAPE), level beyond them."""
    position = [
        np.clip(metres / step + (size - 1) / 2, 0, size - 1.000001)
        for metres, step, size in zip((outward_m, along_m), steps_m(beam), SHAPE, strict=True)
    ]
    row, column = (index.astype(int) for index in position)
    down, right = position[0] - row, position[1] - column
    burst = np.arange(len(heights_m))[:, None]
    near, far = (
        heights_m[burst, r, column] * (1 - right) + heights_m[burst, r, column + 1] * right
        for r in (row, row + 1)
    )
    return near * (1 - down) + far * down
