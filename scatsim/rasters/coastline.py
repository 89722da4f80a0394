"""Land and sea, from a mask in a file or from the whole Earth's shoreline."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import PurePath

import numpy as np

from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, listing
from scatsim.rasters.band import Band, Raster, Variable, as_words
from scatsim.rasters.field import AVERAGE_M, Field
from scatsim.rasters.opening import choose_variable, matching, open_raster
from scatsim.rasters.settings import Coastline
from scatsim.rasters.shoreline import Shoreline, gshhg_rings
from scatsim.rasters.units import numbers

# A function from a mask's values to land fractions. What it makes of NaN does not matter.
Decoder = Callable[[np.ndarray], np.ndarray]

_OVERVIEWS_PER_DEGREE = (200, 100)  # The Earth's shoreline at 560 m and at 1.1 km.

_LAND = r"land(?! ?locked)\w*|island|continent\w*|terrestrial|dry"
_LAND += r"|ground\w*|ice ?(?:shelf|sheet)|glacier|coast(?:line)?"
_WATER = r"\w*water|sea\w*|ocean\w*|lakes?|rivers?|wet|marine"
_WORD = rf"\b((?:(?:not?|non)[ _-]?)?(?:{_LAND}|{_WATER}))\b"
_NUMBER = r"(?<![\w.])(-?\d+)\.?0*(?![\w.]\d)"
_JOIN = (
    r"\s*(?:=|:|-|–|\bis\b|\bare\b|\bfor\b|\bover\b|\bon\b|\bif\b|\bmeans\b|\bindicates\b|\()\s*"
)
_MASK_NAMES = (
    r"land|lsm|mask|flag|type|class|(sea|ocean|water)_(area_)?frac|frac\w*_of_(sea|ocean|water)$"
)
_LAND_NAME = r"(?<![a-z])(x|fr|is)?land"  # But not Iceland, or inland.
_SHARE = r"(?:percent(?:age)?|fraction|proportion)(?: of)? "
_FRACTIONS = {
    "land_binary_mask": "land",
    "land_area_fraction": "land",
    "sea_binary_mask": "sea",
    "sea_area_fraction": "sea",
}
_LAND_ICE = r"land ?ice|ice ?(sheet|shelf)|glacier"
# Models hold several masks. These find the land's, at the middles of the pixels.
_MASK_PATTERNS = (
    r"^(landmask|land mask|land sea mask|lsm|frland|mask rho|tmask)\b",
    r"(land|sea) (binary mask|area fraction)",
    "land|mask|lsm",
)


class LandMask:
    """Land and sea. The shore is where the Field ``fraction``, the share of land, is a half.

    ``description`` says in one line what was read, and ``notes`` hold the warnings about it.
    """

    def __init__(self, fraction: Field, description: str = "", notes: tuple[str, ...] = ()) -> None:
        self.fraction, self.description, self.notes = fraction, description, notes
        self.detail_m = min(max(fraction.spacing_m, AVERAGE_M), 500.0)
        self.overviews: list[Field] = []  # Coarser copies, for views that ask for less detail.

    def is_land(self, view: GroundView) -> np.ndarray:
        """Mark the points that are land. Where the mask has no data, they are sea."""
        enough = [field for field in self.overviews if field.spacing_m <= view.detail_m]
        return (enough[-1] if enough else self.fraction).sample(view) >= 0.5


def open_coastline(settings: Coastline) -> LandMask:
    """Open the mask that the settings name, or else the whole Earth's shoreline."""
    if settings.path is None:
        return _global_mask()
    raster = open_raster(settings.path)
    variable = choose_variable(
        raster,
        settings.variable,
        *_MASK_PATTERNS,
        standard="land_(binary_mask|area_fraction)",
        part=rf"^(?!.*\b(and|with|includ\w*|mask)\b).*({_LAND_ICE})",
    )
    band = raster.band(variable, settings, static=True)
    decode = _land_decoder(band, settings, raster.label)
    gap, notes = np.float32(np.nan), tuple[str, ...]()
    if _leaves_land_out(band.glimpse, decode):
        gap = np.float32(1)
        notes += (f"{variable.name} marks only the sea, so its gaps are taken for land",)
    ice = None
    if settings.variable is None and not settings.land_values:
        ice, other_notes = _compare_fractions(raster, band, decode(band.glimpse), settings)
        notes += other_notes

    def read(rows: slice, columns: slice) -> np.ndarray:
        values = band.read(rows, columns)
        land = decode(values) + np.nan_to_num(_share(ice, ice.read(rows, columns)) if ice else 0)
        return np.where(np.isnan(values), gap, land).astype(np.float32)

    names = f"{variable.name} plus {ice.variable.name}" if ice else variable.name
    report = band.report(raster.label, f"{names} (share of land)")
    field = Field(band.locator, read, AVERAGE_M, linear=True)
    return LandMask(field, report.description, notes + report.notes)


