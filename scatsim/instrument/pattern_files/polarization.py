"""From the quantities that a pattern file names to one co-polar power pattern.

A solver may split the same far field into θ and φ, Ludwig-3 or circular components, and call it
gain, directivity or field strength. The peak gain must not depend on that choice.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scatsim.instrument.pattern_files.cuts import PatternError, warn

# The quantities that a file may hold. The radar equation needs the first, so it is preferred.
KINDS = ("realized gain", "gain", "directivity", "field")

# Each word that a level's name may hold: (attribute of Quantity, value, spellings).
_VOCABULARY = (
    ("kind", "realized gain", "realized realised grlz rlzd"),
    ("kind", "directivity", "directivity dir"),
    ("kind", "field", "e efield v mv volt"),
    ("component", "co", "co copol copolar"),
    ("component", "cross", "cross crosspol xpol cx xp"),
    ("component", "theta", "theta"),
    ("component", "phi", "phi"),
    ("component", "right", "right rhcp rhc"),
    ("component", "left", "left lhcp lhc"),
    ("component", "x", "x horiz"),
    ("component", "y", "y verti"),
    ("part", "phase", "phase ang cang arg"),
    ("part", "real", "re real"),
    ("part", "imaginary", "im imag imaginary"),
    ("plane", "azimuth", "az azimuth"),
    ("plane", "elevation", "el elev elevation"),
    ("scale", "db", "db dbi dbic"),
    ("scale", "linear", "linear lin"),
    ("level", "", "gain pattern level power total"),
    ("", "", "abs mag cut plane pol polar one way freq ghz mhz at in m deg rad normalize"),
    ("", "", "normalized normalised degrees radians"),
)
_MEANINGS = {word: (key, value) for key, value, words in _VOCABULARY for word in words.split()}
_WORD = re.compile("|".join(sorted(_MEANINGS, key=len, reverse=True)))
_ORTHOGONAL = (("co", "cross"), ("theta", "phi"), ("right", "left"), ("x", "y"))
_SAME_LEVEL = 10 ** (0.02 / 10)  # Two peaks this close are one, but for rounding.


@dataclass(frozen=True)
class Quantity:
    """What one column or variable of a pattern file holds."""

    kind: str = "gain"  # One of KINDS.
    component: str = ""  # The polarisation component, or empty for the total.
    part: str = "level"  # Or phase, real or imaginary.
    plane: str = ""  # Azimuth or elevation, if its name says so.
    scale: str = ""  # "db" or "linear", if its name says so.


def parse_quantity(name: str) -> Quantity | None:
    """Read a name such as ``Abs(Copol)[dBi]`` or ``dB(DirTotal) []``.

    Returns None if the name has a word that is not known, as that of an axial ratio does.
    """
    name = name.lower().replace("θ", "theta").replace("φ", "phi")
    if re.search(r"\b[eh][ _-]?plane", name):
        return None
    name = re.sub(r"l3(?=[xy])", " ", name).replace("x-pol", "xpol")  # HFSS's Ludwig-3.
    name = re.sub(r"\bre(?=total|theta|phi|[lr]hcp| [xy])", "e ", name)  # HFSS's rE is r × E.
    runs = re.findall("[a-z]+", name)
    words = [word for run in runs for word in _WORD.findall(run)]
    if "".join(words) != (letters := "".join(runs)):
        words = _WORD.findall(letters)  # A word may have been split, as in "d B".
    if "".join(words) != letters:
        return None
    found = dict(_MEANINGS[word] for word in words)
    found.pop("", None)
    if not found:
        return None
    found.pop("level", None)
    if re.search(r"\[\s*\]", name):  # Solvers write the unit of a plain ratio as empty brackets.
        found.setdefault("scale", "linear")
    return Quantity(**found)


def co_polar_power(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The power in the polarisation that the field has at its peak.

    With p the unit polarisation vector at the peak, this is |E·p*|². Any two orthogonal bases
    differ by a unitary matrix that is constant along a cut at fixed φ, and the product does not
    change under one. So the basis need not be known, and the peak is the total gain.

    Parameters
    ----------
    first, second : complex, (sample,)
        Orthogonal components of the far field along one cut through the beam, scaled to √gain.

    Returns
    -------
    (sample,)
        Co-polar gain, as a ratio.
    """
    total = np.abs(first) ** 2 + np.abs(second) ** 2
    peak = np.unravel_index(np.nan_to_num(total).argmax(), total.shape)
    if not total[peak] > 0:
        return total
    return np.abs(first * first[peak].conj() + second * second[peak].conj()) ** 2 / total[peak]


def preferred(quantities: Collection[Quantity], path: Path) -> str:
    """The kind of quantity to use, with a warning if the file offers a choice of gains."""
    held = {each.kind for each in quantities if each.part != "phase" and not each.component}
    held = held or {each.kind for each in quantities if each.part != "phase"}
    kinds = [kind for kind in KINDS if kind in held]
    if len(set(kinds) - {"field"}) > 1:
        warn(path, f"holds {' and '.join(kinds)}; the {kinds[0]} is used")
    return kinds[0]


def combine(columns: Sequence[tuple[Quantity, np.ndarray]], path: Path) -> np.ndarray:
    """One power pattern from all that a file gives along a cut.

    Two complex components give the co-polar power. Without phases, a level that is named co-polar
    is used if it holds the whole peak, and otherwise the total is.

    Parameters
    ----------
    columns
        Quantities of one kind and their samples: levels as power ratios, and phases in radians.
    path
        The file, for warnings.
    """
    values = {(quantity.component, quantity.part): samples for quantity, samples in columns}
    if len(values) < len(columns):
        raise PatternError(
            "has several levels for one cut; keep one frequency and one design, and one of each "
            "polarisation component"
        )
    power, field = {}, {}
    for name in dict.fromkeys(component for component, _ in values):
        if (name, "real") in values and (name, "imaginary") in values:
            field[name] = values[name, "real"] + 1j * values[name, "imaginary"]
            power[name] = np.abs(field[name]) ** 2
        elif (name, "level") in values:
            power[name] = values[name, "level"]
            if (name, "phase") in values:
                field[name] = np.sqrt(power[name]) * np.exp(1j * values[name, "phase"])

    pair = next((pair for pair in _ORTHOGONAL if set(pair) <= power.keys()), None)
    total = power.get("", power[pair[0]] + power[pair[1]] if pair else None)
    if total is None:
        return _lone_component(power, path)
    co_polar = power.get("co", total)
    if pair and set(pair) <= field.keys():
        co_polar = co_polar_power(field[pair[0]], field[pair[1]])
    peak, total_peak = (np.nan_to_num(each).max(initial=0) for each in (co_polar, total))
    return co_polar if total_peak / _SAME_LEVEL <= peak <= total_peak * _SAME_LEVEL else total


def _lone_component(power: dict[str, np.ndarray], path: Path) -> np.ndarray:
    """The one polarisation component that a file holds, which may not be the whole gain."""
    if "co" in power:
        return power["co"]
    names = sorted(power.keys() - {"cross"})
    if len(names) != 1:
        raise PatternError("has no total or co-polar level; export the total gain")
    warn(
        path,
        f"holds only the {names[0]} component of a cut, which is taken as co-polar; if the antenna "
        "has another polarisation the gain is too low, so export the total gain",
    )
    return power[names[0]]
