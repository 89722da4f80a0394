"""MOVED"""

from pipelines.comparison.statistics import BinnedSums as Bins  # noqa
