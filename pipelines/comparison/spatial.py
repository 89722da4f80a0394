"""Metrics that relate pixels to each other: the resolution, and the correlation of errors."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from processor.maps.response import box_mean

BOX_SIDES = (2, 3, 5, 10, 20)  # The squares of pixels for which the gain of averaging is measured.

_LEAST_BOXES = 20  # With fewer that do not overlap, a deviation is uncertain by over 16%.

_BINS_PER_OCTAVE, _OCTAVES = 4, 22
_LONGEST_WAVELENGTH_M = 2e7
_LARGEST_STANDARD_ERROR = 0.1  # A bin of the transfer function that is less certain is dropped.
_HANN_BINS = 3.8  # A 2-D Hann window makes one independent sample of this many frequencies.
_ALONG_SCAN_COS = np.cos(np.radians(20))
_FADE_PIXELS = 9  # The edge of the covered area fades out over this many pixels.


@dataclass(frozen=True)
class TransferFunction:
    """The share of the truth's contrast that a map keeps, from long wavelengths to short."""

    wavelength_m: np.ndarray
    transfer: np.ndarray
    resolution_m: float  # Half the wavelength at which the transfer falls to 0.5, or NaN.
    grid_limited: bool  # Whether it is still above 0.5 at a wavelength of two pixels.


class CrossSpectrum:
    """The spectra of a map and its truth, summed in bins of spatial frequency.

    The transfer function is their cross-spectrum over the truth's power spectrum. Fading and noise
    are uncorrelated with the truth, so they do not bias it.
    """

    def __init__(self) -> None:
        # The rows are the number of samples, the truth's power, that power times the frequency,
        # the cross power and the map's power.
        self.sums = np.zeros((5, _BINS_PER_OCTAVE * _OCTAVES))
        self.nyquist_per_m = 0.0

    def merge(self, other: "CrossSpectrum") -> None:
        self.sums += other.sums
        self.nyquist_per_m = max(self.nyquist_per_m, other.nyquist_per_m)

    def add(
        self,
        retrieved: np.ndarray,
        true: np.ndarray,
        pixels_per_metre: np.ndarray,
        look_azimuth_deg: np.ndarray | None = None,
    ) -> None:
        """Add the spectra of one block.

        Parameters
        ----------
        retrieved, true : (y, x)
            Linear σ⁰, with NaN where there is none.
        pixels_per_metre : (column or row, east or north, y, x)
        look_azimuth_deg : (y, x), optional
            If given, only waves that run within 20° of the scan's direction count.
        """
        valid = np.isfinite(retrieved) & np.isfinite(true)
        if min(valid.shape) < 8 or not valid.any():
            return
        if np.ptp(true[valid]) <= 1e-4 * np.abs(true[valid]).max():
            return
        taper = _taper(valid)
        if not taper.any():
            return
        middle = divmod(int(taper.argmax()), taper.shape[1])
        (column_east, column_north), (row_east, row_north) = steps = pixels_per_metre[:, :, *middle]
        per_column, per_row = fft.rfftfreq(valid.shape[1]), fft.fftfreq(valid.shape[0])[:, None]
        east = per_column * column_east + per_row * row_east
        north = per_column * column_north + per_row * row_north
        frequency = np.sqrt(east**2 + north**2)
        nyquist_per_m = float(np.hypot(*steps.T).min()) / 2
        self.nyquist_per_m = max(self.nyquist_per_m, nyquist_per_m)
        kept = (frequency > 1 / _LONGEST_WAVELENGTH_M) & (frequency <= nyquist_per_m)
        if look_azimuth_deg is not None:
            azimuth_rad = np.radians(look_azimuth_deg[middle])
            along_scan = east * np.cos(azimuth_rad) - north * np.sin(azimuth_rad)
            kept &= np.abs(along_scan) >= _ALONG_SCAN_COS * frequency

        def spectrum(values: np.ndarray) -> np.ndarray:
            values = np.where(valid, values, 0)
            mean = (taper * values).sum() / taper.sum()
            return fft.rfft2(taper * (values - mean))[kept].astype(complex)

        of_map, of_truth, frequency = spectrum(retrieved), spectrum(true), frequency[kept]
        index = (np.log2(frequency * _LONGEST_WAVELENGTH_M) * _BINS_PER_OCTAVE).astype(int)
        power, cross = np.abs(of_truth) ** 2, (of_map * of_truth.conj()).real
        samples, bins = np.full(len(index), (taper > 0).mean()), self.sums.shape[1]
        terms = samples, power, power * frequency, cross, np.abs(of_map) ** 2
        self.sums += [np.bincount(index, term, bins)[:bins] for term in terms]

    def transfer_function(self, gain: float) -> TransferFunction:
        """Return it divided by ``gain``, the map's mean over the truth's."""
        samples, power, moment, cross, map_power = self.sums
        with np.errstate(all="ignore"):
            frequency, transfer = moment / power, cross / power / gain
            unexplained = np.maximum(map_power - cross**2 / power, 0)
            error = np.sqrt(unexplained / power * _HANN_BINS / (2 * samples)) / gain
        known = (samples >= _HANN_BINS) & (error < _LARGEST_STANDARD_ERROR)
        frequency, transfer = frequency[known], transfer[known]
        resolution_m, grid_limited = np.nan, False
        below = np.flatnonzero(transfer < 0.5)
        if len(below):
            pair = [below[0], below[0] - 1]
            if below[0] and frequency[pair[0]] < 2.5 * frequency[pair[1]]:
                resolution_m = 0.5 / np.interp(0.5, transfer[pair], frequency[pair])
        elif len(frequency) and frequency[-1] > 0.8 * self.nyquist_per_m:
            resolution_m, grid_limited = 0.5 / self.nyquist_per_m, True
        return TransferFunction(1 / frequency, transfer, float(resolution_m), grid_limited)


