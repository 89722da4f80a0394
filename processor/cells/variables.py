"""MOVED"""

from processor.cells.dataset import ATTRIBUTES as ATTRIBUTES
from processor.cells.dataset import FLAGS as FLAGS
from processor.cells.dataset import SIGMA0_NAME as SIGMA0_NAME
