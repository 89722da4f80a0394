"""σ⁰ from a raster: which field it is, in what units, and which of its values are data."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from scatsim.exceptions import InputError
from scatsim.rasters.advice import advise, advise_together, spelled
from scatsim.rasters.band import Band, Raster, Report, Variable, edge_value, is_padding
from scatsim.rasters.opening import matching, named_variable, only
from scatsim.rasters.settings import Sigma0File

_NAMES = r"sigma ?(0|naught|nought|zero)|σ|sig0|\bs0\b|backscatter|backwards scat|nrcs|radar cross"
_STATISTICS = (
    r"\b(std\w*|deviation|\w*variance|error|uncertainty|nesz|noise equivalent|count|kp|flags?"
    r"|looks|weight|distance|number|samples)\b"
)
_OTHER_THINGS = r"\b(fraction|concentration|mask|albedo|temperature|probability|age|reflectivity)\b"
_DB = r"(intensity_?)?(db|decibels?)(\(.*\)|m2/m2|m2m-2)?|0\.1lg\(re1\)|10log(10)?(\(.*\))?"
_LINEAR = r"1(\.0)?|m2/m2|m2m-2|m/m|linear.*|natural.*|power|intensity|ratio|(dimension|unit)less"
_BRIGHTEST = 1e5  # 50 dB, the limit of sigma0_db.
_LARGEST = 1e12  # Keeps a stray fill value, read as dB, finite.
_DARKEST_DB = -99
_PACKED_DB = -450  # Below this, linear values are 0 in float32.


def sigma0_variables(raster: Raster) -> list[Variable]:
    """List the fields that are named as σ⁰, leaving out its statistics and flags."""
    named = matching(raster, f"^(?!.*{_STATISTICS}).*({_NAMES})")
    named = [variable for variable in named if not _why_not_sigma0(variable)]
    return [each for each in named if "backwards_scattering" in each.standard_name] or named


class Sigma0Band:
    """A band read as linear σ⁰. Noise-subtracted values keep their signs.

    ``description`` says in one line what was read, and ``notes`` hold the warnings about it.
    """

    def __init__(self, band: Band, settings: Sigma0File, label: str) -> None:
        self._band, self.locator, self.notes = band, band.locator, list[str]()
        if other := _why_not_sigma0(band.variable):
            self.notes.append(f"{band.variable.name} is read as σ⁰, though {other}")
        words = band.variable.words
        if (
            related := re.search(r"\b(gamma|beta) ?(0|naught|nought)", words)
        ) and "sigma" not in words:
            self.notes.append(
                f"{band.variable.name} is {related[1]}⁰, and is read as σ⁰ unconverted"
            )
        self.units = settings.units or _units(band, label)
        # In this product's own files, dark ground is truly 0, and a target may be very bright.
        self._is_own_product = "scatsim_version" in band.variable.file_attributes
        self._padding = (
            None if self._is_own_product or settings.nodata is not None else self._find_padding()
        )
        self._label = label
        self.notes += band.notes if self._is_own_product else self._report.notes

    @property
    def description(self) -> str:
        return self._report.description

    @cached_property
    def _report(self) -> Report:
        what = f"{self._band.variable.name} ({self.units})"
        return self._band.report(self._label, what, self._band.glimpse != self._padding)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        return self.linear(self._band.read(rows, columns))

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Convert the band's own values, which may be overwritten, to linear σ⁰."""
        if self._padding is not None:
            values[values == self._padding] = np.nan
        if self.units == "dB":
            with np.errstate(over="ignore"):
                values = np.exp(values * np.float32(np.log(10) / 10))
        return np.clip(values, -_LARGEST, _LARGEST)

    def doubts(self, sigma0: np.ndarray) -> Iterator[str]:
        """Yield warnings about finite linear values, or refuse any that contradict the units."""
        median = np.median(sigma0)
        if self.units == "linear" and median < -1:
            raise InputError(
                f"is read as linear, but its median is {median:.3g}; {advise('units', 'dB')} if "
                "it is in dB"
            )
        if self.units == "dB" and median == 0 and np.isfinite(self._band.glimpse).any():
            level = np.nanmedian(self._band.glimpse)
            if -np.inf < level < _PACKED_DB:
                raise InputError(
                    f"has a median of {level:.0f} dB; if it is packed, give it a scale_factor, or "
                    f"if that marks gaps, {advise('nodata', float(level))}"
                )
        if sigma0.max() > _BRIGHTEST and not self._is_own_product:
            largest = float(f"{np.fmax.reduce(self._band.glimpse, axis=None):.9g}")
            fill = advise("nodata", largest) if np.isfinite(largest) else f"set {spelled('nodata')}"
            raise InputError(
                f"has σ⁰ above 50 dB when read as {self.units}; {fill} if that marks gaps, or "
                f"else correct {spelled('units')} or calibrate it"
            )
        if self.units == "dB" and 1 <= sigma0.min() <= median < 10**0.1:
            advice = advise("units", "linear")
            yield f"is read as dB, but lies mostly between 0 and 1; if it is linear, {advice}"
        if self.units == "linear" and median > 10 and not self._is_own_product:
            yield f"has a median of {median:.3g}; check that it is calibrated linear σ⁰"

    def _find_padding(self) -> float | None:
        """Return the value that pads the raster's edge: zero, or an impossibly low level."""
        values = self._band.glimpse
        edge = edge_value(values)
        if edge is None or not (edge == 0 or (self.units == "dB" and edge <= _DARKEST_DB)):
            return None
        text = f"{np.mean(values == edge):.0%} of it, out to its edge, is exactly {edge:g}"
        if edge or is_padding(values, edge, in_frame=self.units == "dB"):
            advice = advise("nodata", -9999)
            self.notes.append(f"{text}, and is taken for padding; if that is data, {advice}")
            return edge
        if self.units == "dB":
            self.notes.append(f"{text} dB; if that is padding, {advise('nodata', 0)}")
        return None