def _compare_fractions(
    raster: Raster, band: Band, land: np.ndarray, settings: Coastline
) -> tuple[Band | None, tuple[str, ...]]:
    """Hold a glimpse of the land against the file's fractions of land ice and of ocean.

    Some models leave ice sheets out of their land. Return the band of that ice, which is to be
    added, and a warning if much of the raster is still neither land nor ocean.
    """

    def fraction(kind: str) -> Band | None:
        found = matching(raster, rf"{_SHARE}({kind})|({kind}) (area )?(fraction|percent)")
        found = [v for v in found if v.dimensions == band.variable.dimensions]
        found = [v for v in found if v.name != band.variable.name]
        return raster.band(found[0], settings, static=True) if found else None

    ice = ocean = None
    with suppress(InputError):  # A fraction that cannot be read contradicts nothing.
        ice = fraction(_LAND_ICE)
        ocean = fraction("(?:ocean|sea)(?! ice)")
    if ice and not (land + _share(ice, ice.glimpse) > 1.01).any():
        land = land + np.nan_to_num(_share(ice, ice.glimpse))
    else:
        ice = None
    if ocean and (neither := np.mean(land + _share(ocean, ocean.glimpse) < 0.5)) > 0.05:
        return ice, (
            f"{neither:.0%} of it is neither land nor ocean, and is taken for sea; to take it for "
            f"land, {advise('variable', ocean.variable.name)}",
        )
    return ice, ()


def _share(band: Band, values: np.ndarray) -> np.ndarray:
    return values / (100 if band.variable.units in ("%", "percent") else 1)


def _leaves_land_out(values: np.ndarray, decode: Decoder) -> bool:
    """Tell whether it is a mask of the sea whose land, which would be 0, is stored as missing."""
    known = values[np.isfinite(values)]
    zero_is_land = decode(np.zeros(1, np.float32))[0] == 1
    return bool(zero_is_land and 0 < known.size < values.size and not decode(known).any())


@cache
def global_shoreline() -> Shoreline:
    """The whole Earth's shoreline, which needs the extra ``coastline``."""
    return Shoreline(*gshhg_rings())


@cache
def _global_mask() -> LandMask:
    shoreline = global_shoreline()
    # Interpolation would wear away islets, and with them a point or two of an archipelago.
    mask = LandMask(Field(shoreline.locator, shoreline.read, 0.0, linear=False))
    for per_degree in _OVERVIEWS_PER_DEGREE:
        read = partial(shoreline.read, per_degree=per_degree)
        mask.overviews.append(Field(shoreline.locator_at(per_degree), read, 0.0, linear=False))
    return mask


def _land_decoder(band: Band, settings: Coastline, label: str) -> Decoder:
    """Find which of a mask's values are land.

    The user's word counts first, then codes in the attributes, then the standard name, and last
    the other names.
    """
    variable = band.variable
    if settings.land_values:
        return _code_decoder(list(settings.land_values))
    values = np.unique(band.glimpse[np.isfinite(band.glimpse)])
    codes = _flag_codes(variable) or _written_codes(variable)
    full = _full_value(variable, values)
    if settings.mask_marks:
        if values.size > 1 and values[0] == 1:  # Codes that count from 1.
            return lambda read: (read == 1) == (settings.mask_marks == "land")
        return _fraction_decoder(settings.mask_marks, full)
    if (bits := _land_bits(variable)) is not None:
        return bits
    if codes.keys() == {0, 1} and codes[0] != codes[1] and ((values >= 0) & (values <= 1)).all():
        return _fraction_decoder("land" if codes[1] else "sea", 1)
    if any(codes.values()) and np.isin(values, list(codes)).all():
        return _code_decoder([code for code, is_land in codes.items() if is_land])
    if (name := variable.standard_name) and not codes and not re.search(_MASK_NAMES, name):
        raise InputError(
            f"{label}: {variable.name} is no land mask: its standard_name is {name}; use another "
            f"field, or to read it as one regardless, {advise('mask_marks', 'land', 'sea')}"
        )
    marks = _what_one_marks(variable, codes, label)
    two_valued = values.size == 2 and values[0] == 0
    if marks and (two_valued or ((values > -0.01 * full) & (values < 1.01 * full)).all()):
        return _fraction_decoder(marks, full)
    found = [float(f"{value:.6g}") for value in values]
    advice = f"{advise('mask_marks', 'land', 'sea')}, whichever is 1"
    # A bare mask is read with 1 as land, unless it is named for water, as ROMS's mask_rho is.
    name, stem = as_words(variable.name), as_words(PurePath(label).stem)
    of_water = any(
        re.search(water, words) and not re.search(_LAND_NAME, words)
        for words, water in ((name, rf"\b({_WATER}|rho|psi)\b"), (stem, r"water|ocean ?mask"))
    )
    if not of_water and not codes and (two_valued or ((values >= 0) & (values <= 1)).all()):
        text = f"{label}: {variable.name} does not say which of its values are land, so 0 is sea"
        warnings.warn(f"{text}; {advice}", ScatsimWarning, stacklevel=2)
        return _fraction_decoder("land", full)
    if 1 < len(found) <= 32 and found != [0, 1]:
        advice += f", or list the codes of land: {advise('land_values', found[-1:])}"
    raise InputError(
        f"{label}: {variable.name} does not say which of its values ({listing(found)}) are land; "
        + advice
    )


