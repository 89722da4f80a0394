"""MOVED"""

from scatsim.acquisition.coverage import first_revisit_s as first_revisit_s  # noqa
