"""MOVED"""

from pipelines.run.winds.ancillary import given_background as given_background
from pipelines.run.winds.ancillary import has_wind as has_wind
