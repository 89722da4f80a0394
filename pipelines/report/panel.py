"""A colour-mapped image with axes, which can be drawn in a PNG or in a page."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image

# Everything is drawn with one palette: greys for text, a colour for no data, then the ramps.
BLACK, WHITE, NO_DATA = 0, 31, 32
_STEPS = 73
_RAMPS = {  # Even steps along viridis, ColorBrewer's RdBu, and magma.
    "level": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "difference": "2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b",
    "spread": "000004 1d1147 51127c 832681 b73779 e75263 fc8961 fec488 fcfdbf",
}


@cache
def palette() -> bytes:
    colours = [np.linspace(0, 255, WHITE + 1)[:, None].repeat(3, axis=1), np.full((1, 3), 190)]
    for ramp in _RAMPS.values():
        anchors = np.frombuffer(bytes.fromhex(ramp), np.uint8).reshape(-1, 3)
        at = np.linspace(0, len(anchors) - 1, _STEPS)
        colours.append(np.array([np.interp(at, range(len(anchors)), c) for c in anchors.T]).T)
    return np.rint(np.concatenate(colours)).astype(np.uint8).tobytes()


@dataclass(frozen=True)
class Axis:
    """From the first edge to the last."""

    label: str
    start: float
    stop: float
    unit: float = 1.0  # Ticks are labelled in multiples of this.

    @classmethod
    def about_zero(cls, name: str, reach: float) -> "Axis":
        """In linear units, with a power of ten in the label so that the ticks stay short."""
        power = math.floor(math.log10(reach))
        raised = str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        return cls(f"{name} (linear, ×10{raised})", -reach, reach, 10.0**power)

    def fraction(self, value: float) -> float:
        return (value - self.start) / ((self.stop - self.start) or 1)

    def ticks(self, most: float) -> list[tuple[float, str]]:
        """Round values, as fractions of the axis with their labels."""
        low, high = sorted((self.start, self.stop))
        if not high > low:
            return [(0.5, f"{low:g}")]
        rough = (high - low) / max(2, most)
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(n * decade for n in (1, 2, 5, 10) if n * decade >= rough)
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return [
            (self.fraction(n * step), f"{n * step / self.unit:.7g}".replace("-", "−"))
            for n in counts
        ]


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray  # (y, x), with row 0 at the bottom. NaN is no data.
    x: Axis
    y: Axis
    scale: Axis
    ramp: str = "level"
    aspect: float = 1.0  # Width over height.

    def image(self) -> Image.Image:
        """Palette indexes, one for each value."""
        place = np.clip(self.scale.fraction(self.values[::-1]), 0, 1)  # type: ignore[arg-type]
        index = np.where(np.isnan(place), NO_DATA, self._first + np.rint(place * (_STEPS - 1)))
        return Image.fromarray(np.ascontiguousarray(index, np.uint8))

    def colour_bar(self) -> Image.Image:
        return Image.fromarray((self._first + np.arange(_STEPS)[::-1, None]).astype(np.uint8))

    def fitted(self, width: int, height: int) -> tuple[int, int]:
        """The largest size of the right shape within a box."""
        width = min(width, round(height * self.aspect))
        return width, round(width / self.aspect)

    @property
    def _first(self) -> int:
        return NO_DATA + 1 + _STEPS * list(_RAMPS).index(self.ramp)


def coloured(indexes: Image.Image) -> Image.Image:
    indexes.putpalette(palette())
    return indexes
