"""Reading antenna patterns. Each format gives cuts, which ``cuts`` checks and resamples."""

from pathlib import Path

from scatsim.exceptions import InputError
from scatsim.files.settings import read_text
from scatsim.instrument.pattern_files.cuts import Cut, PatternError, resample
from scatsim.instrument.pattern_files.grasp import grasp_cuts, is_grasp
from scatsim.instrument.pattern_files.spreadsheet import csv_cuts
from scatsim.instrument.sampled_pattern import PatternSamples

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PACKED_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


def read_pattern(path: Path) -> PatternSamples:
    """A GRASP ``.cut``, a CSV of cuts or a netCDF grid, told apart by content."""
    try:
        return resample(_cuts(path), path)
    except PatternError as error:
        raise InputError(f"{path}: {error}") from None


def _cuts(path: Path) -> list[Cut]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise PatternError(f"cannot be read: {error.strerror}") from None
    if data.startswith(_NETCDF_MARKS):
        from scatsim.instrument.pattern_files.grid import netcdf_cuts  # It imports xarray.

        return netcdf_cuts(path)
    if data.startswith(_PACKED_MARKS):
        raise PatternError("is a workbook or an archive; save it as CSV, or unpack it")
    try:
        text = read_text(path)
    except InputError:
        if b"\0" in data.rstrip(b"\0"):
            raise
        # Digits are the same in every code page, and nothing else is needed.
        text = data.rstrip(b"\0").decode("cp1252", errors="replace")
    lines = text.replace("\x1a", "").splitlines()
    if "++++" in map(str.strip, lines[:200]) and not is_grasp(lines, path):
        raise PatternError("is a GRASP grid; export polar cuts, as a .cut file")
    return grasp_cuts(lines, path) if is_grasp(lines, path) else csv_cuts(lines, path)
