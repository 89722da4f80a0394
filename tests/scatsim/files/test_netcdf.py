import sys

import netCDF4
import numpy as np
import pytest

from scatsim.files import netcdf


@pytest.mark.parametrize("direct", [True, False])
def test_chunks_read_back_with_ragged_edges_and_gaps(direct, tmp_path, monkeypatch):
    if not direct:
        monkeypatch.setattr(netcdf, "_hdf5", lambda: None)
    elif sys.platform == "linux":
        assert netcdf._hdf5()
    path, values = tmp_path / "é.nc", np.arange(12, dtype=np.float32).reshape(3, 4)
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", 5)
        file.createDimension("x", 7)
        file.createVariable(
            "a", "f4", ("y", "x"), chunksizes=(3, 4), fill_value=-1, **netcdf.CHUNK_FILTERS
        )
    netcdf.write_chunks(
        path, [("a", corner, netcdf.compress_chunk(values)) for corner in [(0, 0), (3, 4)]]
    )
    expected = np.full((5, 7), -1.0)
    expected[:3, :4], expected[3:, 4:] = values, values[:2, :3]
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(file["a"][:].data, expected)
