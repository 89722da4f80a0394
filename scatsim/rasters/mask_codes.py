"""Which of a mask's values are land, from what its attributes say."""

import re
import warnings
from collections.abc import Callable
from pathlib import PurePath

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.rasters.advice import advise, listing
from scatsim.rasters.band import Band, Variable, as_words
from scatsim.rasters.settings import Coastline
from scatsim.rasters.stored import numbers

# Takes a mask's values to land fractions. What it makes of NaN does not matter.
Decoder = Callable[[np.ndarray], np.ndarray]

_LAND = r"land(?! ?locked)\w*|island|continent\w*|terrestrial|dry"
_LAND += r"|ground\w*|ice ?(?:shelf|sheet)|glacier|coast(?:line)?"
_WATER = r"\w*water|sea\w*|ocean\w*|lakes?|rivers?|wet|marine"
_WORD = rf"\b((?:(?:not?|non)[ _-]?)?(?:{_LAND}|{_WATER}))\b"
_NUMBER = r"(?<![\w.])(-?\d+)\.?0*(?![\w.]\d)"
_JOIN = (
    r"\s*(?:=|:|-|–|\bis\b|\bare\b|\bfor\b|\bover\b|\bon\b|\bif\b|\bmeans\b|\bindicates\b|\()\s*"
)
_MASK_NAMES = r"land|lsm|mask|flag|type|class|(sea|ocean|water)_(area_)?frac"
_LAND_NAME = r"(?<![a-z])(x|fr|is)?land"  # But not Iceland, or inland.
_SHARE = r"(?:percent(?:age)?|fraction|proportion)(?: of)? "
_FRACTIONS = {
    "land_binary_mask": "land",
    "land_area_fraction": "land",
    "sea_binary_mask": "sea",
    "sea_area_fraction": "sea",
}


def land_decoder(band: Band, settings: Coastline, label: str) -> Decoder:
    """The user's word counts first, then codes, then the standard name, and last other names."""
    variable = band.variable
    if settings.land_values:
        return _among(list(settings.land_values))
    values = np.unique(band.glimpse[np.isfinite(band.glimpse)])
    codes = _flag_codes(variable) or _written_codes(variable)
    whole = _whole(variable, values)
    if settings.mask_marks:
        if values.size > 1 and values[0] == 1:  # Codes that count from 1.
            return lambda read: (read == 1) == (settings.mask_marks == "land")
        return _fraction(settings.mask_marks, whole)
    if (bits := _land_bits(variable)) is not None:
        return bits
    if codes.keys() == {0, 1} and codes[0] != codes[1] and ((values >= 0) & (values <= 1)).all():
        return _fraction("land" if codes[1] else "sea", 1)
    if any(codes.values()) and np.isin(values, list(codes)).all():
        return _among([code for code, is_land in codes.items() if is_land])
    if (name := variable.standard_name) and not codes and not re.search(_MASK_NAMES, name):
        raise InputError(
            f"{label}: {variable.name} is no land mask: its standard_name is {name}; use another "
            f"field, or to read it as one regardless, {advise('mask_marks', 'land', 'sea')}"
        )
    marks = _marks(variable, codes, label)
    two_valued = values.size == 2 and values[0] == 0
    if marks and (two_valued or ((values > -0.01 * whole) & (values < 1.01 * whole)).all()):
        return _fraction(marks, whole)
    found = [float(f"{value:.6g}") for value in values]
    mend = f"{advise('mask_marks', 'land', 'sea')}, whichever is 1"
    # Format 1's scenes read such a mask with 1 as land. ROMS names its masks of water mask_rho.
    name, stem = as_words(variable.name), as_words(PurePath(label).stem)
    of_water = any(
        re.search(water, words) and not re.search(_LAND_NAME, words)
        for words, water in ((name, rf"\b({_WATER}|rho|psi)\b"), (stem, r"water|ocean ?mask"))
    )
    if not of_water and not codes and (two_valued or ((values >= 0) & (values <= 1)).all()):
        said = f"{label}: {variable.name} does not say which of its values are land, so 0 is sea"
        warnings.warn(f"{said}; {mend}", ScatsimWarning, stacklevel=2)
        return _fraction("land", whole)
    if 1 < len(found) <= 32 and found != [0, 1]:
        mend += f", or list the codes of land: {advise('land_values', found[-1:])}"
    raise InputError(
        f"{label}: {variable.name} does not say which of its values ({listing(found)}) are land; "
        + mend
    )


