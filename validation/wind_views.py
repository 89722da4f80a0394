"""MOVED"""

from validation.wind_inversion import views_of as views_of  # noqa
