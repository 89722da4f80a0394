"""The limits that refuse a run or make it warn.

To add one, write a function that yields its ``Constraint``, and list it in ``SOLVED``. Then
``design``, every run, the advice and the solver all take it in.

A limit's levers are the settings that may cure it, the most welcome first: ``+key`` to raise one,
``-key`` to lower it, or ``key=value``. If the first lever is ``-pulse_length_us``, the solver
meets the limit by shortening the pulse in the ratio of the limit to the value.
"""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scatsim.acquisition.timeline import ELEVATION_OVERLAP, burst_length_s, bursts_per_bri
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import ELEVATION
from scatsim.instrument.model import Instrument
from scatsim.sizing.constraints import Constraint, Limit
from scatsim.sizing.equations import Sizing, ambiguity_ratios, decibels
from scatsim.sizing.timing import OrbitTiming, kept_widths, nadir_echo, received_fraction

_Check = Callable[[OrbitTiming], Iterator[Constraint]]

MOST_PULSES = 512
MOST_PATCHES = 5_000_000
MOST_SAMPLES = 1_000_000
LEAST_RANGE_CELLS = 4
WIDEST_SEPARATION = 2.0
# At a coupling of 1 the footprint compresses into one delay. Up to this, calibration is in 0.02 dB.
MOST_COUPLING = 0.7
# The separation at which scanning, (14), costs about half the echo's power.
HALF_POWER_SEPARATION = 0.92
# No ground comes near this, and a little past it the products' 32-bit variances overflow.
HIGHEST_NESZ_DB = 100.0

_NARROWER = "+antenna_diameter_m -elevation_beamwidth_deg -azimuth_beamwidth_deg"
_WIDER = "-antenna_diameter_m +azimuth_beamwidth_deg"
_SCHEMES = "timing=burst timing=continuous timing=interleaved beams_alternate=false"
_AGAINST_ECLIPSE = (
    "-slice_km -pulse_length_us -burst_length_ms +bri_ms -bri_ms -prf_hz +prf_hz "
    f"trim_timing=true {_SCHEMES} {_NARROWER}"
)
_STEER = f"receive_steering=true -spin_rpm +beam_count {_WIDER}"
_AGAINST_DOPPLER = f"+prf_hz receive_steering=true -bri_ms -burst_length_ms {_NARROWER}"
_AGAINST_RANGE = f"-prf_hz -usable_elevation -slice_km {_NARROWER}"

