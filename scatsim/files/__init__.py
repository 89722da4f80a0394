"""Whole-file writes, netCDF and settings files."""

from scatsim.files.hdf5 import stop_locking

stop_locking()
