"""Fit KNMI's NSCAT-4DS tables, and write nscat4ds.json beside this file.

python -m scatsim.backscatter.fit_nscat4ds VV_TABLE HH_TABLE
"""

import argparse
import json
from pathlib import Path

import numpy as np

from scatsim.backscatter.wind_models import apply_along_axes, read_knmi_table, series_bases
from scatsim.files.writing import replacing

TERMS = (10, 7, 16)  # In incidence, direction and speed.
CREDIT = (
    "A least-squares fit in dB to the NSCAT-4DS tables of KNMI, the Royal Netherlands "
    "Meteorological Institute. Written by fit_nscat4ds.py; wind_models.py has the formula."
)


def fit(table: np.ndarray) -> np.ndarray:
    """Fit the series to a table in dB by least squares, one axis at a time."""
    inverses = [np.linalg.pinv(basis) for basis in series_bases(TERMS, table.shape)]
    return apply_along_axes(inverses, 10 * np.log10(table, dtype=float)).round(4) + 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vv", type=Path)
    parser.add_argument("hh", type=Path)
    entries = [f'"credit": {json.dumps(CREDIT)}']
    for name, path in vars(parser.parse_args()).items():
        text = json.dumps(fit(read_knmi_table(path).table).tolist(), separators=(",", ":"))
        entries.append(f'"{name.upper()}": ' + text.replace("],[", "],\n["))
    with replacing(Path(__file__).with_name("nscat4ds.json")) as partial:
        partial.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