def _whole(variable: Variable, values: np.ndarray) -> int:
    """The value of a pixel that is all of one kind. Files both omit and misstate their percent."""
    top = values.max(initial=0)
    return 100 if top == 100 or (variable.units in ("%", "percent") and top != 1) else 1


def _among(land: list[float]) -> Decoder:
    return lambda read: np.isin(read, np.array(land, np.float32))


def _fraction(marks: str, whole: float) -> Decoder:
    return lambda read: np.abs((marks == "sea") - np.clip(read / whole, 0, 1))


def _is_land(meaning: str) -> bool | None:
    """None for a meaning that names neither land nor water, or both."""
    words = as_words(meaning)
    land, water = (bool(re.search(rf"\b(?:non)?(?:{kind})\b", words)) for kind in (_LAND, _WATER))
    if water and "coast" in words:
        return False
    return None if land == water else land != bool(re.match(r"not?\b|non", words))


def _flag_codes(variable: Variable) -> dict[float, bool]:
    """From CF's flag_values, or the option_0 and option_1 of ROMS."""
    said = variable.attributes
    meanings = dict(zip(numbers(said.get("flag_values")), _meanings(variable), strict=False))
    meanings |= {
        int(found[1]): str(value)
        for key, value in said.items()
        if (found := re.fullmatch(r"option\W*_?(\d+)\W*", key))
    }
    known = {float(code): _is_land(meaning) for code, meaning in meanings.items()}
    return {code: is_land for code, is_land in known.items() if is_land is not None}


def _land_bits(variable: Variable) -> Decoder | None:
    """From CF's flag_masks, as in the masks of sea temperature products."""
    masks, said = numbers(variable.attributes.get("flag_masks")), variable.attributes
    flags = zip(masks, numbers(said.get("flag_values")) or masks, _meanings(variable), strict=False)
    land = [(int(mask), int(value)) for mask, value, meaning in flags if _is_land(meaning)]

    def decode(read: np.ndarray) -> np.ndarray:
        bits = np.nan_to_num(read, posinf=0, neginf=0).astype(np.int64)
        return np.any([bits & mask == value for mask, value in land], axis=0)

    return decode if land else None


def _meanings(variable: Variable) -> list[str]:
    text = " ".join(map(str, np.ravel(variable.attributes.get("flag_meanings", ""))))
    return text.split(",") if "," in text else text.split()


def _written_codes(variable: Variable) -> dict[float, bool]:
    """From prose such as "1 for land, 2 for water" or "land is 1"."""
    for text in (each.lower() for each in variable.attributes.values() if isinstance(each, str)):
        readings = [
            [(word, code) for code, word in re.findall(rf"{_NUMBER}(?:{_JOIN}|\s+){_WORD}", text)],
            re.findall(rf"{_WORD}(?: points?| cells?)?(?:{_JOIN}|\s+){_NUMBER}", text),
        ]
        # In "land 1 sea 0" the wrong reading finds one pair, and the right one both.
        fewer, more = sorted(
            ({float(code): bool(_is_land(word)) for word, code in each} for each in readings),
            key=len,
        )
        if len(more) > len(fewer):
            return more
    return {}


def _marks(variable: Variable, codes: dict[float, bool], label: str) -> str | None:
    """What 1 stands for, if the mask says so. One that is named for the water alone does not."""
    if codes:
        meant = {is_land == (code != 0) for code, is_land in codes.items()}
        return None if len(meant) > 1 else "land" if meant.pop() else "sea"
    if variable.standard_name in _FRACTIONS:
        return _FRACTIONS[variable.standard_name]
    if re.match(r"mask (rho|u|v|psi)\b|[tuv]mask\b", variable.short_name):
        return None  # Ocean models mark the sea.
    if share := re.search(rf"\b{_SHARE}(land|sea|ocean|water)\b", variable.words):
        return "land" if share[1] == "land" else "sea"
    if re.match(r"(lsm|slmsk)\b", variable.short_name):
        return "land"
    for words in (variable.words, as_words(PurePath(label).stem)):
        # A "land-sea mask" marks the land at ECMWF, and the sea at NOAA and NASA.
        if re.search(r"(\b|land)(sea|ocean|water)", words):
            break
        if re.search(rf"{_LAND_NAME}|\blsm\b", words):
            return "land"
    return None