RECEIVED = Limit(
    "echo heard",
    "22, 25",
    "%",
    "error",
    "echoes return while the radar transmits",
    _AGAINST_ECLIPSE,
)
CLEARANCE = Limit(
    "echo clearance",
    "22, 25",
    "µs",
    "warning",
    "echoes that are kept return while the radar transmits",
    f"{_AGAINST_ECLIPSE} -timing_margin_us",
)
TURN = Limit(
    "burst's share of its turn",
    "25",
    "%",
    "error",
    "a burst starts before the last has ended",
    "+bri_ms -burst_length_ms trim_timing=true",
)
SPIN = Limit(
    "spin rate",
    "13",
    "rpm",
    "warning",
    "rotations leave gaps along the track",
    "+spin_rpm +usable_elevation +beam_count -antenna_diameter_m +elevation_beamwidth_deg",
)
TRACK = Limit(
    "nadir track covered",
    "13",
    "%",
    "warning",
    "one rotation's beams fall on another's, and leave gaps",
    "+spin_rpm +usable_elevation",
)
SEPARATION = Limit(
    "beam separation",
    "15",
    "beamwidths",
    "error",
    "the receive beam has turned away from the echo",
    _STEER,
)
SCAN_LOSS = Limit(
    "separation for 3 dB of loss",
    "14, 17",
    "beamwidths",
    "warning",
    "scanning loss takes over half of the echo",
    _STEER,
)
STRIP = Limit(
    "BRI used",
    "24, 25",
    "ms",
    "warning",
    "each burst's strip reaches outside the usable footprint",
    f"-bri_ms -burst_length_ms -spin_rpm {_SCHEMES} +beam_count {_WIDER} -timing_margin_us",
)
DWELL = Limit(
    "dwell in the footprint",
    "20, 24",
    "ms",
    "warning",
    "no ground stays in the usable footprint for a whole dwell",
    f"-burst_length_ms -spin_rpm +beam_count {_WIDER}",
)
DOPPLER = Limit(
    "Doppler ambiguity, worst kept cell",
    "8",
    "dB",
    "warning",
    "ground one PRF away in Doppler shows through",
    _AGAINST_DOPPLER,
)
RANGE = Limit(
    "range ambiguity, worst kept cell",
    "8",
    "dB",
    "warning",
    "ground one pulse away in range shows through",
    _AGAINST_RANGE,
)
_AMBIGUOUS = {
    kind: Limit(
        "ambiguity, whole footprint",
        "8–11",
        "dB",
        "error",
        f"{kind} ambiguities are the stronger",
        levers,
    )
    for kind, levers in (("Doppler", _AGAINST_DOPPLER), ("range", _AGAINST_RANGE))
}
NADIR = Limit(
    "nadir echo, worst kept cell",
    "",
    "dB",
    "warning",
    "the echo from straight below falls on the footprint's",
    "-prf_hz +prf_hz -bri_ms +bri_ms +far_sidelobe_db +antenna_diameter_m",
)
RANGE_CELLS = Limit(
    "range cells in a footprint",
    "18",
    "",
    "error",
    "the chirp hardly resolves the footprint",
    "+bandwidth_mhz",
)
COUPLING = Limit(
    "chirp's coupling of Doppler to range",
    "",
    "",
    "warning",
    "looking ahead, the slow chirp reads Doppler as delay, which folds the footprint up in range",
    "-pulse_length_us +bandwidth_mhz +incidence_deg",
)
SENSITIVITY = Limit(
    "noise-equivalent σ⁰",
    "30",
    "dB",
    "error",
    "the echo of any ground is lost in the noise",
    "+peak_power_w +aperture_efficiency",
)
PULSES = Limit(
    "pulses in a dwell", "", "", "error", "that is too many to simulate", "-burst_length_ms -prf_hz"
)
PATCHES = Limit(
    "patches in a burst",
    "",
    "",
    "error",
    "that is too many to simulate",
    "+patch_spacing -bandwidth_mhz -burst_length_ms",
)
SAMPLES = Limit(
    "samples in a burst",
    "",
    "",
    "error",
    "that is too many to simulate",
    "-bandwidth_mhz -burst_length_ms",
)


def run_constraints(instrument: Instrument, orbit: Orbit | None = None) -> list[Constraint]:
    """Each constraint that bears on a run, at its worst over the beams and round the orbit."""
    return constraints_of(OrbitTiming.of(instrument, orbit))


def constraints_of(flight: OrbitTiming) -> list[Constraint]:
    """Each constraint at its worst over the beams and the places."""
    worst: dict[str, Constraint] = {}
    for each in (each for check in EVERY for each in check(flight)):
        worst[each.name] = min(worst.get(each.name, each), each, key=lambda one: one.margin)
    return list(worst.values())


def broken(flight: OrbitTiming, checks: tuple[_Check, ...] | None = None) -> Iterator[Constraint]:
    """Yield the constraints that any beam breaks, lazily, of some checks or by default of all."""
    return (each for check in checks or EVERY for each in check(flight) if not each.ok)


def is_clean(instrument: Instrument, orbit: Orbit | None = None) -> bool:
    """Whether a run would go ahead with no warning."""
    return not any(broken(OrbitTiming.of(instrument, orbit)))


def _scanning(flight: OrbitTiming) -> Iterator[Constraint]:
    """The beams' separation after a round trip, equations (14) and (15)."""
    separation = max(sizing.steered_separation for sizing in flight.beams)
    yield SCAN_LOSS.at_most(HALF_POWER_SEPARATION, separation)
    yield SEPARATION.at_most(WIDEST_SEPARATION, separation)


def _range_cells(flight: OrbitTiming) -> Iterator[Constraint]:
    for _, sizing in flight.distinct_beams:
        cells = sizing.footprint_elevation_m / sizing.elevation_resolution_m
        yield RANGE_CELLS.at_least(LEAST_RANGE_CELLS, cells)