def _full_value(variable: Variable, values: np.ndarray) -> int:
    """Return the value of a pixel that is all of one kind. Files omit or misstate percent."""
    top = values.max(initial=0)
    return 100 if top == 100 or (variable.units in ("%", "percent") and top != 1) else 1


def _code_decoder(land: list[float]) -> Decoder:
    return lambda read: np.isin(read, np.array(land, np.float32))


def _fraction_decoder(marks: str, full: float) -> Decoder:
    return lambda read: np.abs((marks == "sea") - np.clip(read / full, 0, 1))


def _is_land(meaning: str) -> bool | None:
    """Tell whether a flag's meaning is land, or return None if it names neither kind, or both."""
    words = as_words(meaning)
    land, water = (bool(re.search(rf"\b(?:non)?(?:{kind})\b", words)) for kind in (_LAND, _WATER))
    if water and "coast" in words:
        return False
    return None if land == water else land != bool(re.match(r"not?\b|non", words))


def _flag_codes(variable: Variable) -> dict[float, bool]:
    """Return whether each code is land, by CF's flag_values or the option_0 of ROMS."""
    attributes = variable.attributes
    meanings = dict(zip(numbers(attributes.get("flag_values")), _meanings(variable), strict=False))
    meanings |= {
        int(found[1]): str(value)
        for key, value in attributes.items()
        if (found := re.fullmatch(r"option\W*_?(\d+)\W*", key))
    }
    known = {float(code): _is_land(meaning) for code, meaning in meanings.items()}
    return {code: is_land for code, is_land in known.items() if is_land is not None}


def _land_bits(variable: Variable) -> Decoder | None:
    """Make a decoder from CF's flag_masks, as in sea temperature products, if there are any."""
    masks, attributes = numbers(variable.attributes.get("flag_masks")), variable.attributes
    flags = zip(
        masks, numbers(attributes.get("flag_values")) or masks, _meanings(variable), strict=False
    )
    land = [(int(mask), int(value)) for mask, value, meaning in flags if _is_land(meaning)]

    def decode(read: np.ndarray) -> np.ndarray:
        bits = np.nan_to_num(read, posinf=0, neginf=0).astype(np.int64)
        return np.any([bits & mask == value for mask, value in land], axis=0)

    return decode if land else None


def _meanings(variable: Variable) -> list[str]:
    text = " ".join(map(str, np.ravel(variable.attributes.get("flag_meanings", ""))))
    return text.split(",") if "," in text else text.split()


def _written_codes(variable: Variable) -> dict[float, bool]:
    """Return whether each code is land, from prose such as "1 for land, 2 for water"."""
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


def _what_one_marks(variable: Variable, codes: dict[float, bool], label: str) -> str | None:
    """Return what 1 stands for, if the mask says so. One named for the water alone does not."""
    if codes:
        meant = {is_land == (code != 0) for code, is_land in codes.items()}
        return None if len(meant) > 1 else "land" if meant.pop() else "sea"
    if variable.standard_name in _FRACTIONS:
        return _FRACTIONS[variable.standard_name]
    if re.match(r"mask (rho|u|v|psi)\b|[tuv]mask\b", variable.short_name):
        return None  # Ocean models mark the sea.
    if share := re.search(rf"\b{_SHARE}(land|sea(?! ice)|ocean|water)\b", variable.words):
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
