"""How well pulse pairs measure the ground's radial velocity.

With the platform's phase removed, a range cell's echo has the correlation

    r(m) = S·ρ^(m²) + N·δ(m)

between pulses that are m apart, for signal and noise powers S and N and a coherence ρ. The echo is
Gaussian, so two pairs that are m apart have these covariances (Zrnić 1977):

    imaginary part of z[n+1]·z*[n]:   (r(m)² − r(m+1)·r(m−1))/2
    mean power of the two pulses:     (2·r(m)² + r(m+1)² + r(m−1)²)/4

The first is the noise of the phase. The second is that of the correction for a slope of σ⁰.
``PairCovariances`` sums both over a pixel's pairs. The processor uses it with what it has measured,
and ``predict_velocity`` with what a design would measure. docs/theory/currents.md has the method.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scatsim.acquisition.timeline import ELEVATION_OVERLAP, bursts_per_bri, dwell_stride
from scatsim.backscatter import wave_doppler
from scatsim.exceptions import InputError
from scatsim.instrument.antenna import AZIMUTH, ELEVATION, TWO_WAY_HALF_POWER_U, Beam
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.limits import MOST_PULSES

LEAST_COHERENCE = 0.05  # Pairs that the beam alone leaves less coherent than this are not used.
LARGEST_PHASE_ERROR_RAD = 0.5  # Beyond this the phase wraps too often for its variance to hold.

# A design's figures are for one look at a pixel of this size, over a sea with this wind. Its
# headline figures are for this scan angle, which is half way from the track to the swath's edge.
DESIGN_PIXEL_M, DESIGN_WIND_M_S, DESIGN_SCAN_RAD = 5000.0, 7.0, math.pi / 6

_RANDOM_PHASE_RAD = math.pi / math.sqrt(3)  # The error of a phase that says nothing.
_MOST_BURSTS_APART = 64
_CHORDS = np.geomspace(0.01, 1e4, 73)  # The lengths of a pixel along the scan, in strips.
_DECAYS = np.geomspace(1e-5, 5, 96)  # −ln ρ.
_LONGEST_LAG = 1000  # In PRIs. Even the least of those decays leaves no correlation there.


def used_pairs(instrument: Instrument) -> range:
    """The pairs that are taken from each dwell, each numbered by its first pulse.

    Dwells that overlap share pairs. Each then keeps those in its middle, so that none counts twice.
    """
    count = available = instrument.pulse_count - 1
    if instrument.timing == "continuous":
        count = min(available, dwell_stride(instrument))
    first = (available - count) // 2
    return range(first, first + count)


def why_no_pairs(instrument: Instrument) -> str | None:
    """The reason why an instrument cannot measure velocities, or None if it can."""
    if instrument.pulse_count < 2:
        return (
            "each of its bursts is a single pulse, which has no partner; set burst_length_ms to at "
            "least two PRIs, with a prf_hz above the footprint's spread of Doppler"
        )
    # A beam that works only beside the track, where its Doppler spread vanishes, is of no use.
    coherence = max(beam_coherence(instrument, b, math.pi / 12)[0] for b in instrument.beams)
    if coherence < LEAST_COHERENCE:
        spread_hz = min(Sizing(instrument, beam).doppler_spread_hz for beam in instrument.beams)
        return (
            f"successive pulses have a coherence under {LEAST_COHERENCE} over three quarters of "
            f"its swath, since the footprint spans {spread_hz:.0f} Hz of Doppler and the PRF is "
            f"{instrument.prf_hz:.0f} Hz; raise prf_hz, or narrow the beam in azimuth"
        )
    return None


def check_pulse_pairs(instrument: Instrument) -> None:
    """Refuse an instrument that has no usable pulse pairs."""
    if reason := why_no_pairs(instrument):
        raise InputError(
            f"{instrument.name} cannot measure velocities, because {reason}. The instruments ku "
            "and ka-doppler can."
        )


@dataclass(frozen=True)
class PairCovariances:
    """Tables of the variance of a weighted sum of bursts' mean pairs, for one range cell.

    Each is (3, chord, decay), and is the variance over the sum of the squared weights. Its three
    terms multiply S², S·N and N². A pixel weights a burst's product by the part of the burst's
    strip that it holds, and its power by the slope of that weight along the scan.
    """

    product: np.ndarray
    slope: np.ndarray
    highest_coherence: float  # What the scan alone leaves, by moving the beam between two pulses.

    @classmethod
    def of(cls, instrument: Instrument, beam: Beam) -> "PairCovariances":
        highest = float(beam_coherence(instrument, beam, 0.0)[0])
        stride = round(_bri_s(instrument, beam) * instrument.prf_hz)
        return cls(*_covariance_tables(len(used_pairs(instrument)), stride), highest)

    def terms(self, coherence: ArrayLike, chord: ArrayLike) -> tuple[np.ndarray, ...]:
        """Look up the tables.

        Parameters
        ----------
        coherence
            ρ, without noise.
        chord
            The pixel's length along the scan, over that of one burst's strip.

        Returns
        -------
        product, slope, wide : (3, ...)
            The last is ``product`` for a region that is many strips long.
        """
        from scipy.ndimage import map_coordinates

        decay = -np.log(np.clip(coherence, 1e-9, min(self.highest_coherence, 1 - 1e-9)))
        row, column = np.broadcast_arrays(_index(chord, _CHORDS), _index(decay, _DECAYS))

        def at(tables: np.ndarray, rows: np.ndarray) -> np.ndarray:
            places = [rows.ravel(), column.ravel()]
            found = [map_coordinates(each, places, order=1, mode="nearest") for each in tables]
            return np.reshape(found, (3, *row.shape))

        widest = np.full(row.shape, len(_CHORDS) - 1.0)
        return at(self.product, row), at(self.slope, row), at(self.product, widest)


def _index(values: ArrayLike, steps: np.ndarray) -> np.ndarray:
    return np.interp(np.log(values), np.log(steps), np.arange(len(steps)))


def _bri_s(instrument: Instrument, beam: Beam) -> float:
    """The BRI that the timeline uses, at the nominal altitude."""
    if instrument.timing == "continuous":
        return dwell_stride(instrument) / instrument.prf_hz
    busy_s = instrument.dwell_s + beam.sight.round_trip_s * (instrument.timing == "interleaved")
    return max(instrument.bri_ms * 1e-3, bursts_per_bri(instrument) * busy_s)


def _weight_products(chord: np.ndarray, apart: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """The mean sums of products of the weights of bursts ``apart``, and of their slopes.

    A weight is a box ``chord`` long convolved with one of unit length. So its autocorrelation is
    the second difference of |x|³/12 over the one length, and then over the other.
    """

    def weights(x: np.ndarray | int) -> np.ndarray:
        steps = ((-1, 1), (0, -2), (1, 1))
        return np.sum(
            [p * q * np.abs(x + i + j * chord) ** 3 / 12 for i, p in steps for j, q in steps], 0
        )

    return weights(apart), 2 * weights(apart) - weights(apart - 1) - weights(apart + 1)


@lru_cache(maxsize=64)
def _covariance_tables(pairs: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The tables of ``PairCovariances``, for bursts of some pairs, ``stride`` PRIs apart."""
    from scipy.sparse import csr_array

    apart = np.arange(-_MOST_BURSTS_APART, _MOST_BURSTS_APART + 1)
    within = np.arange(1 - pairs, pairs)
    lag = np.minimum(np.abs(apart[:, None] * stride + within), _LONGEST_LAG)
    decay, lags = _DECAYS[:, None], np.arange(lag.max() + 1)
    # (bursts apart, lag): the share of two bursts' pairs of pairs that lie at each lag.
    shares = np.array([np.bincount(each, pairs - np.abs(within), len(lags)) for each in lag])
    shares = csr_array(shares / pairs**2)
    before, at, after = (np.exp(-decay * (lags + step) ** 2) for step in (-1, 0, 1))
    is_same, is_next = (np.broadcast_to(lags == m, at.shape) for m in (0, 1))
    product = [(at**2 - before * after) / 2, is_same - is_next * after / 2, is_same / 2]
    power = [
        (2 * at**2 + before**2 + after**2) / 4,
        is_same + is_next / 2,
        is_same / 2 + is_next / 4,
    ]
    tables = []
    for terms, weights in zip(
        (product, power), _weight_products(_CHORDS[:, None], apart), strict=True
    ):
        by_burst = np.array([shares @ term.T for term in terms])
        relative = weights / weights[:, _MOST_BURSTS_APART, None]
        tables.append(np.einsum("cb,tbd->tcd", relative, by_burst))
    return tables[0], tables[1]


