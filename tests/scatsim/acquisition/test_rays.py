import numpy as np
import pytest

from scatsim.acquisition import rays
from scatsim.instrument.antenna import dish
from scatsim.numerics import pattern_table


def lopsided(azimuth_u, elevation_u):
    return dish(10).amplitude(azimuth_u + 0.02 * elevation_u**2, 0.9 * elevation_u - 0.1)


@pytest.mark.parametrize("taper_db", [0, 10, 60, None])
def test_the_compiled_pattern_is_the_plain_one(taper_db):
    if taper_db is None:
        plain, table = lopsided, pattern_table.tabulate_pattern(lopsided)
    else:
        plain, table = dish(taper_db).amplitude, dish(taper_db).table
    random, count, time_s = np.random.default_rng(1), 5000, 0.3
    paths = np.zeros((rays.ROWS, count), np.float32)
    paths[rays.ANGLE : rays.ANGLE + 4] = random.uniform(-1, 1, (4, count)) ** 5 * 12
    paths[rays.ANGLE_RATE : rays.ANGLE_RATE + 4] = random.uniform(-1, 1, (4, count))
    u = paths[rays.ANGLE : rays.ANGLE + 4] + time_s * paths[rays.ANGLE_RATE : rays.ANGLE_RATE + 4]

    gain = rays.amplitudes(table, paths[None], np.array([[time_s]]))[0, 0]
    # −64 dB for the planes, and −74 dB for the polynomial.
    bound = 6e-4 if taper_db is None else 2e-4
    assert np.abs(gain - plain(*u[:2]) * plain(*u[2:])).max() < bound

    paths[rays.ANGLE] = random.choice([-1e6, -19, 19, 1e6], count)
    assert not rays.amplitudes(table, paths[None], np.array([[time_s]])).any()
