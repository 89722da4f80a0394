import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.files.inputs import source_files
from scatsim.instrument.antenna import AZIMUTH, ELEVATION, NULL_U, dish
from scatsim.instrument.load import instrument_template

ANGLES = np.arange(-60, 61) * 0.05
SCALES = 5.0, 6.0  # u per degree.
PEAK_DB = 47.0
REFLECTOR = Path(__file__).parents[4] / "shared" / "data" / "grasp_reflector.cut"


def field(azimuth_deg, elevation_deg, coma=0.0):
    """An elliptical beam. Coma leaves the peak in place and raises the outer sidelobe."""
    x, y = SCALES[0] * azimuth_deg, SCALES[1] * elevation_deg
    ahead, behind = (dish(10).amplitude(x, y - shift) for shift in (4.06, -4.06))
    return dish(10).amplitude(x, y) + coma * y**2 / (4 + y**2) * (behind - ahead)


def level_db(azimuth_deg, elevation_deg, coma=0.0):
    return PEAK_DB + 20 * np.log10(np.abs(field(azimuth_deg, elevation_deg, coma)))


def csv_text(angles=ANGLES, coma=0.0, offset_db=0.0, squint_deg=0.0, digits=4):
    levels = np.array([level_db(angles, 0), level_db(0, angles - squint_deg, coma)]) + offset_db
    rows = (
        f"{a:.4f},{x:.{digits}f},{y:.{digits}f}" for a, x, y in zip(angles, *levels, strict=True)
    )
    return "\n".join(["angle_deg,azimuth_db,elevation_db", *rows]) + "\n"


def grasp_text(directions=(0, 45, 90), angles=ANGLES, basis=3, coma=0.0):
    lines = []
    for direction in directions:
        cos, sin = math.cos(math.radians(direction)), math.sin(math.radians(direction))
        co = 10 ** (PEAK_DB / 20) * field(angles * cos, angles * sin, coma) * np.exp(0.7j)
        pair = (co * cos, -co * sin) if basis == 1 else (0.001 * co, co)
        lines += ["Field data in cuts", f"{angles[0]} 0.05 {len(angles)} {direction} {basis} 1 2"]
        lines += [
            f"{a.real:E} {a.imag:E} {b.real:E} {b.imag:E}" for a, b in zip(*pair, strict=True)
        ]
    return "\n".join(lines)


def stacked(directions=(0, 45, 90), angles=ANGLES, coma=0.0, header="phi_deg,theta_deg,gain_db"):
    unit = math.pi / 180 if "rad" in header else 1
    rows = [header]
    for angle in angles:
        for phi in directions:
            x, y = angle * math.cos(math.radians(phi)), angle * math.sin(math.radians(phi))
            rows.append(f"{phi * unit},{angle * unit},{float(level_db(x, y, coma))}")
    return "\n".join(rows)


def without_first_column(text):
    return "\n".join(row.partition(",")[2] for row in text.splitlines())


def grid(coma=0.0, angles=ANGLES):
    gain = ("elevation", "azimuth"), level_db(angles, angles[::-1, None], coma), {"units": "dBi"}
    return xr.Dataset({"gain": gain}, {"azimuth": angles, "elevation": angles[::-1]})


@pytest.fixture
def loaded(tmp_path):
    def load(content, name="pattern.txt", encoding="utf-8", **changes):
        if isinstance(content, xr.Dataset):
            content.to_netcdf(tmp_path / name, engine="netcdf4")
        else:
            (tmp_path / name).write_bytes(content.encode(encoding))
        return load_instrument("ku", {"pattern": tmp_path / name} | changes)

    return load


def worst_error(instrument, coma=0.0, cuts_only=False):
    beam, angles = instrument.beams[0], np.linspace(-2, 2, 83)
    x, y = (np.r_[angles, 0 * angles], np.r_[0 * angles, angles])
    if not cuts_only:
        x, y = angles[:, None], angles
    u = beam.azimuth_scale * np.radians(x), beam.elevation_scale * np.radians(y)
    assert 10 * math.log10(beam.gain) == pytest.approx(PEAK_DB, abs=0.02)
    return np.abs(beam.pattern.amplitude(*u) - np.abs(field(x, y, coma))).max()


