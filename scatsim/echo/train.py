"""MOVED"""

from scatsim.echo.pulse_trains import PulseTrains as Trains  # noqa
