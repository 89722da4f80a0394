"""Reading antenna patterns from files. Start at ``read_pattern``.

``table``, ``far_fields`` and ``grid`` each turn a family of formats into cuts through the beam,
with ``polarization`` to choose among the components. ``cuts`` then checks and resamples them.
"""

from pathlib import Path

from scatsim.exceptions import InputError
from scatsim.files.settings import read_text
from scatsim.instrument.antenna import PatternSamples
from scatsim.instrument.pattern_files import far_fields
from scatsim.instrument.pattern_files.cuts import PatternCut, PatternError, resample
from scatsim.instrument.pattern_files.table import table_cuts

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PACKED_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


def read_pattern(path: Path) -> PatternSamples:
    """Read a one-way pattern. The format is told from the file's content.

    Parameters
    ----------
    path
        A table of cuts (CSV, or a CST or HFSS export), a GRASP ``.cut``, a CST ``.ffs``, an HFSS
        ``.ffd`` or a netCDF grid.

    Returns
    -------
    PatternSamples
        The peak gain in dBi, the two-way widths in degrees, and evenly sampled cuts.
    """
    try:
        return resample(_cuts(path), path)
    except PatternError as error:
        raise InputError(f"{path}: {error}") from None


def _cuts(path: Path) -> list[PatternCut]:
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
    if far_fields.is_ffs(lines):
        return far_fields.ffs_cuts(lines, path)
    if far_fields.is_ffd(lines):
        return far_fields.ffd_cuts(lines, path)
    if far_fields.is_grasp(lines, path):
        return far_fields.grasp_cuts(lines, path)
    if "++++" in map(str.strip, lines[:200]):
        raise PatternError("is a GRASP grid; export polar cuts, as a .cut file")
    return table_cuts(lines, path)
