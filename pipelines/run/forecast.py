"""MOVED"""

from pipelines.run.plan import warn_of_pixel_size as check_pixels  # noqa
