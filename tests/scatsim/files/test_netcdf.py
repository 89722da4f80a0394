import pickle
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr

from scatsim.files import netcdf
from scatsim.files.locks import netcdf_lock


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


def test_pieces_are_appended_along_several_dimensions(tmp_path):
    cells = xr.Dataset(
        {"power": ("cell", np.arange(5.0), {}, {"zlib": True}), "gain": 2.0},
        {"name": ("beam", ["inner", "outer"])},
        {"title": "cells"},
    )
    bursts = xr.Dataset({}, {"height": (("burst", "x"), np.arange(6).reshape(3, 2))}, {"bursts": 3})
    with netcdf.append_netcdf(tmp_path / "a.nc", "cell", "burst") as append:
        append(cells.isel(cell=slice(0)))
        append(cells.isel(cell=slice(2)))
        append(bursts.isel(burst=slice(1)))
        append(xr.merge([cells.isel(cell=slice(2, 5)), bursts.isel(burst=slice(1, 3))]))
    found = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(found, xr.merge([cells, bursts], combine_attrs="no_conflicts"))
    assert found.power.encoding["zlib"] and not found.height.encoding["zlib"]


def test_an_open_file_is_read_under_xarrays_lock_even_after_pickling(tmp_path):
    from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK

    netcdf.write_netcdf(xr.Dataset({"a": ("x", [1, 2])}), tmp_path / "a.nc")
    with netcdf.open_netcdf(tmp_path / "a.nc") as dataset, netcdf_lock:
        assert HDF5_LOCK.locked() and NETCDFC_LOCK.locked()
        assert pickle.loads(pickle.dumps(dataset)).a.values.tolist() == [1, 2]
    assert not HDF5_LOCK.locked()
