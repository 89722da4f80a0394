"""Reading and writing files safely. This package knows nothing of radar.

Start with ``writing``, by which every file appears whole or not at all.

- ``netcdf`` opens, writes and appends to netCDF files, and ``locks`` makes that safe in threads.
- ``settings`` reads TOML files and checks them against their models.
- ``inputs`` tracks the files that a run reads, so that it never writes over one.
- ``product_folders`` replaces a run's products together, and only files that scatsim wrote.
- ``scratch`` holds unfinished work, and removes it after Ctrl-C or a kill.
"""

from scatsim.files.locks import disable_file_locking

disable_file_locking()