@pytest.mark.parametrize(
    "content",
    [
        csv_text(),
        csv_text(ANGLES[60:]),
        csv_text(ANGLES[::-3]),
        csv_text(np.arange(-600, 601) * 0.005, digits=1),
        csv_text(np.r_[-20:-3:2, ANGLES, 4:20:2]),
        grasp_text(),
        grasp_text(basis=1),
        grasp_text(range(0, 361, 45), ANGLES[60:]),
        stacked(),
        stacked(range(0, 361, 45), ANGLES[60:], header="Phi [deg],Theta [deg],dB(GainTotal) []"),
        stacked(header="φ (rad),θ (rad),Directivity (dBi)"),
        grid(),
        grid().rename(azimuth="az", elevation="el").expand_dims(frequency=[14.0]),
        xr.Dataset({"amplitude": 10 ** (grid().gain.drop_attrs() / 20)}),
        grid()
        .rename(azimuth="u", elevation="v")
        .pipe(lambda d: d.assign_coords(u=np.sin(np.radians(d.u)), v=np.sin(np.radians(d.v)))),
    ],
    ids=lambda content: "",
)
def test_every_form_gives_the_beam_that_was_written(loaded, content):
    # −46 dB. The error is largest in the nulls, where a small one in power is a large one in field.
    assert worst_error(loaded(content)) < 0.005


@pytest.mark.parametrize("write", [csv_text, stacked, grasp_text, grid])
def test_a_lopsided_beam_keeps_its_sides(loaded, write):
    instrument = loaded(write(coma=0.15))
    assert worst_error(instrument, 0.15, cuts_only=write is not grid) < 0.005
    pattern = instrument.beams[0].pattern
    assert pattern.sidelobe_db(ELEVATION) > pattern.sidelobe_db(AZIMUTH) + 3
    assert pattern.amplitude(2.5, 2.5) == pytest.approx(pattern.amplitude(-2.5, 2.5), abs=1e-3)


