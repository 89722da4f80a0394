"""Resolution from the maps alone: how much of the truth's contrast survives at each wavelength.

Fading and noise are uncorrelated with the truth, so they leave the cross-spectrum unbiased.
"""

from dataclasses import dataclass

import numpy as np

from pipelines.comparison.blocks import box_mean

_BINS_PER_OCTAVE, _OCTAVES = 4, 22
_LONGEST_M = 2e7
_LARGEST_ERROR = 0.1  # A bin whose standard error is larger says nothing.
_HANN_BINS = 3.8  # Neighbouring frequencies that a 2-D Hann window makes one sample of.
_WEDGE_COS = np.cos(np.radians(20))
_FEATHER = 9  # Pixels over which the edge of the seen area fades out.


@dataclass(frozen=True)
class Curve:
    """The transfer function, where it is known, from long wavelengths to short."""

    wavelength_m: np.ndarray
    transfer: np.ndarray
    resolution_m: float  # Half the wavelength at which it falls to a half; NaN if unknown.
    grid_limited: bool


class Transfer:
    """Spectra of a map and its truth, summed in bins of spatial frequency."""

    def __init__(self) -> None:
        # Samples, the truth's power, its moment in frequency, cross power, the map's power.
        self.sums = np.zeros((5, _BINS_PER_OCTAVE * _OCTAVES))
        self.nyquist = 0.0

    def merge(self, other: "Transfer") -> None:
        self.sums += other.sums
        self.nyquist = max(self.nyquist, other.nyquist)

    def add(
        self,
        found: np.ndarray,
        true: np.ndarray,
        per_metre: np.ndarray,
        look_deg: np.ndarray | None = None,
    ) -> None:
        """Add a block. With its look azimuths, only waves that run along the scan count."""
        valid = np.isfinite(found) & np.isfinite(true)
        if min(valid.shape) < 8 or not valid.any():
            return
        if np.ptp(true[valid]) <= 1e-4 * np.abs(true[valid]).max():
            return
        taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in valid.shape)).astype(np.float32)
        if not valid.all():
            # A sharp edge of coverage, which both maps share, would pass for fine detail.
            inland = box_mean((~valid).astype(np.float32), 2 * _FEATHER - 1) == 0
            taper *= box_mean(box_mean(inland.astype(np.float32), _FEATHER), _FEATHER)
        if not taper.any():
            return
        spectra = []
        for values in (found, true):
            values = np.where(valid, values, 0)
            spectra.append(np.fft.rfft2(taper * (values - (taper * values).sum() / taper.sum())))
        middle = divmod(int(taper.argmax()), taper.shape[1])
        (column_east, column_north), (row_east, row_north) = steps = per_metre[:, :, *middle]
        across, down = np.fft.rfftfreq(valid.shape[1]), np.fft.fftfreq(valid.shape[0])[:, None]
        east, north = (
            across * column_east + down * row_east,
            across * column_north + down * row_north,
        )
        frequency = np.sqrt(east**2 + north**2)
        nyquist = float(np.hypot(*steps.T).min()) / 2
        kept = (frequency > 1 / _LONGEST_M) & (frequency <= nyquist)
        if look_deg is not None:
            look_rad = np.radians(look_deg[middle])
            along = east * np.cos(look_rad) - north * np.sin(look_rad)
            kept &= np.abs(along) >= _WEDGE_COS * frequency
        self.nyquist = max(self.nyquist, nyquist)
        frequency, ours, theirs = frequency[kept], *(s[kept].astype(complex) for s in spectra)
        count = self.sums.shape[1]
        index = (np.log2(frequency * _LONGEST_M) * _BINS_PER_OCTAVE).astype(int)
        power, cross = np.abs(theirs) ** 2, (ours * theirs.conj()).real
        share = np.full(len(index), (taper > 0).mean())
        terms = share, power, power * frequency, cross, np.abs(ours) ** 2
        self.sums += [np.bincount(index, term, count)[:count] for term in terms]

    def curve(self, gain: float) -> Curve:
        """``gain`` is the map's mean over the truth's, which is no part of resolution."""
        samples, power, moment, cross, total = self.sums
        with np.errstate(all="ignore"):
            frequency, transfer = moment / power, cross / power / gain
            unexplained = np.maximum(total - cross**2 / power, 0)
            error = np.sqrt(unexplained / power * _HANN_BINS / (2 * samples)) / gain
        known = (samples >= _HANN_BINS) & (error < _LARGEST_ERROR)
        frequency, transfer = frequency[known], transfer[known]
        resolution_m, limited = np.nan, False
        below = np.flatnonzero(transfer < 0.5)
        if len(below):
            pair = [below[0], below[0] - 1]
            if below[0] and frequency[pair[0]] < 2.5 * frequency[pair[1]]:
                resolution_m = 0.5 / np.interp(0.5, transfer[pair], frequency[pair])
        elif len(frequency) and frequency[-1] > 0.8 * self.nyquist:
            resolution_m, limited = 0.5 / self.nyquist, True
        return Curve(1 / frequency, transfer, float(resolution_m), limited)
