"""MOVED"""

from pipelines.api.flow import retrieve_map as retrieve  # noqa
from pipelines.run.plan import check_fits_in_memory as check_fits_in_memory
from pipelines.run.store import open_product as open_map  # noqa
