"""TEMPORARY stand-ins for parts of the processor that are about to land."""

import xarray as xr

from processor.cells.dataset import cell_table

CELL_DIMENSIONS = ("cell",)
SIGMA0_FIELDS = tuple(map(str, range(14)))


def join_cells(tables):
    return xr.concat(tables, "cell")


def cells_dataset(cells, processor, attributes):
    return join_cells([cell_table(each, processor.metadata, attributes) for each in cells])


def cell_bytes_per_burst(processor):
    return 113e3, 113e3