def _coupling(flight: OrbitTiming) -> Iterator[Constraint]:
    """Range-Doppler coupling at the main lobe's near side, where delay grows most slowly."""
    for _, sizing in flight.distinct_beams:
        look_rad = sizing.beam.look_rad
        nearest_rad = max(look_rad - sizing.beam.elevation_width_rad, look_rad / 10)
        coupling = abs(sizing.chirp_coupling) * math.tan(look_rad) / math.tan(nearest_rad)
        yield COUPLING.at_most(MOST_COUPLING, coupling)


def channels(flight: OrbitTiming) -> list[list[Sizing]]:
    """The beams, grouped by the channel of the map that they feed."""
    numbers = sorted({sizing.beam.channel for sizing in flight.beams})
    return [[each for each in flight.beams if each.beam.channel == n] for n in numbers]


def least_spin_rpm(flight: OrbitTiming, members: list[Sizing]) -> float:
    """Equation (13) for one channel's beams, or more where the orbit outruns their overlap."""
    sight = members[0].sight
    flown_m_s = flight.ground_speed_m_s * sight.altitude_m / flight.altitude_m
    speed_m_s = max(sight.ground_speed_m_s, flown_m_s.max() / ELEVATION_OVERLAP)
    return float(60 * speed_m_s / sum(member.footprint_elevation_m for member in members))


def track_covered_percent(members: list[Sizing], spin_rpm: float) -> float:
    """The share of the nadir track that a channel's beams cover, if they do not all touch."""
    advance_m = members[0].sight.ground_speed_m_s * 60 / spin_rpm
    width_m = np.array([member.footprint_elevation_m for member in members])
    near_m = np.array([member.sight.ground_range_m for member in members]) - width_m / 2
    ground_m = np.linspace(0, advance_m, 1000, endpoint=False)[:, None]
    return float(100 * ((ground_m - near_m) % advance_m <= width_m).any(axis=1).mean())


def _coverage(flight: OrbitTiming) -> Iterator[Constraint]:
    spin_rpm = flight.instrument.spin_rpm
    for members in channels(flight):
        yield (spin := SPIN.at_least(least_spin_rpm(flight, members), spin_rpm))
        if flight.instrument.beam and len(members) > 1 and spin.ok:
            yield TRACK.at_least(99, track_covered_percent(members, spin_rpm))


