"""A pattern file through the whole chain."""

import json

import numpy as np
import pytest

from pipelines import design, process, ptrf, simulate, synthesize
from scatsim import load_instrument
from scatsim.acquisition.raw import read_metadata

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 6, "height_km": 6},
    "layer": [{"kind": "uniform", "sigma0_db": -15}],
}
DISH = {"base": "ku", "bandwidth_mhz": 0.3, "edge_taper_db": 3, "antenna_diameter_m": 2.6}


def written(path, raised_db=0.0):
    """The dish's own pattern, with its sidelobes raised."""
    beam, angle_deg = load_instrument(DISH).beams[0], np.linspace(-3, 3, 241)
    u = beam.azimuth_scale * np.sin(np.radians(angle_deg))
    level_db = 10 * np.log10(beam.gain * beam.pattern.amplitude(u, 0) ** 2)
    level_db += raised_db * (np.abs(u) > beam.main_lobe_u)
    columns = np.c_[angle_deg, level_db, level_db]
    np.savetxt(path, columns, delimiter=",", header="angle_deg,azimuth_db,elevation_db")
    return DISH | {"edge_taper_db": 0, "pattern": path}


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
def test_a_raw_file_needs_no_pattern_file(tmp_path):
    instrument = written(tmp_path / "p.csv", 6)
    whole = simulate(SCENE, instrument, workers=1).retrieved
    synthesize(SCENE, instrument, out=tmp_path / "raw.nc", workers=1).close()
    (tmp_path / "p.csv").unlink()
    staged = process(tmp_path / "raw.nc", workers=1)
    assert np.isfinite(staged.sigma0).all()
    np.testing.assert_allclose(staged.sigma0, whole.sigma0, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
def test_a_dishs_own_cuts_give_its_design(tmp_path):
    from_file, from_dish = design(written(tmp_path / "p.csv")), design(DISH)
    for found, known in zip(from_file["beams"], from_dish["beams"], strict=True):
        numbers = {key: value for key, value in known.items() if isinstance(value, float)}
        assert len(numbers) > 20
        assert {key: found[key] for key in numbers} == pytest.approx(numbers, rel=2e-3, abs=0.01)


@pytest.mark.filterwarnings("ignore::scatsim.ScatsimWarning")
def test_a_higher_sidelobe_gives_a_stronger_ghost(tmp_path):
    plain, raised = (
        ptrf(written(tmp_path / "p.csv", raised_db), 800)["range_ambiguity_db"]
        for raised_db in (3, 6)
    )
    assert raised - plain == pytest.approx(6, abs=0.3)  # Two ways.


def test_raw_echoes_that_name_no_sidelobes_have_none():
    raw = synthesize(SCENE, "ku", overrides={"bandwidth_mhz": 0.3})
    assert read_metadata(raw, "raw").instrument.sidelobes == 1
    settings = json.loads(raw.attrs["settings"])
    del settings["instrument"]["sidelobes"]
    older = raw.assign_attrs(settings=json.dumps(settings))
    assert read_metadata(older, "raw").instrument.sidelobes == 0
