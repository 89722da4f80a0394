import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError
from scatsim.backscatter import wind_models
from scatsim.backscatter.choice import ModelChoice, resolve_wind_model
from scatsim.backscatter.fit_nscat4ds import fit
from scatsim.backscatter.wind_models import BANDS_HZ, built_in_model


@pytest.mark.parametrize("name", BANDS_HZ)
def test_a_model_is_positive_and_brighter_in_a_gale(name):
    table = built_in_model(name, "VV").table
    assert (table[..., 4:] > 0).all() and (table[..., 99] > table[..., 9]).all()


def test_the_fitting_script_gives_back_the_coefficients_of_its_own_table():
    stored = json.loads((Path(wind_models.__file__).with_name("nscat4ds.json")).read_text())
    assert fit(built_in_model("nscat-4ds", "HH").table) == pytest.approx(
        np.array(stored["HH"]), abs=1e-4
    )


@pytest.mark.parametrize(
    "choice, polarization, ghz, message",
    [
        ({}, "VV", 94, "no built-in wind model is for 94 GHz"),
        ({}, "HH", 5.3, "cmod5n is for VV alone"),
        ({"name": "cmod5"}, "VV", 5.3, "did you mean 'cmod5n'"),
        ({"name": "nscat-1", "table_vv": "a"}, "VV", 14, "remove one"),
        ({"table_vv": "absent"}, "VV", 14, "absent: cannot be read"),
    ],
)
def test_a_choice_that_cannot_serve_says_why(choice, polarization, ghz, message):
    with pytest.raises(InputError, match=message):
        ModelChoice(**choice).model(polarization, ghz * 1e9)


def power_law(speed, direction, incidence, polarization):
    shape = 1 + 0.1 * np.cos(np.radians(direction)) + 0.4 * np.cos(np.radians(2 * direction))
    return {"VV": 2e-4, "HH": 1e-4}[polarization] * speed**1.7 * shape * 10 ** (-incidence / 50)


def coarse_table(directions=range(0, 181, 10)):
    axes = {
        "speed_m_s": np.arange(1.0, 61),
        "relative_direction_deg": np.array(directions, float),
        "incidence_deg": np.arange(30.0, 61, 5),
    }
    grids = np.meshgrid(*axes.values(), indexing="ij")
    values = np.stack([power_law(*grids, each) for each in ("VV", "HH")], axis=-1)
    return xr.DataArray(values, axes | {"polarization": ["VV", "HH"]})


def saved(table, folder):
    table.to_netcdf(folder / "table.nc")
    return folder / "table.nc"


FORMS = {
    "function": lambda _: power_law,
    "file": lambda folder: str(saved(coarse_table(), folder)),
    "turned": lambda _: coarse_table().T.isel(incidence_deg=slice(None, None, -1)),
    "circle": lambda _: coarse_table(range(-175, 180, 10)),
    "dB": lambda _: (10 * np.log10(coarse_table())).assign_attrs(units="dB"),
    "names": lambda _: coarse_table().sel(polarization="HH").rename(speed_m_s="wind_speed"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_users_model_in_each_form_gives_its_own_values(form, tmp_path):
    model = ModelChoice(resolve_wind_model(FORMS[form](tmp_path))).model("HH", 35.75e9)
    speed, *angles = np.random.default_rng(0).uniform((3, -360, 35), (50, 360, 55), (500, 3)).T
    # Cubics through nodes 10° apart miss the second harmonic by about 1%.
    found = model.sigma0(speed, *np.radians(angles))
    np.testing.assert_allclose(found, power_law(speed, *angles, "HH"), rtol=0.015)


def test_a_function_holds_only_where_it_gives_a_sigma0():
    def limited(speed, direction, incidence, polarization):
        if polarization == "HH" or not 20 <= incidence[0] <= 60:
            raise ValueError("out of bounds")
        return np.where(speed > 30.1, -1, power_law(speed, direction, incidence, polarization))

    model = resolve_wind_model(limited)
    table = model.table("VV")
    assert (table.top_speed_m_s, *table.incidence_deg[[0, -1]]) == (30, 20, 60)
    assert model == resolve_wind_model(limited) and model != resolve_wind_model(power_law)
    with pytest.raises(InputError, match=r"a beam is HH.*out of bounds"):
        model.table("HH")
    with pytest.raises(ZeroDivisionError):
        resolve_wind_model(lambda *_: 1 / 0)


@pytest.mark.parametrize(
    "model, message",
    [
        (lambda speed: speed, "four arguments"),
        (lambda speed, *_: speed[:3], "one real, linear σ⁰ for each"),
        (lambda *all: 10 * np.log10(power_law(*all)), "mostly negative"),
        (coarse_table().isel(incidence_deg=0, drop=True), "coordinate for incidence_deg"),
        (coarse_table(range(4)), "must cover 0°"),
        (coarse_table(range(0, 360, 10)).roll(relative_direction_deg=2), "left and the right"),
        ("absent.nc", "no such file"),
        (3, "not int"),
    ],
    ids=range(8),
)
def test_a_users_model_that_cannot_serve_says_why(model, message):
    with pytest.raises(InputError, match=f"wind_model: .*{message}"):
        resolve_wind_model(model)