def test_lobes_end_at_the_nulls_or_where_a_dish_has_them(loaded):
    lobe_u = loaded(csv_text()).beams[0].pattern.lobe_u
    assert lobe_u == pytest.approx(dish(10).lobe_u, abs=0.05)
    rows = (
        f"{angle},{47 - 30 * abs(angle) ** 1.5},{47 - 40 * angle**2}" for angle in ANGLES[40:81]
    )
    smooth = loaded(
        "\n".join(["angle_deg,azimuth_db,elevation_db", "-1.5,-8,-43", *rows, "1.5,-8,-43"])
    )
    assert smooth.beams[0].main_lobe_u == NULL_U[0]


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("-", "−"), "utf-16"),
        (lambda text: "Mesure à 14 GHz,,\n,,\n" + text + ",,\nFin,,\n", "cp1252"),
        (lambda text: text.replace("angle_deg,azimuth_db", "Angle (°), Azimuth [dBi]"), "cp1252"),
        (lambda text: "# " + text.replace(",", "   "), "ascii"),
        (lambda text: "\n".join(",".join(r.split(",")[::-1]) for r in text.split()), "ascii"),
    ],
)
def test_a_csv_is_read_as_people_save_it(loaded, change, encoding):
    assert loaded(change(csv_text()), encoding=encoding) == loaded(csv_text())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (csv_text(ANGLES[::10]), "too coarse"),
        (csv_text(np.arange(-90.0, 91, 5)), "too coarse"),
        (grid(angles=ANGLES[::10]), "too coarse"),
        (csv_text(ANGLES[57:64]), "too narrow"),
        (csv_text(ANGLES[50:71]), "too narrow.*main lobe"),
        (grid(angles=ANGLES[50:71]), "too narrow"),
        (csv_text(offset_db=-PEAK_DB), "normalised.*antenna_gain_db"),
        (csv_text().partition("\n")[2], "no header angle_deg"),
        (csv_text().replace(".", ","), "line 2.*decimal commas"),
        (csv_text().replace("\n0.0000,47.0000", "\n0.0000,4 7"), "line 62: '4 7'"),
        (csv_text().replace("\n0.0000,", "\n#REF!,"), "line 62: '#ref!'"),
        (csv_text() + csv_text(offset_db=-3), "different levels"),
        (without_first_column(stacked()), "repeats its angles"),
        (stacked(header="cut,angle_deg,gain_db"), "repeats its angles"),
        (stacked((0, 0, 90, 90)), "repeats its angles"),
        ("phi_deg,theta_deg,gain_db\n0,0,\n90,0,-999", "no levels in column 3"),
        ("angle_deg,azimuth_db,elevation_db\n0,,47", "no levels in column 2"),
        (stacked((0, 45)), "both principal cuts"),
        (without_first_column(stacked([0], header=",angle_deg,azimuth_db")), "no header"),
        (without_first_column(stacked([0], header=",el_deg,gain_db")), "no header"),
        (csv_text().replace("azimuth_db", "gain_db"), "no header"),
        (grasp_text()[:-3000], "cut short"),
        (grasp_text((0, 45)), "both principal cuts"),
        (grasp_text(basis=7), "ratios"),
        (grid().drop_attrs(), "set its units"),
        (grid().expand_dims(frequency=[13, 14]), "also varies with frequency"),
        (grid().where(lambda data: data.gain < 46), "missing values|too"),
        (grid().rename(gain="two_way_gain"), "is two-way"),
        (csv_text().replace("azimuth_db,elevation_db", "E-plane,H-plane"), "E and H planes"),
        ("Field data in grid\n++++\n1\n1 3 2 1\n", "GRASP grid"),
        ("", "no header"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_a_file_that_will_not_do_is_refused_with_the_cause(loaded, content, words):
    with pytest.raises(InputError, match=f"pattern.txt.*({words})"):
        loaded(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (csv_text(ANGLES[40:81]), "first sidelobe"),
        (csv_text(offset_db=10), "one-way dBi"),
        (grasp_text((0, 90, 0, 90)), "2 sets"),
    ],
    ids=lambda each: each[:14],
)
def test_a_doubtful_file_is_used_with_a_warning(loaded, content, words):
    with pytest.warns(ScatsimWarning, match=words):
        loaded(content)


@pytest.mark.parametrize(
    "content",
    [csv_text(squint_deg=0.22), grid().assign_coords(elevation=ANGLES[::-1] + 0.22)],
    ids=["csv", "grid"],
)
def test_a_peak_off_the_axis_becomes_the_boresight(loaded, content):
    with pytest.warns(ScatsimWarning, match="0.22° in elevation"):
        assert worst_error(loaded(content)) < 0.005


@pytest.mark.parametrize(
    "content",
    [
        without_first_column(stacked([0])),
        without_first_column(stacked([0], ANGLES[60:], header=",Angle (°),Level (dBi)")),
        stacked([0, 180], ANGLES[60:]),
    ],
    ids=["whole", "half", "two halves"],
)
def test_a_lone_cut_gives_a_round_beam(loaded, content):
    with pytest.warns(ScatsimWarning, match="taken as round"):
        beam = loaded(content).beams[0]
    x, y = np.linspace(-2, 2, 41), np.linspace(-2, 2, 41)[:, None]
    u = beam.azimuth_scale * np.radians(x), beam.elevation_scale * np.radians(y)
    assert np.abs(beam.pattern.amplitude(*u) - np.abs(field(np.hypot(x, y), 0))).max() < 0.005


def retitled(header, row="{a},{az},{el}", angle=lambda degrees: degrees):
    rows = zip(angle(ANGLES), level_db(ANGLES, 0), level_db(0, ANGLES), strict=True)
    return "\n".join([header, *(row.format(a=a, az=az, el=el) for a, az, el in rows)])


