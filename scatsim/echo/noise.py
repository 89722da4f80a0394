"""MOVED"""

from scatsim.echo.impairments.receiver import add_noise as add_noise  # noqa
