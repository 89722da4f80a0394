"""MOVED"""

from processor.cells.chain import range_doppler_images as range_doppler_images