@pytest.mark.parametrize(
    "content",
    [
        retitled("Off-axis angle (deg),AzGain_dB,Elevation plane"),
        retitled("Theta [deg],dB(GainTotal) Phi='90deg',dB(GainTotal) Phi='0deg'", "{a},{el},{az}"),
        retitled("Angle,Azimuth,Elevation\nrad,dBi,dBi", angle=np.radians),
        retitled("Angle (deg)  Azimuth (dBi)  Elevation (dBi)", "{a} {az} {el}"),
        retitled("az_deg,az_db,el_deg,el_db", "{a},{az},{a},{el}") + "\n3.05,0,,",
        retitled("Angle,Azimuth,Angle,Elevation", "{a},{az},{a},{el}"),
        retitled("angle,az co,az cross,el co,el cross", "{a},{az},-3,{el},-3"),
        csv_text() + "0.025,-999,-9999",
        grasp_text().replace(" ", ", "),
        grid().assign(
            gain=(10 ** (grid().gain / 10)).assign_attrs(units="1", long_name="far field")
        ),
    ],
    ids=lambda content: "",
)
def test_what_other_tools_write_gives_the_same_beam(loaded, content):
    name = "pattern.cut" if "Field, data" in str(content) else "pattern.txt"
    assert worst_error(loaded(content, name)) < 0.005


@pytest.mark.parametrize("axis_deg", [90, 180])
def test_a_boresight_may_be_at_a_right_angle(loaded, axis_deg):
    with pytest.warns(ScatsimWarning, match="90° or 180°"):
        assert worst_error(loaded(retitled("angle,az,el", angle=lambda a: a + axis_deg))) < 0.005


def test_a_flat_topped_beam_is_not_smoothed_out_of_shape(loaded):
    angles = np.linspace(-1, 1, 101)
    rows = (
        f"{angle},{level},{level}" for angle in angles for level in [47 - 3 * (angle / 0.3) ** 6]
    )
    beam = loaded("\n".join(["angle_deg,azimuth_db,elevation_db", *rows])).beams[0]
    assert 10 * math.log10(beam.gain) == pytest.approx(47, abs=0.01)
    u = beam.azimuth_scale * math.radians(0.3)
    assert 20 * np.log10(beam.pattern.amplitude(u, 0)) == pytest.approx(-3, abs=0.02)


def test_a_given_gain_serves_a_normalised_pattern(loaded):
    assert worst_error(loaded(csv_text(offset_db=-PEAK_DB), antenna_gain_db=PEAK_DB)) < 0.005


def test_the_instrument_carries_its_patterns(tmp_path):
    wide, narrow, file = (tmp_path / name for name in ("wide.csv", "narrow.cut", "radar.toml"))
    wide.write_text(csv_text(coma=0.1))
    narrow.write_text(grasp_text())
    beams = "[[beam]]\nincidence_deg = 46\n[[beam]]\nincidence_deg = 54\npattern = 'narrow.cut'\n"
    file.write_text(f"base = 'ku'\npattern = 'wide.csv'\n{beams}")
    instrument = load_instrument(file)
    assert {wide, narrow} <= source_files(instrument)
    assert instrument.beams[0].pattern != instrument.beams[1].pattern

    (tmp_path / "copy.toml").write_text(instrument_template(instrument), encoding="utf-8")
    assert load_instrument(tmp_path / "copy.toml") == instrument
    wide.write_text(csv_text())
    assert load_instrument(file).model_dump() != instrument.model_dump()
    wide.unlink()
    assert load_instrument(instrument.model_dump(mode="json")) == instrument
    assert load_instrument(instrument, {"spin_rpm": 16}).beams == instrument.beams
    assert len(instrument.beams[0].pattern.table) > len(pickle.dumps(instrument.beams))


@pytest.mark.skipif(not REFLECTOR.exists(), reason="needs GRASP's own output")
def test_a_reflector_from_grasp():
    with pytest.warns(ScatsimWarning, match="3 sets"):
        beam = load_instrument("ku", {"pattern": REFLECTOR}).beams[0]
    width_deg = math.degrees(beam.pattern.one_way_width_u[AZIMUTH] / beam.azimuth_scale)
    assert 10 * math.log10(beam.gain) == pytest.approx(39.28, abs=0.01)
    assert width_deg == pytest.approx(2.04, abs=0.01)
    assert beam.pattern.sidelobe_db(AZIMUTH) == pytest.approx(-26.6, abs=0.1)
