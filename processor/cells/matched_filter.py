"""What follows from the pulse replica: the matched filter and its response in range."""

from functools import lru_cache

import numpy as np

from scatsim.instrument.antenna import TWO_WAY_HALF_POWER_U

_CORRELATED_BINS = 32


class MatchedFilter:
    """Correlation with the replica, unnormalised."""

    def __init__(self, replica: np.ndarray, rate_hz: float) -> None:
        self.replica, self.rate_hz = replica.astype(complex), rate_hz
        self.noise_gain = float(np.sum(np.abs(self.replica) ** 2))
        size = 1 << (4 * len(replica) + 2 * _CORRELATED_BINS).bit_length()
        self._power = np.abs(np.fft.fft(self.replica, size)) ** 2
        overlap = np.fft.fftshift(np.fft.ifft(np.abs(np.fft.fft(self._power)) ** 2).real)
        self._overlap_s = overlap / (size * rate_hz)
        self._shift_hz = (np.arange(size) - size // 2) * rate_hz / size
        self.spectrum = lru_cache(maxsize=8)(self._spectrum)
        self.leakage = lru_cache(maxsize=256)(self._leakage)
        self.correlation = lru_cache(maxsize=8)(self._correlation)

    def _spectrum(self, length: int) -> np.ndarray:
        """The filter for an FFT of this length, with the inverse's 1/length in it."""
        return (np.conj(np.fft.fft(self.replica, length)) / length).astype(np.complex64)

    def response_integral_s(self, doppler_hz: np.ndarray) -> np.ndarray:
        """∫|χ(τ, f)|² dτ. Doppler moves part of the echo's band out of the filter."""
        return np.interp(doppler_hz, self._shift_hz, self._overlap_s)

    def _leakage(self, bins: int, beamwidths: float, nodes: tuple[float, ...]) -> np.ndarray:
        """How range sidelobes change a bin's power by reaching into other antenna gains.

        ``bins`` span ``beamwidths``, and ``nodes`` run from −1 to 1 across them.
        """
        response = np.fft.fftshift(np.abs(np.fft.ifft(self._power)) ** 2)
        lag = (np.arange(len(response)) - len(response) // 2) * 2 / bins

        def gain(position: np.ndarray) -> np.ndarray:
            # The first term of ln (2·J1(u)/u)⁴. A correction to a correction needs no more.
            return np.exp(-((position * beamwidths * TWO_WAY_HALF_POWER_U) ** 2) / 2)

        at = np.array(nodes)
        return gain(at[:, None] + lag) @ response / (gain(at) * response.sum())

    def _correlation(self, group: int) -> np.ndarray:
        """(3, lag): covariance of power between rows that each average ``group`` bins.

        The three terms are those of (29): signal, signal with noise, and noise.
        """
        signal, noise = (np.fft.ifft(spectrum).real for spectrum in (self._power**2, self._power))
        signal, noise = signal / signal[0], noise / noise[0]
        terms = np.stack([signal**2, signal * noise, noise**2])
        within = np.arange(1 - group, group)
        lags = np.abs(np.arange(_CORRELATED_BINS // group + 2)[:, None] * group + within)
        terms = np.pad(terms[:, : _CORRELATED_BINS + 1], ((0, 0), (0, lags.max())))
        return terms[:, lags] @ ((group - np.abs(within)) / group**2)


@lru_cache(maxsize=8)
def matched_filter(replica: bytes, rate_hz: float) -> MatchedFilter:
    """The filter for a complex64 replica, made once in each process."""
    return MatchedFilter(np.frombuffer(replica, np.complex64), rate_hz)
