"""The attenuation of gas and rain, and the echo of rain."""

import math

import numpy as np

from scatsim.geometry.earth import LIGHT_SPEED_M_S

NEPERS_PER_DB = math.log(10) / 10  # Of power.
Z_EXPONENT = 1.6
RAYLEIGH_TOP_HZ = 20e9  # Above this the larger drops are no longer small.
OXYGEN_BAND_HZ = (50e9, 70e9)
RAIN_HEIGHT_M = 4e3  # A usual height of the freezing level.

# ITU-R P.676-12, Annex 1, summed line by line through the standard atmosphere with 7.5 g/m³ of
# vapour at the ground, by the itur package: GHz, and one-way dB to the zenith.
_GAS = np.array(
    """
    0.1 0.0037   0.2 0.0094   0.4 0.0193   0.7 0.0276   1 0.0314     1.26 0.0331  2 0.0355
    3 0.0370     5.255 0.0400 8 0.0455     10 0.0515    13.402 0.0682 15 0.0816   17 0.1113
    18 0.1377    19 0.1804    20 0.2526    21 0.3699    21.6 0.4560  22.235 0.5221 23 0.4981
    24 0.4041    25 0.3273    26 0.2795    28 0.2381    30 0.2319    33 0.2525    35.75 0.2924
    40 0.3988    43 0.5296    46 0.7603    48 1.037     50 1.565     51 2.095     52 3.190
    53 5.871     54 12.67     55 27.88     56 59.65     58 122.6     60 155.1     62 140.6
    64 49.16     65 22.43     66 10.25     67 5.227     68 3.229     70 1.886     73 1.247
    76 0.9893    80 0.8435    85 0.7879    90 0.7952    94 0.8274    100 0.9119
    """.split(),  # noqa: SIM905
    float,
).reshape(-1, 2)

# ITU-R P.838-3, tables 1 to 4, for H and then V. Each is a sum of Gaussians in log₁₀ GHz, given as
# height, centre and width, on a line, given as slope and intercept.
_LOG_K = (
    (
        (-5.33980, -0.35351, -0.23789, -0.94158),
        (-0.10008, 1.26970, 0.86036, 0.64552),
        (1.13098, 0.45400, 0.15354, 0.16817),
        (-0.18961, 0.71147),
    ),
    (
        (-3.80595, -3.44965, -0.39902, 0.50167),
        (0.56934, -0.22911, 0.73042, 1.07319),
        (0.81061, 0.51059, 0.11899, 0.27195),
        (-0.16398, 0.63297),
    ),
)
_ALPHA = (
    (
        (-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
        (1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
        (-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
        (0.67849, -1.95537),
    ),
    (
        (-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
        (2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
        (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
        (-0.053739, 0.83433),
    ),
)
_WATER_K2 = 0.93  # The dielectric factor |K|².


def gas_zenith_db(frequency_hz: float) -> float:
    """The one-way zenith loss in oxygen and water vapour, in dB (ITU-R P.676-12).

    The table is interpolated linearly in the logarithms of frequency and loss. Within
    ``OXYGEN_BAND_HZ`` it is too coarse to follow the single lines of oxygen.
    """
    return math.exp(np.interp(math.log(frequency_hz / 1e9), *np.log(_GAS.T)))


def rain_coefficients(
    frequency_hz: float, polarization: str, incidence_rad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of rain's one-way loss, which is k·R^α dB/km at a rate R in mm/h.

    They follow equations 2 to 5 of ITU-R P.838-3.

    Parameters
    ----------
    frequency_hz : float
        Carrier frequency.
    polarization : str
        The polarisations of the paths down and up, such as "VV".
    incidence_rad : array
        Incidence angle.

    Returns
    -------
    k, alpha : arrays in the shape of ``incidence_rad``
    """
    log_ghz = math.log10(frequency_hz / 1e9)
    k_h, k_v = (10 ** _gaussians_on_line(terms, log_ghz) for terms in _LOG_K)
    alpha_h, alpha_v = (_gaussians_on_line(terms, log_ghz) for terms in _ALPHA)
    # The recommendation's cos 2τ, averaged over the paths down and up.
    tilt = (polarization.count("H") - polarization.count("V")) / 2
    share_h = (1 + tilt * np.sin(incidence_rad) ** 2) / 2
    k = k_h * share_h + k_v * (1 - share_h)
    return k, (k_h * alpha_h * share_h + k_v * alpha_v * (1 - share_h)) / k


def rain_extinction_per_m(
    frequency_hz: float, polarization: str, incidence_rad: np.ndarray, rate_mm_h: np.ndarray
) -> np.ndarray:
    """Rain's extinction coefficient κ: power falls as exp(−κ·distance) along one path."""
    k, alpha = rain_coefficients(frequency_hz, polarization, incidence_rad)
    return NEPERS_PER_DB / 1e3 * k * rate_mm_h**alpha


def rain_reflectivity(frequency_hz: float, rate_mm_h: np.ndarray | float) -> np.ndarray | float:
    """Rain's cross-section per volume, in 1/m.

    Rayleigh's law gives η = π⁵·|K|²·Z/λ⁴, and Marshall and Palmer's gives Z = 200·R^1.6 mm⁶/m³.
    """
    per_z = math.pi**5 * _WATER_K2 * (frequency_hz / LIGHT_SPEED_M_S) ** 4 * 1e-18
    return per_z * 200 * rate_mm_h**Z_EXPONENT


def uniform_rain(
    frequency_hz: float,
    polarization: str,
    incidence_rad: np.ndarray,
    rate_mm_h: np.ndarray,
    height_m: float = RAIN_HEIGHT_M,
) -> tuple[np.ndarray, np.ndarray]:
    """What a wide, even layer of rain does to σ⁰, which becomes T·σ⁰ + σ_rain.

    With the two-way optical depth τ = 2·κ·H/cos θ, T = exp(−τ) and σ_rain = η·H·(1 − T)/τ.

    Parameters
    ----------
    frequency_hz, polarization, incidence_rad
        As for ``rain_coefficients``.
    rate_mm_h : array
        Rain rate, above zero. It is broadcast against the incidence.
    height_m : float
        The height H of the top of the rain.

    Returns
    -------
    transmission, rain_sigma0 : arrays
        T and σ_rain, both linear.
    """
    extinction = rain_extinction_per_m(frequency_hz, polarization, incidence_rad, rate_mm_h)
    depth = 2 * extinction * height_m / path_cosine(incidence_rad)
    column = rain_reflectivity(frequency_hz, rate_mm_h) * height_m
    return np.exp(-depth), column * -np.expm1(-depth) / depth


def path_cosine(incidence_rad: np.ndarray) -> np.ndarray:
    """cos θ, kept above 0.05 because a path to the horizon through flat layers has no end."""
    return np.maximum(np.cos(incidence_rad), 0.05)


def _gaussians_on_line(terms: tuple[tuple[float, ...], ...], x: float) -> float:
    *gaussians, (slope, intercept) = terms
    bumps = (a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in zip(*gaussians, strict=True))
    return sum(bumps) + slope * x + intercept