def _taper(valid: np.ndarray) -> np.ndarray:
    """Return a Hann window over a block, which also fades to zero where there is no data."""
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in valid.shape)).astype(np.float32)
    if valid.all():
        return taper
    # A sharp edge of coverage, which the map and the truth share, would pass for fine detail.
    inside = ndimage.minimum_filter(valid, 2 * _FADE_PIXELS - 1, mode="nearest")
    return taper * box_mean(box_mean(inside.astype(np.float32), _FADE_PIXELS), _FADE_PIXELS)


class ErrorCorrelation:
    """How far neighbouring pixels share their errors, and so what averaging them gains."""

    def __init__(self) -> None:
        # The count, total and squares of single pixels, and then of the means over each box.
        self.boxes = np.zeros((1 + len(BOX_SIDES), 3))
        # The count, total, squares and product of neighbours along x, along y and diagonally.
        self.pairs = np.zeros((3, 4))

    def merge(self, other: "ErrorCorrelation") -> None:
        self.boxes += other.boxes
        self.pairs += other.pairs

    def add(self, errors: np.ndarray) -> None:
        """Add a block (y, x) of errors over their predicted deviations. NaN does not count."""
        known = np.isfinite(errors)
        filled = np.where(known, errors, 0)
        for sums, side in zip(self.boxes, (1, *BOX_SIDES), strict=True):
            complete = ndimage.minimum_filter(known, side, mode="constant")
            means = ndimage.uniform_filter(filled, side, mode="constant")[complete]
            sums += means.size, means.sum(), (means**2).sum()
        for direction, one, other in (
            (0, errors[:, 1:], errors[:, :-1]),
            (1, errors[1:], errors[:-1]),
            (2, errors[1:, 1:], errors[:-1, :-1]),
            (2, errors[1:, :-1], errors[:-1, 1:]),
        ):
            both = np.isfinite(one + other)
            a, b = one[both], other[both]
            moments = a.size, (a + b).sum() / 2, (a**2 + b**2).sum() / 2, (a * b).sum()
            self.pairs[direction] += moments

    def coefficients(self) -> np.ndarray:
        """Return the correlation of adjacent pixels along x, along y and diagonally."""
        count, total, squares, product = self.pairs.T
        with np.errstate(all="ignore"):
            correlation = (product - total**2 / count) / (squares - total**2 / count)
        return np.where((count >= _LEAST_BOXES) & np.isfinite(correlation), correlation, np.nan)

    def box_factors(self) -> np.ndarray:
        """Return the deviation of the mean over each of ``BOX_SIDES``, over that of one pixel."""
        count, total, squares = self.boxes.T
        with np.errstate(all="ignore"):
            variance = squares / count - (total / count) ** 2
            factors = np.sqrt(variance[1:] / variance[0])
        enough = count[1:] >= _LEAST_BOXES * np.square(BOX_SIDES)
        return np.where(enough & np.isfinite(factors), factors, np.nan)
