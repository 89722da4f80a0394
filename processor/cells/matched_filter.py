"""The matched filter of range compression, and the tables that follow from its response.

χ(τ, f) is the filter's output for an echo that is τ late and f off in Doppler: the cross-ambiguity
function of the transmitted pulse and the reference. The tables are computed from their samples.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from scatsim.exceptions import InputError

CORRELATED_BINS = 32  # Range bins that are farther apart are taken as independent.

_NEAR_CELLS = 2.5  # |χ|² has all but 4% of its integral within this many resolution cells.
_NEAR_SHIFTS, _NEAR_FREQUENCIES = 128, 1024
_AMBIGUITY_OVERSAMPLING, _AMBIGUITY_DOPPLER_STEPS = 16, 32


class MatchedFilter:
    """Correlation with a reference, which is the pulse's replica under a window. It is unscaled.

    Parameters
    ----------
    pulse : complex, (sample,)
        The transmitted pulse, with unit peak amplitude.
    reference : complex, (sample,)
        What the echo is correlated with.
    rate_hz : float
        The sample rate.
    is_symmetric : bool
        Whether the reference weights both ends of the pulse alike. If it does not, the passband is
        off centre, and the sign of an echo's Doppler matters.

    Attributes
    ----------
    noise_gain : float
        Noise power after the filter over that before it, Σ|reference|².
    integral_s : float
        ∫|χ(τ, 0)|² dτ.
    overlap : (shift,)
        The Fourier transform of |χ|² over its value at 0 Hz, in steps of ``step_hz``. It is the
        share of the ground's range spectrum that two pulses have in common when their bands are so
        far apart, as a Doppler gradient in range makes them.
    correlation : (2, bins apart)
        The correlation between the amplitudes of two range bins, for signal and for noise.
    bins_per_look : float
        The number of range bins in one independent look.
    coupling_s_hz : float
        Range-Doppler coupling: how much earlier an echo peaks for each hertz of its Doppler. For a
        long chirp of rate K it is 1/K.
    passband_lead_s_hz : float
        Doppler moves one end of the chirp out of the passband, so what passes was sent earlier in
        the pulse, by this much for each hertz.
    passband_time_s : float
        How long after the pulse's middle the part that passes was sent, for no Doppler. It is 0
        for a symmetric reference.
    """

    def __init__(
        self, pulse: np.ndarray, reference: np.ndarray, rate_hz: float, is_symmetric: bool = True
    ) -> None:
        self.pulse, self.reference = pulse.astype(complex), reference.astype(complex)
        self.rate_hz = rate_hz
        self.noise_gain = float(np.sum(np.abs(self.reference) ** 2))

        size = 1 << (8 * len(pulse) + 8 * CORRELATED_BINS).bit_length()
        self.step_hz = rate_hz / size
        echo, response = np.fft.fft(self.pulse, size), np.fft.fft(self.reference, size).conj()
        output, self._echo_power = echo * response, np.abs(echo) ** 2
        signal, noise = np.abs(output) ** 2, np.abs(response) ** 2
        self.integral_s = float(signal.sum() / (size * rate_hz))
        self.overlap = _shifted_products(output, output)
        receding = _shifted_products(self._echo_power, noise)
        approaching = receding if is_symmetric else _shifted_products(noise, self._echo_power)
        self._passed = receding, approaching

        # A passband that is off centre turns the phase from bin to bin, which powers do not see.
        products = np.fft.ifft([signal, noise])
        lagged = products.real if is_symmetric else np.abs(products)
        self.correlation = lagged[:, : CORRELATED_BINS + 1] / lagged[:, :1]
        self.bins_per_look = float(np.sum((lagged[0] / lagged[0, 0]) ** 2))
        self._near_overlap = _near_overlap_table(output, self.bins_per_look, is_symmetric)

        # The coupling and the lead are slopes, measured over a Doppler of a hundredth of the band.
        steps = max(1, round(size / (100 * self.bins_per_look)))
        delay_s = np.fft.fftfreq(size, self.step_hz)

        def peak_s(shift: int) -> float:
            power = np.abs(np.fft.ifft(np.roll(echo, shift) * response)) ** 2
            return float(power @ delay_s / power.sum())

        earlier_s = -peak_s(steps) if is_symmetric else (peak_s(-steps) - peak_s(steps)) / 2
        self.coupling_s_hz = earlier_s / (steps * self.step_hz)
        timed = np.fft.fft(self.pulse * np.arange(len(pulse)) / rate_hz, size) * echo.conj()
        late_s, early_s = (
            np.roll(timed.real, shift) @ noise / (np.roll(self._echo_power, shift) @ noise)
            for shift in (-steps, steps)
        )
        self.passband_lead_s_hz = float((late_s - early_s) / (2 * steps * self.step_hz))
        middle_s = timed.real.sum() / self._echo_power.sum()
        self.passband_time_s = 0.0 if is_symmetric else float((late_s + early_s) / 2 - middle_s)

    def passed_share(self, doppler_hz: np.ndarray) -> np.ndarray:
        """∫|χ(τ, f)|² dτ over its value at f = 0: the power that Doppler leaves in the passband."""
        (receding, approaching), steps = self._passed, np.abs(doppler_hz) / self.step_hz
        share = _interpolate(receding, steps)
        if approaching is receding:
            return share
        return np.where(doppler_hz > 0, _interpolate(approaching, steps), share)

    def overlap_at(self, shift_hz: np.ndarray) -> np.ndarray:
        """``overlap``, interpolated to any shifts."""
        return _interpolate(self.overlap, np.abs(shift_hz) / self.step_hz)

    def near_overlap_at(self, shift_hz: np.ndarray) -> np.ndarray:
        """The overlap (..., bins apart) between two range bins that are a few cells apart."""
        return _interpolate(self._near_overlap, np.abs(shift_hz) * (_NEAR_SHIFTS / self.rate_hz))

    def ambiguity_power(self, delay_s: np.ndarray, doppler_hz: np.ndarray) -> np.ndarray:
        """|χ|² for echoes with some Dopplers, whose peaks lie ``delay_s`` after a range bin."""
        from scipy.ndimage import map_coordinates

        table = self._ambiguity_table
        row = (doppler_hz / self.rate_hz * 2 + 1) * _AMBIGUITY_DOPPLER_STEPS
        column = table.shape[1] // 2 - delay_s * (self.rate_hz * _AMBIGUITY_OVERSAMPLING)
        return map_coordinates(table, np.broadcast_arrays(row, column), order=1)

    @cached_property
    def _ambiguity_table(self) -> np.ndarray:
        """|χ|² (Doppler, delay from the peak), for Dopplers up to half the sample rate each way."""
        size = 1 << (3 * len(self.pulse)).bit_length()
        time_s = np.arange(len(self.pulse)) / self.rate_hz
        frequency_hz = np.fft.fftfreq(size, 1 / self.rate_hz)
        response, rows = np.fft.fft(self.reference, size).conj(), []
        for doppler_hz in np.linspace(-0.5, 0.5, 2 * _AMBIGUITY_DOPPLER_STEPS + 1) * self.rate_hz:
            echo = np.fft.fft(self.pulse * np.exp(2j * np.pi * doppler_hz * time_s), size)
            centring = np.exp(-2j * np.pi * frequency_hz * doppler_hz * self.coupling_s_hz)
            padded = np.zeros(size * _AMBIGUITY_OVERSAMPLING, complex)
            padded[np.r_[: size // 2, -size // 2 : 0]] = echo * response * centring
            output = np.fft.fftshift(np.fft.ifft(padded)) * _AMBIGUITY_OVERSAMPLING
            rows.append(np.square(np.abs(output), dtype=np.float32))
        return np.array(rows)

    @cached_property
    def partial_powers(self) -> np.ndarray:
        """The shares (3, sample + 1) of a cell's power that come from only some of its samples.

        The rows are the signal of the samples before each one, the signal of the samples from it
        on, and the noise of the samples before it.
        """
        length = len(self.reference)
        lagged, rows = np.fft.ifft(self._echo_power)[:length], []
        for reference, kernel in (self.reference, lagged), (self.reference[::-1], lagged.conj()):
            # Each further sample adds its own square, and twice its product with those before.
            earlier = np.fft.ifft(np.prod(np.fft.fft([reference, kernel], 2 * length), axis=0))
            rows.append((reference.conj() * (2 * earlier[:length] - kernel[0] * reference)).real)
        rows.append(np.abs(self.reference) ** 2)
        running = np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))
        running[1] = running[1, ::-1]
        return running / running[[0, 1, 2], [-1, 0, -1]][:, None]

    @cached_property
    def broadening(self) -> np.ndarray:
        """A table (2, cut): the signal that a cut chirp keeps, and how much deeper a cell gets."""
        lengths = np.unique(np.ceil(np.linspace(0.25, 1, 7) * len(self.reference)).astype(int))
        size = len(self._echo_power)
        cut = np.array([np.abs(np.fft.fft(self.reference[:n], size)) ** 2 for n in lengths])
        power = cut * self._echo_power
        bins_per_look = size * (power**2).sum(axis=1) / power.sum(axis=1) ** 2
        signal = np.maximum.accumulate(self.partial_powers[0, lengths])
        return np.stack([signal, bins_per_look / self.bins_per_look])


@lru_cache(maxsize=8)
def matched_filter(replica: bytes, nominal: bytes, window: bytes, rate_hz: float) -> MatchedFilter:
    """The filter for a raw file's replica. It is made once in each process.

    A replica with the envelope of the instrument's own pulse is taken as what was transmitted,
    whatever its phase. One that has been tapered or scaled serves as the reference alone, and the
    instrument's pulse is what was transmitted, so that X allows for the taper.

    Parameters
    ----------
    replica, nominal : bytes
        The complex64 samples of the file's replica, and of the pulse in the instrument's settings.
    window : bytes
        The float64 weights of the range window, one for each sample of the replica.
    rate_hz : float
        The sample rate.
    """
    given, pulse = (np.frombuffer(each, np.complex64) for each in (replica, nominal))
    weights = np.frombuffer(window)
    length = max(len(given), len(pulse))
    reference, given, pulse = (
        np.pad(each.astype(complex), (0, length - len(each)))
        for each in (given * weights, given, pulse)
    )
    norm = np.linalg.norm
    if norm(np.abs(given) - np.abs(pulse)) < 1e-3 * norm(pulse):
        return MatchedFilter(given, reference, rate_hz, np.allclose(weights, weights[::-1]))
    if not abs(np.vdot(given, pulse)) > 0.5 * norm(given) * norm(pulse):
        raise InputError(
            "replica_i, replica_q: are neither the instrument's pulse nor a tapered copy of it, "
            "so σ⁰ cannot be calibrated; restore them, and taper with range_window"
        )
    return MatchedFilter(pulse, reference / np.abs(given).max(), rate_hz, is_symmetric=False)


def _near_overlap_table(output: np.ndarray, bins_per_look: float, is_symmetric: bool) -> np.ndarray:
    """The transform (shift, bins apart) of χ(τ)·χ*(τ + d), from the spectrum of χ."""
    size = min(len(output), _NEAR_FREQUENCIES)
    bins = min(CORRELATED_BINS, math.ceil(_NEAR_CELLS * bins_per_look)) + 1
    padded = np.pad(np.fft.fftshift(output[:: len(output) // size]), size // 2)
    half_shift = np.arange(_NEAR_SHIFTS + 1)[:, None] * (size // (2 * _NEAR_SHIFTS))
    band = size // 2 + np.arange(size)
    products = padded[band + half_shift] * padded[band - half_shift].conj()
    # A window leaves some sweep in a short chirp's χ, which favours one sign of the shift. The
    # real part is the mean over both signs.
    lagged = np.fft.ifft(np.fft.ifftshift(products, axes=1).real)[:, :bins]
    table = lagged.real if is_symmetric else np.abs(lagged)
    return (table / table[0, 0]).astype(np.float32)


def _shifted_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Σ first(f + shift)·second*(f) for shifts from 0 to the sample rate, over its value at 0."""
    size = len(first)
    one, other = (np.fft.fft(np.fft.fftshift(each), 2 * size) for each in (first, second))
    products = np.fft.ifft(one * other.conj()).real[: size + 1]
    return (products / products[0]).astype(np.float32)


def _interpolate(table: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Interpolate linearly along the first axis of a table that ends in zero."""
    position = np.minimum(position, len(table) - 1.01).astype(np.float32)
    before = position.astype(np.intp)
    fraction = (position - np.floor(position)).reshape(position.shape + (1,) * (table.ndim - 1))
    low = table[before]
    return low + fraction * (table[before + 1] - low)
