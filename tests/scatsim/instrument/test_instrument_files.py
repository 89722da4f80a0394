"""Instrument files as people save and mistype them, and the template that starts one."""

import codecs
import math
import re
from pathlib import Path

import numpy as np
import pytest

from scatsim import InputError, Instrument, load_instrument
from scatsim.instrument.load import built_in_instruments, instrument_template, parse_assignments

TEXT = 'base = "ku"\nname = "Télédétection σ⁰"  # 54°\npolarization = "HH"\nprf_hz = 7000\n'
CHANGES = {"name": "Télédétection σ⁰", "description": "", "polarization": "HH", "prf_hz": 7000}
NUMBERS = [
    key for key, field in Instrument.model_fields.items() if field.metadata and key != "beam"
]


def load_bytes(tmp_path, data):
    path = tmp_path / "mön radar.toml"
    path.write_bytes(data)
    return load_instrument(path)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('"ku"', '"Ku "').replace('"HH"', '"hh"').encode(),
    ],
    ids=["plain", "bom", "utf16", "utf16be", "utf32", "crlf", "cr", "case"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    assert load_bytes(tmp_path, data) == load_instrument("ku", CHANGES)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('name = "Télé"'.encode("cp1252"), "line 2 is not UTF-8"),
        ('name = "#é" # x'.encode("cp1252"), "line 2 is not UTF-8"),
        (b"usable_azimuth = .5", "a digit on both sides"),
        (b"altitude_km = 800 km", "the number alone"),
        (b"timing = burst", "in quotes"),
        (rb'pattern = "new\trial.csv"', "single quotes"),
        ("prf_hz\u00a0= 7000".encode(), "no-break"),
        ("name = “mine”\n".encode(), "straight quotes"),
        ("noise_density_dbw_hz = −200\n".encode(), "minus sign"),
        (b"antenna_diameter_m = 2,5\n", "decimal point"),
        (b"receive_steering = True\n", "lower case"),
        (b'[errors.terrain]\npath = "C:\\Users\\dem.tif"\n', "single quotes"),
        (b"PRF_Hz = 7000", "did you mean 'prf_hz'"),
        (b"prf_hz = true", "prf_hz needs a number"),
        (b"[beam]\nincidence_deg = 50", r"\[\[beam\]\]"),
        (b"[[beam]]\nincidence_deg = nan", r"beam\[1\].incidence_deg"),
    ],
)
def test_a_mistyped_file_is_refused_with_its_mend(tmp_path, line, words):
    with pytest.raises(InputError, match=f"mön radar.toml: .*{words}"):
        load_bytes(tmp_path, b'base = "ku"\n' + line)


@pytest.mark.parametrize("key", NUMBERS)
def test_numbers_that_are_not_finite_or_in_range_are_refused_by_name(key):
    for value in (math.nan, math.inf, -math.inf, "NaN", 1e300, -1e300):
        with pytest.raises(InputError, match=key):
            load_instrument("ku", {key: value})


def test_assignments_reach_into_tables_and_can_unset():
    changes = parse_assignments(["beam.2.gain_db=41", "slice_km = none", "timing=Burst"])
    instrument = load_instrument("seawinds", changes)
    assert (instrument.beam[1].gain_db, instrument.slice_km) == (41, None)


@pytest.mark.parametrize("name", built_in_instruments())
def test_a_template_loads_back_to_its_instrument(tmp_path, name):
    changes = {"name": 'a "$b" \\ é\n\x7f 🛰', "errors.receiver.adc_bits": 8, "bri_ms": 10 / 3}
    for instrument in (load_instrument(name), load_instrument(name, changes)):
        assert load_bytes(tmp_path, instrument_template(instrument).encode()) == instrument


def test_the_template_and_the_manual_name_every_field():
    template = instrument_template(load_instrument("ku"))
    manual = (Path(__file__).parents[3] / "docs/reference/instrument.md").read_text(
        encoding="utf-8"
    )
    for key in Instrument.model_fields:
        assert re.search(rf"^(# )?\[*{key}\b", template, re.MULTILINE), key
        assert re.search(rf"`\[*{key}\]*`", manual), key


def test_a_mapping_with_numpy_values_is_an_instrument():
    given = {
        "base": "ku",
        "name": "ku",
        "beam": np.array([{"incidence_deg": np.int16(46)}, {"incidence_deg": np.array(54.0)}]),
        "patch_spacing": np.float32(0.8),
        "receive_steering": np.True_,
        "polarization": np.str_("hh"),
    }
    plain = {"beam": [{"incidence_deg": 46}, {"incidence_deg": 50}], "polarization": "HH"}
    found = load_instrument(given, {"beam.2.incidence_deg": np.float64(50), "description": "x"})
    assert found == load_instrument("ku", plain | {"description": "x"})
    assert given["beam"][1]["incidence_deg"] == 54


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((7,), "a built-in name, a path, a mapping"),
        (("ku", ["prf_hz=1"]), "overrides: must be a mapping"),
        (({"frequency_ghz": 14},), "altitude_km: is missing"),
        (("ku", {"prf_hz": np.array([1.0, 2.0])}), "prf_hz: should be a valid number"),
        (("ku", {"pattern": 3}), "pattern: must be the path"),
        (("seawinds", {"beam.2.pattern": "nowhere.cut"}), r"beam\[2\].pattern: no such file"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        load_instrument(*arguments)


def test_a_comment_may_be_in_any_encoding(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_bytes('# 54°\nbase = "ku"\npulse_length_us = 120  # µs\n'.encode("cp1252"))
    assert load_instrument(path).pulse_length_us == 120