def choose_sigma0(raster: Raster, settings: Sigma0File, usual: str | None = None) -> Variable:
    """Return the named field, or else the one called ``usual``, or else the only possible one."""
    if settings.variable is not None:
        variable = named_variable(raster, settings.variable)
    elif called := [each for each in raster.variables if each.name == usual]:
        variable = called[0]
    else:
        possible = [each for each in raster.variables if not _why_not_sigma0(each)]
        in_db = [
            each for each in matching(raster, rf"^(?!.*{_STATISTICS}).*\bdb\b") if each in possible
        ]
        variable = only(raster, sigma0_variables(raster) or in_db or possible or raster.variables)
    if (other := _why_not_sigma0(variable)) and (settings.variable is None or not settings.units):
        units = "dB" if "db" in variable.units else "linear"
        raise InputError(
            f"{raster.label}: {variable.name} is not σ⁰: {other}; use another field, or to read it "
            f"as σ⁰ regardless, {advise_together(variable=variable.name, units=units)}"
        )
    return variable


def _why_not_sigma0(variable: Variable) -> str | None:
    """Return the reason why a field is not σ⁰, or None if it could be."""
    name = variable.standard_name
    if name and not re.search(f"{_NAMES}|gamma|beta", name.replace("_", " ")):
        return f"its standard_name is {name}"
    if "flag_meanings" in variable.attributes and not re.search(_NAMES, variable.words):
        return "it holds flags"
    thing = re.search(_OTHER_THINGS, variable.words)
    return (
        f"it is described as {thing[1]}"
        if thing and not re.search(_NAMES, variable.words)
        else None
    )


def _units(band: Band, label: str) -> str:
    """Return ``dB`` or ``linear``, as the file says. They are never guessed from the values."""
    variable = band.variable
    text = re.sub(r"[\s*^\[\]]", "", variable.units.replace("²", "2"))
    in_names = set() if text else set(variable.words.split()) & {"db", "linear"}
    if re.fullmatch(_DB, text) or in_names == {"db"}:
        return "dB"
    if re.fullmatch(_LINEAR, text) or in_names == {"linear"}:
        return "linear"
    values = band.glimpse[np.isfinite(band.glimpse)]
    hint = f" (values run from {values.min():.3g} to {values.max():.3g})" if values.size else ""
    found = f"has units of {variable.units!r}" if variable.units else "does not give its units"
    raise InputError(f"{label}: {variable.name} {found}{hint}; {advise('units', 'dB', 'linear')}")