def phase_error_rad(variance: np.ndarray) -> np.ndarray:
    """The standard deviation for a small-error variance, up to that of a random phase."""
    return np.fmin(np.sqrt(variance), _RANDOM_PHASE_RAD)


def beam_coherence(
    instrument: Instrument, beam: Beam, scan_rad: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """What the beam does to a pair of pulses from still ground.

    With two-way amplitudes g₁ and g₂ along the scan, and Doppler that turns the phase by k per
    metre in one PRI, the pair's mean product is C = ∫g₁·g₂·exp(jkx) dx.

    Parameters
    ----------
    scan_rad : any shape
        The scan angle from straight ahead.

    Returns
    -------
    coherence : shape of ``scan_rad``
        |C| over the power of one pulse.
    sensitivity_m : shape of ``scan_rad``
        The false phase in radians for each unit of ∂ln σ⁰/∂x. For a Gaussian beam of rms width σₓ
        it is k·σₓ².
    """
    sines, coherence, sensitivity_m, _ = _beam_table(instrument, beam)
    sine = np.abs(np.sin(scan_rad))
    return np.interp(sine, sines, coherence), np.interp(sine, sines, sensitivity_m)


@lru_cache(maxsize=64)
def _beam_table(instrument: Instrument, beam: Beam) -> tuple[np.ndarray, ...]:
    """Sines of the scan angle, ``beam_coherence`` at those, and ∫g² dx."""
    sizing, width_m = Sizing(instrument, beam), beam.azimuth_footprint_m
    offset = np.linspace(-4, 4, 129)  # In two-way beamwidths.

    def gain(shift: float) -> np.ndarray:
        sides = (offset + shift + side * sizing.steered_separation / 2 for side in (1, -1))
        transmit, receive = (beam.pattern.cut(AZIMUTH, 2 * TWO_WAY_HALF_POWER_U * x) for x in sides)
        return transmit * receive

    step = sizing.footprint_speed_m_s / instrument.prf_hz / width_m
    both, power = gain(-step / 2) * gain(step / 2), np.sum(gain(0) ** 2)
    side_rad = 2 * math.pi * width_m / (sizing.ground_per_doppler_m_hz * instrument.prf_hz)
    # Beyond 30 radians across the footprint there is no coherence, and the samples would alias.
    sines = np.linspace(0, min(1, 30 / side_rad), 65)
    phasors = np.exp(1j * side_rad * np.outer(sines, offset))
    product = (phasors * both).sum(axis=1) + 1e-12
    moment = (phasors * (both * offset * width_m)).sum(axis=1)
    equivalent_m = power * (offset[1] - offset[0]) * width_m
    return sines, np.abs(product) / power, np.abs((moment / product).imag), equivalent_m


class VelocityPrediction(NamedTuple):
    """What one look at one pixel would give. The first three are variables of a map."""

    coherence: np.ndarray  # With the noise in it.
    error_m_s: np.ndarray  # Of the horizontal radial velocity. It is NaN where no pair is usable.
    correlated_pixels: np.ndarray
    is_incoherent: np.ndarray


def predict_velocity(
    instrument: Instrument,
    beam: Beam,
    scan_rad: ArrayLike,
    sigma0: ArrayLike,
    coherence_time_s: ArrayLike,
    pixel_m: float,
    sweeps: ArrayLike | None = None,
    range_looks_factor: float = 1.0,
) -> VelocityPrediction:
    """Predict one look's coherence and velocity error over even ground, from the design alone.

    The error is λ·σ_φ/(4π·PRI·sin θ_inc), where σ_φ² follows from the top of this module. It
    includes the noise of the correction for a slope of σ⁰. The arrays broadcast together.

    Parameters
    ----------
    instrument, beam
        The radar, which must have usable pairs, and the beam that stands for its channel.
    scan_rad
        The scan angle from straight ahead.
    sigma0
        The ground's linear σ⁰. Infinity stands for no noise.
    coherence_time_s
        T, where the ground's own motion leaves a correlation of exp(−t²/T²). It may be infinite.
    pixel_m
        The side of a pixel.
    sweeps : optional
        How many times that look's usable footprints cover the pixel. The default is the mean.
    range_looks_factor
        The factor by which a range window raises the variance of a mean over many cells.
    """
    sizing, pri_s = Sizing(instrument, beam), 1 / instrument.prf_hz
    still, sensitivity_m = beam_coherence(instrument, beam, scan_rad)
    # Looking along the track, Doppler changes with range, and parts the two pulses' bands.
    shift_hz = sizing.chirp_coupling * instrument.pulse.chirp_rate_hz_s * pri_s
    overlap = np.maximum(
        1 - shift_hz * np.abs(np.cos(scan_rad)) / instrument.pulse.bandwidth_hz, 0.01
    )
    coherence = still * overlap * np.exp(-((pri_s / np.asarray(coherence_time_s, float)) ** 2))
    coherence = np.maximum(coherence, 1e-9)

    # Range cells are weighted by the beam's gain G in elevation, and their noise goes as 1/G.
    half_u = instrument.usable_elevation * ELEVATION_OVERLAP * TWO_WAY_HALF_POWER_U
    gain = beam.pattern.cut(ELEVATION, half_u * (np.arange(16) - 7.5) / 8) ** 4
    gain_squared = np.mean(gain**2) / gain.mean() ** 2
    noise = _pulse_nesz(sizing) / gain.mean() / np.maximum(sigma0, 1e-30)

    def variance(terms: np.ndarray) -> np.ndarray:
        return terms[0] * gain_squared + terms[1] * noise + terms[2] * noise**2

    strip_m = sizing.footprint_speed_m_s * _bri_s(instrument, beam)
    chord = pixel_m / strip_m
    product, slope, wide = PairCovariances.of(instrument, beam).terms(
        coherence / np.sqrt(overlap), chord
    )
    weights, slopes = (each / chord**2 for each in _weight_products(np.asarray(chord), 0))
    cell_m = sizing.elevation_resolution_m * range_looks_factor
    looks = math.hypot(pixel_m / cell_m, 1)
    phase_variance = weights * variance(product) / coherence**2
    phase_variance += slopes * variance(slope) * (sensitivity_m / strip_m) ** 2
    sweeps = mean_sweeps(instrument, beam, scan_rad) if sweeps is None else sweeps
    error_rad = phase_error_rad(phase_variance / (looks * np.maximum(sweeps, 1e-9)))
    wide_variance = variance(wide) / coherence**2 / chord * looks * cell_m / pixel_m

    rad_per_m_s = 4 * math.pi * pri_s * math.sin(beam.sight.incidence_rad) / instrument.wavelength_m
    error_m_s = np.where(still * overlap < LEAST_COHERENCE, np.nan, error_rad / rad_per_m_s)
    return VelocityPrediction(
        *np.broadcast_arrays(
            coherence / (1 + noise),
            error_m_s,
            wide_variance / phase_variance,
            error_rad > LARGEST_PHASE_ERROR_RAD,
        )
    )


def velocity_figures(
    instrument: Instrument,
    sigma0_db: float,
    scan_rad: float = DESIGN_SCAN_RAD,
    range_looks_factor: float = 1.0,
) -> dict[str, float | None]:
    """A design's ``coherence`` and ``radial_velocity_error_m_s``, or None where it has no pairs."""
    coherence = error_m_s = None
    if instrument.pulse_count <= MOST_PULSES and not why_no_pairs(instrument):
        time_s = wave_doppler.coherence_time_s(DESIGN_WIND_M_S, instrument.wavelength_m)
        sea = scan_rad, 10 ** (sigma0_db / 10), time_s, DESIGN_PIXEL_M
        found = predict_velocity(
            instrument, nominal_beam(instrument), *sea, range_looks_factor=range_looks_factor
        )
        coherence = float(found.coherence)
        error_m_s = float(found.error_m_s) if np.isfinite(found.error_m_s) else None
    return {"coherence": coherence, "radial_velocity_error_m_s": error_m_s}


def mean_sweeps(instrument: Instrument, beam: Beam, scan_rad: ArrayLike) -> np.ndarray:
    """How many times one look's footprints cover a point, on average, at a scan angle α.

    In one rotation the scan circle moves v_g·T·cos α across itself. At the swath's edge it moves
    along itself, and the limit is the time for which a point stays within the beams' ring.
    """
    sizing = Sizing(instrument, beam)
    ring_m = sizing.channel_beams * sizing.footprint_elevation_m * ELEVATION_OVERLAP
    cosine = np.maximum(np.abs(np.cos(scan_rad)), math.sqrt(ring_m / beam.sight.ground_range_m))
    return ring_m / (beam.sight.ground_speed_m_s * instrument.rotation_s * cosine)


def _pulse_nesz(sizing: Sizing) -> float:
    """The σ⁰ whose echo equals the noise in one range cell of one pulse, on boresight."""
    instrument, beam = sizing.instrument, sizing.beam
    cell_m2 = sizing.elevation_resolution_m * _beam_table(instrument, beam)[3]
    echo_w = instrument.radar_constant(beam) * cell_m2 / beam.sight.slant_range_m**4
    return float(instrument.noise_density_w_hz / (echo_w * instrument.pulse.length_s))
