"""The lattice: what it covers, and how it fades."""

import numpy as np
import pytest

from pipelines.run.plan import plan_run
from scatsim import load_instrument
from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.lattice_layout import effective_bandwidth_hz, fades_independently, patch_spacing
from scatsim.echo.scatterers import PatchLattice
from scatsim.instrument.pulse import Pulse
from scatsim.scene.surface import open_surface

pytestmark = pytest.mark.filterwarnings("ignore::scatsim.exceptions.ScatsimWarning")

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 20, "height_km": 20},
    "layer": [{"kind": "uniform", "sigma0_db": 0}],
}


def look(name, scan_deg, overrides=None, count=1):
    run = plan_run(SCENE, load_instrument(name, overrides), noise=False)
    orbit = run.acquisition.orbit
    index = round(rotation_timing(run.instrument, orbit, 0).bursts[0] * scan_deg / 360)
    sweep = Sweep(0, 0, index, index + count)
    return run, sweep, schedule(run.instrument, orbit, sweep)


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("sidelobes", [0, 1])
def test_dense_and_sparse_patches_cover_the_lobes_once(sidelobes, seed):
    run, _, bursts = look("ku", 90, {"sidelobes": sidelobes})
    instrument, beam = run.instrument, run.instrument.beams[0]
    (geometry,) = burst_geometry(instrument, beam, bursts)
    lattice = PatchLattice(instrument, run.acquisition.orbit, open_surface(run.scene), 0, seed)
    lit = lattice.lit_blocks(
        np.array([geometry]), bursts.tx_time_s + geometry["time_s"] - geometry["delay_s"]
    )
    area_m2 = sum(
        np.square(each.patches.amplitude_m[column, first:stop], dtype=float).sum()
        for each in lit
        for column, (first, stop) in enumerate(each.spans[0])
    )
    assert {each.patches.sparseness for each in lit} == {1, 8}
    range_m = geometry["delay_s"] * 299_792_458 / 2
    cosine = -bursts.boresight[0] @ geometry["centre_m"] / np.linalg.norm(geometry["centre_m"])
    ellipse_m2 = np.pi * (instrument.lobe_u / beam.azimuth_scale * range_m) ** 2 / cosine
    # Under 30 columns cut the ellipse, which leaves its area about 1% out.
    assert area_m2 == pytest.approx(ellipse_m2, rel=0.015)


@pytest.mark.parametrize(("scan_deg", "alike"), [(90, False), (30, False), (0, True)])
def test_bursts_share_their_fading_only_where_doppler_cannot_part_them(scan_deg, alike):
    run, _, bursts = look("ku", scan_deg, count=2)
    keys = next(run.synthesizer.trains(bursts))[1].timing["fading_key"]
    assert (keys[0] == keys[1]) == alike


def test_continuous_pulsing_keeps_its_fading_and_has_columns_enough_not_to_repeat():
    run, _, bursts = look("smap", 90, count=2)
    instrument, beam = run.instrument, run.instrument.beams[0]
    assert not fades_independently(instrument, beam, bursts).any()
    step_rad = patch_spacing(instrument, run.acquisition.orbit, 0, True).step_s
    step_rad *= instrument.sweep_rad_s(beam)
    repeat_s = instrument.wavelength_m / (2 * beam.sight.orbit_speed_m_s * step_rad)
    assert repeat_s > 2 * instrument.dwell_s  # From one dwell's start to the next one's end.


def test_a_short_pulse_is_wider_than_its_sweep():
    assert effective_bandwidth_hz(Pulse(1e-3, 3e-5, 1e6)) == pytest.approx(1e6, rel=0.03)
    # With no sweep to speak of, a pulse's band is about twice the inverse of its length.
    assert 1e6 < effective_bandwidth_hz(Pulse(1e-6, 3e-7, 1e4)) < 3e6


@pytest.mark.parametrize("timing", ["burst", "continuous"])
@pytest.mark.parametrize("incidence_deg", [12, 68])
def test_sidelobes_past_nadir_or_the_horizon_add_little_to_the_main_lobe(incidence_deg, timing):
    wide = {"antenna_diameter_m": 0.2, "incidence_deg": incidence_deg, "beam_count": 1}
    wide |= {"bandwidth_mhz": 0.1, "pulse_length_us": 20, "burst_length_ms": 0.02, "prf_hz": 500}
    wide |= {"timing": timing, "bri_ms": 30, "frequency_ghz": 20}
    powers = []
    for sidelobes in (0, 3):
        run, _, bursts = look("ku", 60, wide | {"sidelobes": sidelobes})
        powers.append(np.mean(np.abs(run.synthesizer.echo(bursts)) ** 2, dtype=float))
    assert powers[1] == pytest.approx(powers[0], rel=0.1, abs=0)
