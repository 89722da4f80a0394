"""Files of each released format, which every later release must read. Never write them again."""

from pathlib import Path

import pytest
import xarray as xr

from pipelines import compare, process
from pipelines.batches.settings import load_batch
from scatsim import load_instrument, load_scene

FORMAT_1 = Path(__file__).with_name("format-1")


def test_a_raw_file_gives_the_map_that_it_gave():
    with xr.open_dataset(FORMAT_1 / "sigma0.nc") as released:
        found = process(FORMAT_1 / "raw.nc")
        assert set(released.variables) <= set(found.variables)
        # Leaves room for a better processor, and none for a misread field.
        xr.testing.assert_allclose(found.sigma0, released.sigma0, rtol=0.02, atol=1e-4)


def test_a_map_and_its_truth_compare():
    metrics = compare(FORMAT_1 / "sigma0.nc", FORMAT_1 / "truth.nc")
    assert metrics.coverage == 1
    assert float(metrics.bias_db) == pytest.approx(0, abs=1)  # About 200 looks in all.


def test_settings_files_load():
    assert load_scene(FORMAT_1 / "scene.toml").overpass.direction == "descending"
    assert load_instrument(FORMAT_1 / "instrument.toml").errors.receiver.adc_bits == 8
    assert list(load_batch(FORMAT_1 / "batch.toml", {}).sweep) == ["peak_power_w"]
