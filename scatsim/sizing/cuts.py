"""Width and sidelobe ratios of a cut through a response."""

from dataclasses import dataclass

import numpy as np

from scatsim.sizing.pattern import decibels


@dataclass(frozen=True, eq=False)
class Cut:
    """Power at evenly spaced offsets from a cell, which lies at the middle sample."""

    offset_m: np.ndarray
    power: np.ndarray

    @property
    def peak(self) -> int:
        """The top of the lobe that the cell is on."""
        index = len(self.power) // 2
        for step in (1, -1):
            while 0 < index < len(self.power) - 1 and self.power[index + step] > self.power[index]:
                index += step
        return index

    @property
    def width_m(self) -> float:
        """At half power."""
        peak, width = self.peak, 0.0
        half = self.power[peak] / 2
        for side in (self.power[peak:], self.power[peak::-1]):
            if side.min() >= half:
                width += len(side) - 1
                continue
            under = int(np.argmax(side < half))
            width += under - (half - side[under]) / (side[under - 1] - side[under])
        return float(width * (self.offset_m[1] - self.offset_m[0]))

    @property
    def main_lobe(self) -> np.ndarray:
        """A mask, from null to null. A dip that stays above half power is no null."""
        peak, reach = self.peak, []
        for side in (self.power[peak::-1], self.power[peak:]):
            nulls = np.flatnonzero((np.diff(side) > 0) & (side[:-1] < side[0] / 2))
            reach.append(nulls[0] if len(nulls) else len(side))
        offset = np.arange(len(self.power)) - peak
        return (offset >= -reach[0]) & (offset <= reach[1])

    @property
    def pslr_db(self) -> float:
        return decibels(self.power[~self.main_lobe].max(initial=0) / self.power[self.peak])

    @property
    def islr_db(self) -> float:
        main = self.main_lobe
        return decibels(self.power[~main].sum() / self.power[main].sum())
