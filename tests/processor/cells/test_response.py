"""Cells' responses against ``sizing.response``, which shares no code with the processor."""

import numpy as np
import pytest

from processor.cells.dataset import cell_centres_m, cells_dataset, stage_attributes
from processor.cells.response import cell_responses
from scatsim import InputError, cell_response, load_instrument
from scatsim.geometry import earth
from scatsim.sizing.response import Dwell, response
from validation.trials import Trial


def one_cell(name, scan_deg, changes=None, **options):
    """A trial, its cells, and the index of one that is off the middle both ways."""
    trial = Trial(load_instrument(name, changes), 0, scan_deg, options)
    run = trial.run(None)
    (cells,) = run.processor(run.synthesizer(trial.sweep(1)))
    kept = np.flatnonzero(cells.weight[0, :, 0])
    return trial, cells, (0, kept[len(kept) // 3], cells.weight.shape[2] // 3)


def ground(cells, index, along_m, outward_m):
    """Points (outward, along, 3) on the ellipsoid around a cell."""
    frame = cells.footprints.ground
    flat_m = along_m[:, None] * frame.along[0] + outward_m[:, None, None] * frame.outward[0]
    return earth.intersect(cell_centres_m(cells)[index] + flat_m + 1e4 * frame.up[0], -frame.up[0])


def evaluate(cells, index, points_m):
    found = cell_responses(cells, *np.array(index)[:, None], points_m.reshape(1, -1, 3))
    return found.reshape(points_m.shape[:-1])


@pytest.mark.parametrize(
    ("name", "scan_deg", "options"),
    [
        ("ku", 90, {}),
        ("ku", 35, {"window": "hamming", "range_window": "hann"}),
        ("ku", 175, {}),
        ("l-band", 300, {}),
    ],
)
def test_it_agrees_with_the_designs_response(name, scan_deg, options):
    trial, cells, index = one_cell(name, scan_deg, **options)
    instrument, bursts, correlator = trial.instrument, cells.bursts, cells.correlator
    header = bursts.position_m[0], bursts.velocity_m_s[0], bursts.boresight[0], bursts.pri_s[0]
    dwell = Dwell(instrument, instrument.beams[0], *header)
    # The design's correlator is matched to a point, so find the one with this cell's delay and
    # Doppler. The cell's centroid is not quite there, since the beam pulls it.
    delay_s, doppler_hz = dwell.delay_doppler(cells.footprints.geometry["centre_m"][:1])
    offset_hz = correlator.centroid_hz[index[:2]]
    offset_hz += cells.layout.doppler_cycles[index[2]] / correlator.pri_s[0]
    offset_s = correlator.first_delay_s[0] + index[1] / correlator.rate_hz
    offset_s += offset_hz / instrument.pulse.chirp_rate_hz_s
    wanted, at_m = np.r_[delay_s + offset_s, doppler_hz + offset_hz], np.zeros(2)
    for _ in range(6):
        near_m = ground(cells, index, at_m[0] + np.arange(2), at_m[1] + np.arange(2))
        here, along, outward, _ = np.transpose(dwell.delay_doppler(near_m.reshape(4, 3)))
        at_m += np.linalg.solve(np.transpose([along - here, outward - here]), wanted - here)

    depth_m = earth.LIGHT_SPEED_M_S / instrument.pulse.bandwidth_hz
    along_m = np.linspace(-3, 3, 41) * cells.resolution_m[index[:2]]
    points_m = ground(cells, index, along_m.clip(-1e4, 1e4), np.linspace(-3, 3, 41) * depth_m)
    zeta = response(dwell, near_m[0, 0], points_m, **options)
    found = evaluate(cells, index, points_m)
    # The processor leaves out the defocus and the range walk that remain across the footprint.
    np.testing.assert_allclose(
        found / found.sum(), zeta / zeta.sum(), atol=0.02 * zeta.max() / zeta.sum()
    )


@pytest.mark.parametrize(
    ("name", "scan_deg", "changes", "options"),
    [
        ("ku", 70, {"bandwidth_mhz": 0.3}, {"window": "flattop"}),
        ("ku", 170, {"bandwidth_mhz": 0.3, "slice_km": 2}, {"range_only": True}),
        ("ku", 60, {"bandwidth_mhz": 0.3, "prf_hz": 9000, "pulse_length_us": 40}, {}),
        ("ku", 90, {"bandwidth_mhz": 0.3, "trim_timing": False, "bri_ms": 3.1}, {}),
        ("seawinds", 40, {}, {"range_window": lambda n: np.linspace(0.1, 1, n)}),
    ],
)
def test_it_integrates_to_one(name, scan_deg, changes, options):
    """X, by which it is divided, is integrated in another way: by lags, along iso-range lines."""
    trial, cells, index = one_cell(name, scan_deg, changes, **options)
    beam = trial.instrument.beams[0]
    along_m = np.linspace(-3, 3, 151) * beam.azimuth_footprint_m
    outward_m = np.linspace(-3, 3, 601) * beam.elevation_footprint_m
    found = evaluate(cells, index, ground(cells, index, along_m, outward_m))
    area_m2 = np.diff(along_m)[0] * np.diff(outward_m)[0]
    assert found.sum() * area_m2 == pytest.approx(1, abs=0.02)


def test_the_public_function_finds_cells_by_their_place_in_the_table():
    trial, cells, index = one_cell("ku", 60, window=np.blackman)
    processor = trial.run(0).processor
    table = cells_dataset([cells], processor, stage_attributes(processor, "cells"))
    place = np.ravel_multi_index(index, cells.weight.shape)
    points_m = ground(cells, index, np.linspace(-3e3, 3e3, 5), np.linspace(-100, 100, 3))
    lon, lat = earth.to_lonlat(points_m)
    wanted = evaluate(cells, index, points_m)
    np.testing.assert_allclose(cell_response(table, place, lat, lon), wanted, rtol=1e-3)
    backwards = table.assign(sigma0=table.sigma0 * np.nan).isel(cell=slice(None, None, -1))
    several = cell_response(backwards, [-1 - place, 3, -1 - place], lat, lon)
    np.testing.assert_allclose(several[[0, 2]], [wanted, wanted], rtol=1e-3)
    far, unknown = cell_response(table, 0, [-lat[0, 0], np.nan], lon[0, 0] + 180)
    assert far == 0 and np.isnan(unknown)
    with pytest.raises(InputError, match="beyond the table"):
        cell_response(table, table.sizes["cell"], lat, lon)