def _eclipses(flight: OrbitTiming) -> Iterator[Constraint]:
    """Whether echoes return between the transmissions, equations (22) and (25)."""
    instrument = flight.instrument
    # ΔT_marg of (22) is the whole uncertainty of the round trip, so half of it lies on each side.
    clearance = CLEARANCE.at_least(instrument.timing_margin_us / 2, 1e6 * flight.least_clearance_s)
    too_near = "echoes that are kept come within half of timing_margin_us of a transmission"
    yield replace(clearance, advice=too_near) if clearance.value >= 0 else clearance
    some = flight.timings[:: max(1, len(flight.timings) // 8)]
    yield RECEIVED.at_least(
        50, 100 * statistics.median(received_fraction(instrument, t) for t in some)
    )
    if not instrument.trim_timing and instrument.timing != "continuous":
        busy = burst_length_s(instrument, flight.pri_s) * bursts_per_bri(instrument) / flight.bri_s
        yield TURN.at_most(100, 100 * busy.max())


def _strips(flight: OrbitTiming) -> Iterator[Constraint]:
    """Whether successive bursts' strips join along the scan, equations (24) and (25)."""
    for index, sizing in flight.distinct_beams:
        if sizing.dwell_s > sizing.footprint_dwell_s:  # Then no BRI is short enough.
            yield DWELL.at_most(sizing.footprint_dwell_s * 1e3, sizing.dwell_s * 1e3)
        else:
            yield STRIP.at_most(sizing.longest_bri_s * 1e3, flight.bri_s[:, index].max() * 1e3)


def range_ambiguity(flight: OrbitTiming, sizing: Sizing, period_s: float) -> tuple[float, float]:
    """Range ambiguity ratios of the worst kept cell and of the whole footprint.

    They are for pulses ``period_s`` apart, and are worst where the orbit is highest.
    """
    sizing = flight.at_altitude(sizing, flight.altitude_m.max())
    spacing = sizing.ground_per_delay_m_s * period_s / sizing.beam.elevation_footprint_m
    pattern = sizing.beam.pattern
    return ambiguity_ratios(spacing, kept_widths(sizing), pattern=pattern, axis=ELEVATION)


def doppler_ambiguity(
    sizing: Sizing, pri_s: float, dwell_s: float, strip_s: float
) -> tuple[float, float]:
    """Doppler ambiguity ratios of the worst cell and of a whole strip, side-looking.

    The strip is the ground that the beam sweeps in the time ``strip_s``.
    """
    spacing = sizing.ground_per_doppler_m_hz / pri_s / sizing.beam.azimuth_footprint_m
    speed = sizing.footprint_speed_m_s / sizing.beam.azimuth_footprint_m
    motion = speed * dwell_s, sizing.steered_separation
    return ambiguity_ratios(spacing, speed * strip_s, *motion, sizing.beam.pattern)


def _ambiguities(flight: OrbitTiming) -> Iterator[Constraint]:
    instrument = flight.instrument
    lone = instrument.pulse_count == 1 and instrument.timing != "continuous"
    for index, sizing in flight.distinct_beams:
        pri_s, bri_s = flight.pri_s[:, index], flight.bri_s[:, index]
        worst, in_range = range_ambiguity(flight, sizing, (bri_s if lone else pri_s).min())
        yield RANGE.at_most(instrument.ambiguity_db, decibels(worst))
        in_doppler = 0.0
        if sizing.has_doppler:
            train = sizing, pri_s.max(), instrument.pulse_count * pri_s.max()
            worst, _ = doppler_ambiguity(*train, bri_s.max())
            yield DOPPLER.at_most(instrument.ambiguity_db, decibels(worst))
            _, in_doppler = doppler_ambiguity(*train, sizing.footprint_dwell_s)
        # Each range ambiguity has Doppler ambiguities of its own.
        level_db = decibels(in_range + in_doppler + in_range * in_doppler)
        yield _AMBIGUOUS["Doppler" if in_doppler > in_range else "range"].at_most(0, level_db)


def _nadir(flight: OrbitTiming) -> Iterator[Constraint]:
    for index in range(len(flight.beams)):
        yield NADIR.at_most(flight.instrument.ambiguity_db, nadir_echo(flight, index).kept_db.max())


def _size(flight: OrbitTiming) -> Iterator[Constraint]:
    """Whether a burst is small enough to simulate."""
    instrument = flight.instrument
    yield PULSES.at_most(MOST_PULSES, instrument.pulse_count)
    for index, sizing in flight.distinct_beams:
        beam, burst_s = sizing.beam, burst_length_s(instrument, flight.pri_s[:, index]).max()
        azimuth_m = 2 * beam.main_lobe_u / beam.azimuth_scale * sizing.sight.slant_range_m
        elevation_m = azimuth_m * beam.elevation_footprint_m / beam.azimuth_footprint_m
        lit_m2 = elevation_m * (math.pi / 4 * azimuth_m + sizing.footprint_speed_m_s * burst_s)
        cell_m2 = sizing.elevation_resolution_m * sizing.doppler_resolution_m(instrument.dwell_s)
        yield PATCHES.at_most(MOST_PATCHES, round(lit_m2 / cell_m2 / instrument.patch_spacing**2))

        echo_s = burst_s + elevation_m / sizing.ground_per_delay_m_s
        samples = round(echo_s * instrument.pulse.bandwidth_hz)
        if samples <= MOST_SAMPLES:  # Past that, even finding the sample rate takes seconds.
            samples = round(echo_s * instrument.sample_rate_hz)
        yield SAMPLES.at_most(MOST_SAMPLES, samples)


def _sensitivity(flight: OrbitTiming) -> Iterator[Constraint]:
    for _, sizing in flight.distinct_beams:
        yield SENSITIVITY.at_most(HIGHEST_NESZ_DB, decibels(sizing.nesz))


# The cheapest come first. The solver leaves the power budget to the user, and checks the rest.
UNTIMED: tuple[_Check, ...] = (_scanning, _range_cells, _coverage)
SOLVED = (*UNTIMED, _coupling, _eclipses, _strips, _ambiguities, _nadir, _size)
EVERY = (*SOLVED, _sensitivity)
