"""The manual's examples run as they are written, and its references follow the code."""

import doctest
import re
from pathlib import Path

import pytest

import scatsim
from docs import references
from docs.worked_pages import run_page

ROOT = Path(__file__).parents[2]
PUBLIC = [name for name in scatsim.__all__ if name != "__version__"]
FUNCTIONS = [name for name in PUBLIC if name.islower()]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_first_run():
    pytest.importorskip("rasterio")
    page = run_page("tutorial/first-run.md")
    assert abs(page["run"].metrics.bias_db) < 0.5
    assert page["weak"].retrieved.kp.mean() > 1.2 * scatsim.process("raw.nc").kp.mean()


def test_blanking_removes_the_interference_and_leaves_a_small_loss():
    metrics = run_page("tutorial/one-burst.md")["metrics"]
    clean, jammed, blanked = metrics.values()
    assert jammed.rmse_db > 2 * clean.rmse_db and blanked.rmse_db < 1.1 * clean.rmse_db
    # Half the bursts lose at most two of their 11 pulses, which is 0.4 dB.
    assert -0.4 < blanked.bias_db - clean.bias_db < 0


def test_a_moving_storm_is_tracked_to_within_a_pixel():
    page = run_page("tutorial/moving-storm.md")
    assert page["passes"].covered.min() < 0.5 and len(page["fixes"]) >= 5
    assert page["miss_km"].max() < 25 and abs(page["error_m_s"]).max() < 2
    # A frozen storm would fail that: over the fixes it moves, and strengthens, by far more.
    assert abs(page["fix_km"][-1] - page["fix_km"][0]) > 150
    assert page["fix_m_s"][-1] - page["fix_m_s"][0] > 4
    assert (abs(page["gap_h"] - 12) < 3).all()


def test_an_eddy():
    page = run_page("tutorial/eddy.md")
    ka, ku, spoilt = page["ka"].metrics, page["ku"].metrics, page["spoilt"]
    assert 0.15 < ka.current_rms_m_s < 0.25 and 0.15 < ku.current_rms_m_s < 0.3
    # The smaller map's 288 errors give their rms to 4%.
    assert abs(ka.current_ratio - 1) < 0.15 and abs(ku.current_ratio - 1) < 0.15
    east, north = spoilt.current_eastward_bias_m_s, spoilt.current_northward_bias_m_s
    assert east > 0 and north > 0 and 0.5 < abs(east + 1j * north) < 1


def test_reconstruction_sharpens_still_ice_and_fails_on_drifting_ice():
    still, drifting = run_page("tutorial/many-passes.md")["errors_db"].values()
    one_pass, many_passes, ku = still
    assert ku < many_passes < 0.85 * one_pass
    assert drifting[1] > drifting[0] and drifting[2] < 1.2 * ku


def test_the_proposal_keeps_its_promises_but_not_near_the_track():
    page = run_page("tutorial/mission-proposal.md")
    assert all(page["promises"].values())
    assert page["found"].speed_rms_m_s.sel(wind_speed=20, cross_track_km=25) > 1
    assert (page["found"].direction_rms_deg.sel(cross_track_km=25) > 20).all()
    # The eight runs share a seed, so their 60 pixels give the rms to about 7%.
    assert page["from_echoes"] == pytest.approx(page["assessed"], rel=0.25)
    assert "Current along the track" in Path("review/assessment.html").read_text("utf-8")


def test_the_python_recipes():
    page = run_page("how-to/python.md")
    assert abs(page["run"].metrics.bias_db) < 0.5
    assert page["rows"][0]["status"] == "ok"


def test_your_own_steps():
    page = run_page("how-to/own-steps.md")
    plain, fewer, weaker = (page[name].retrieved for name in ("plain", "fewer", "weaker"))
    assert fewer.kp.mean() > plain.kp.mean()
    assert (weaker.sigma0 / plain.sigma0).mean() == pytest.approx(1 / 4, rel=1e-4)
    assert abs(page["windy"].metrics.wind_speed_bias_m_s) < 0.5


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_of_each_public_name_runs(name):
    text = getattr(scatsim, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"scatsim": scatsim}, name, None, 0)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert not results.failed
    if name in FUNCTIONS:
        assert results.attempted
        assert "Parameters\n" in text


def test_the_reference_pages_are_those_that_the_code_gives():
    """If this fails, run ``make docs``."""
    for name, page in references.pages().items():
        assert (references.FOLDER / name).read_text("utf-8") == page, name


def test_the_references_explain_every_key_and_flag():
    rows = [line for page in references.pages().values() for line in page.splitlines()]
    assert not [row for row in rows if row.endswith("|  |")]


def test_the_links_of_the_readme_lead_somewhere():
    """Sphinx checks those of the manual."""
    links = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert not [link for link in links if not (ROOT / link).exists()]
