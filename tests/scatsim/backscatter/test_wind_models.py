import json
from pathlib import Path

import numpy as np
import pytest

from scatsim import InputError
from scatsim.backscatter import wind_models
from scatsim.backscatter.choice import ModelChoice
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
        ({}, "VV", 35.75, "no built-in wind model is for 35.75 GHz"),
        ({}, "HH", 5.3, "cmod5n is for VV alone"),
        ({"name": "cmod5"}, "VV", 5.3, "did you mean 'cmod5n'"),
        ({"name": "nscat-1", "table_vv": "a"}, "VV", 14, "remove one"),
        ({"table_vv": "absent"}, "VV", 14, "absent: cannot be read"),
    ],
)
def test_a_choice_that_cannot_serve_says_why(choice, polarization, ghz, message):
    with pytest.raises(InputError, match=message):
        ModelChoice(**choice).model(polarization, ghz * 1e9)
