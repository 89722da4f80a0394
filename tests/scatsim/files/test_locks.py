"""File systems without locks, made by replacing the C library's flock."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)

ROOT = Path(__file__).parents[3]
CODE = """
{first}
import pathlib, xarray
from scatsim import InputError
from scatsim.files.netcdf import open_netcdf, write_netcdf
from scatsim.files.writing import check_outputs
path = pathlib.Path({path!r})
for step in (
    lambda: check_outputs(path, inputs=()),
    lambda: write_netcdf(xarray.Dataset(dict(a=7)), path),
    lambda: print(open_netcdf(path).a.item()),
):
    try:
        step()
    except InputError as error:
        print(error)
"""


def run(tmp_path, number, first="", **variables):
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {number}; return -1; }}"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "flock.so"]
    subprocess.run(build, input=source, text=True, check=True)
    environment = {key: value for key, value in os.environ.items() if not key.startswith("HDF5_")}
    environment |= {"LD_PRELOAD": str(tmp_path / "flock.so"), **variables}
    code = CODE.format(first=first, path=str(tmp_path / "a.nc"))
    return subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, text=True
    )


@pytest.mark.parametrize(("number", "first"), [(errno.ENOLCK, ""), (524, "import netCDF4")])
def test_files_are_written_and_read_without_locks(number, first, tmp_path):
    assert run(tmp_path, number, first) == "7\n"


def test_locks_that_the_user_demands_are_named_as_the_cause(tmp_path):
    shutil.copy(ROOT / "tests/pipelines/release-0.1/truth.nc", tmp_path / "a.nc")
    said = run(tmp_path, errno.ENOLCK, HDF5_USE_FILE_LOCKING="TRUE")
    assert said.count("set HDF5_USE_FILE_LOCKING=FALSE") == 3


# The loaded library is replaced by one that has none of HDF5's symbols.
CHANGED = "import netCDF4, scatsim.files.locks as locks; locks.hdf5_library = object"


def test_without_hdf5s_private_function_the_user_is_told_what_to_set(tmp_path):
    shutil.copy(ROOT / "scenes/coast_land.nc", tmp_path / "a.nc")
    assert run(tmp_path, errno.ENOLCK, CHANGED).count("FALSE before Python starts") == 3


def test_hdf5s_private_function_is_not_called_where_locks_work(tmp_path):
    first = "import ctypes, xarray, netCDF4; ctypes.CDLL.__init__ = None"  # A call would fail.
    code = CODE.format(first=first, path=str(tmp_path / "a.nc"))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("HDF5_")}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert said == b"7\n"
