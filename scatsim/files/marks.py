"""MOVED"""

from scatsim.files.product_folders import SOFTWARE as SOFTWARE
