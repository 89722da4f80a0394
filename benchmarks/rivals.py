"""The yardsticks for one Ku burst's echo: FastSAR, and the least that the fast path could cost."""

from collections.abc import Callable

import numpy as np
from fastsar import sim

from scatsim.echo.fast import workspace
from scatsim.echo.pulse_trains import PulseTrains
from scatsim.numerics.draws import gaussians

SCATTERERS = 17_000  # The main lobe of a Ku burst, at 0.8 of its resolutions.


def fastsar_burst() -> Callable[[], np.ndarray]:
    """The yardstick: 11 pulses of 1024 frequencies, with no antenna, scene or noise."""
    random = np.random.default_rng(0)
    position = random.uniform(-1, 1, (SCATTERERS, 3)) * [22e3, 13e3, 0]
    amplitude = random.normal(size=SCATTERERS) + 1j * random.normal(size=SCATTERERS)
    antenna = np.array([-1004e3, 0, 729e3]) + np.outer(np.arange(-5, 6) / 7300, [0, 7455, 0])
    collect = sim.Collect(fmin=14e9 - 1.32e6, df=2.647e6 / 1024, K=1024, ant=antenna, res=57)
    return lambda: sim.simulate(collect, position, amplitude, eps=1e-2, nthreads=1)


def floor(trains: PulseTrains, samples: int) -> Callable[[], None]:
    """The fast path's FFTs and random draws for some bursts, with nothing between them."""
    work = workspace(trains.radar, trains.most_bursts, samples)
    count = trains.timing["burst"][-1] + 1
    draws = sum(map(len, trains.lit)) + count * samples

    def bursts() -> None:
        for transform in work.forward[:count] + work.inverse[:count]:
            transform()
        gaussians(np.uint64(1), 0, 0, draws)

    return bursts
