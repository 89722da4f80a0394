"""One antenna, written in every polarisation basis and as CST and HFSS export it."""

import math

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_instrument
from scatsim.instrument.antenna import dish

THETA = np.arange(-50, 51) * 0.06
PHIS = (0, 45, 90, 135)
PEAK_DB = 47.0
TILT = 0.6  # Of the polarisation from the x axis, in radians: no basis holds it in one component.


def co_polar(theta_deg, phi_deg):
    phi = np.radians(phi_deg)
    return dish(10).amplitude(5 * theta_deg * np.cos(phi), 6 * theta_deg * np.sin(phi))


def components(basis, phi_deg, cross=0.05, theta_deg=THETA):
    """The field as √gain. Its cross-polar lobes lie between the principal planes."""
    phi = np.radians(phi_deg)
    co = 10 ** (PEAK_DB / 20) * co_polar(theta_deg, phi_deg) * np.exp(0.7j)
    other = cross * 10 ** (PEAK_DB / 20) * 1j * np.sin(2 * phi) * np.sin(2 * theta_deg)
    turn = TILT - phi if basis == "theta" else TILT
    x, y = co * np.cos(turn) - other * np.sin(turn), co * np.sin(turn) + other * np.cos(turn)
    return ((x + 1j * y) / 2**0.5, (x - 1j * y) / 2**0.5) if basis == "circular" else (x, y)


def db(field):
    return 20 * np.log10(np.maximum(np.abs(field), 1e-9))


def lines(*columns, separator=" "):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    return [separator.join(f"{value:.7g}" for value in row) for row in rows]


def grasp(basis, code):
    text = []
    for phi in PHIS:
        a, b = components(basis, phi, cross=0.05 * (code < 4))
        if code == 4:  # A circularly polarised antenna has equal axes.
            a = b = np.hypot(np.abs(a), np.abs(b)) / 2**0.5
        text += ["dish", f"-3 0.06 101 {phi} {code} 1 2", *lines(a.real, a.imag, b.real, b.imag)]
    return text


def cst(basis, first, second, total="Abs(Dir.)", unit="dBi   "):
    text = [
        f"Theta [deg.]  Phi   [deg.]  {total}[{unit}]   Abs({first})[{unit}]  Phase({first})[deg.]"
        f"  Abs({second})[{unit}]  Phase({second})[deg.]  Ax.Ratio[dB    ]  ",
        "-" * 150,
    ]
    level = db if "dB" in unit else np.abs if "V" in unit else lambda field: np.abs(field) ** 2
    for phi in PHIS:
        a, b = components(basis, phi)
        parts = level(a), np.angle(a, deg=True), level(b), np.angle(b, deg=True)
        text += lines(THETA, phi, level(np.hypot(np.abs(a), np.abs(b))), *parts, 40, separator="  ")
    return text


def hfss_long(names, columns):
    text = [",".join(f'"{name}"' for name in ("Freq [GHz]", "Phi [deg]", "Theta [deg]", *names))]
    for phi in PHIS:
        text += lines(14, phi, THETA, *columns(*components("theta", phi, cross=0)), separator=",")
    return text


def hfss_wide(frequencies=(14,)):
    cuts = [(ghz, phi) for ghz in frequencies for phi in PHIS]
    names = [f"dB(RealizedGainTotal) [] - Freq='{ghz}GHz' Phi='{phi}deg'" for ghz, phi in cuts]
    levels = (PEAK_DB + db(co_polar(THETA, phi)) for _, phi in cuts)
    header = ",".join(f'"{name}"' for name in ("Theta [deg]", *names))
    return [header, *lines(THETA, *levels, separator=",")]


def total(a, b):
    return np.hypot(np.abs(a), np.abs(b))


def ffs(stimulated_w=0.5):
    text = ["// CST Farfield Source File", "// #Frequencies", "1"]
    text += ["// Radiated/Accepted/Stimulated Power , Frequency", "0.4", "0.45", f"{stimulated_w}"]
    text += ["1.4e10", "", "// >> Total #phi samples, total #theta samples", "4 101", ""]
    text += ["// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): "]
    for phi in PHIS:  # An isotropic antenna gives √(60·P) volts, peak, at 1 m.
        a, b = (math.sqrt(59.96 * 0.5) * each for each in components("theta", phi))
        text += lines(phi, THETA, a.real, a.imag, b.real, b.imag)
    return text


def ffd():
    a, b = (each.ravel() for each in components("theta", np.array(PHIS), 0.05, THETA[:, None]))
    header = ["-3,3,101", "0,135,4", "Frequencies 1", "Frequency 1.4e10"]
    return header + lines(a.real, a.imag, b.real, b.imag)


def netcdf(as_levels):
    a, b = components("theta", np.array(PHIS)[:, None], cross=0 if as_levels else 0.05)
    parts = {"e_theta_re": a.real, "e_theta_im": a.imag, "e_phi_re": b.real, "e_phi_im": b.imag}
    parts = {"gain_theta_db": db(a), "gain_phi_db": db(b)} if as_levels else parts
    variables = {name: (("phi", "theta"), values) for name, values in parts.items()}
    return xr.Dataset(variables, {"phi": list(PHIS), "theta": THETA})


@pytest.fixture
def loaded(tmp_path):
    def load(content, **changes):
        path = tmp_path / "pattern.txt"
        if isinstance(content, xr.Dataset):
            content.to_netcdf(path, engine="netcdf4")
        else:
            path.write_text("\n".join(content))
        return load_instrument("ku", {"pattern": path} | changes).beams[0]

    return load


def assert_is_the_antenna(beam):
    assert 10 * math.log10(beam.gain) == pytest.approx(PEAK_DB, abs=0.005)
    theta_deg, phi_deg = np.linspace(-2, 2, 81), np.array(PHIS)[:, None]
    along, across = (np.radians(theta_deg) * f(np.radians(phi_deg)) for f in (np.cos, np.sin))
    found = beam.pattern.amplitude(beam.azimuth_scale * along, beam.elevation_scale * across)
    # A tenth of the cross-polar lobes, which would fill the nulls if they were let in.
    assert found == pytest.approx(np.abs(co_polar(theta_deg, phi_deg)), abs=0.005)


FORMS = {
    "GRASP theta": grasp("theta", 1),
    "GRASP circular": grasp("circular", 2),
    "GRASP slant linear": grasp("linear", 3),
    "GRASP major and minor": grasp("linear", 4),
    "CST theta": cst("theta", "Theta", "Phi  "),
    "CST Ludwig 3": cst("linear", "Cross", "Copol", "Abs(Grlz)"),
    "CST horizontal": cst("linear", "Horiz", "Verti", "Abs(Gain)"),
    "CST circular": cst("circular", "Left ", "Right"),
    "CST linear scale": cst("theta", "Theta", "Phi  ", unit="      "),
    "CST source": ffs(),
    "HFSS directivity": hfss_long(["dB(DirTotal) []"], lambda a, b: [db(total(a, b))]),
    "HFSS retyped": hfss_long(["D B(Dir Total) []"], lambda a, b: [db(total(a, b))]),
    "HFSS ratio": hfss_long(["GainTotal []"], lambda a, b: [total(a, b) ** 2]),
    "HFSS components": hfss_long(
        ["dB(GainTheta) []", "dB(GainPhi) []"], lambda a, b: [db(a), db(b)]
    ),
    "HFSS columns": hfss_wide(),
    "netCDF fields": netcdf(as_levels=False),
    "netCDF levels": netcdf(as_levels=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_basis_and_the_layout_change_neither_the_gain_nor_the_shape(loaded, form):
    assert_is_the_antenna(loaded(FORMS[form]))


@pytest.mark.parametrize(
    "content",
    [
        cst("theta", "Theta", "Phi  ", "Abs(E   )", "dB(V/m)"),
        cst("theta", "Theta", "Phi  ", "Abs(E   )", "V/m   "),
        hfss_long(["dB(rETotal) []"], lambda a, b: [db(total(a, b))]),
        hfss_long(
            [f"{part}(rE{name}) [V]" for name in ("Theta", "Phi") for part in ("re", "im")],
            lambda a, b: [a.real, a.imag, b.real, b.imag],
        ),
        ffs(stimulated_w=-1),
        ffd(),
    ],
    ids=lambda content: "",
)
def test_a_field_strength_gives_the_shape_but_is_not_taken_for_a_gain(loaded, content):
    with pytest.raises(InputError, match="set antenna_gain_db"):
        loaded(content)
    assert_is_the_antenna(loaded(content, antenna_gain_db=PEAK_DB))


def test_the_realized_gain_is_preferred_with_a_warning(loaded):
    names = ["dB(DirTotal) []", "dB(RealizedGainTotal) []"]
    content = hfss_long(names, lambda a, b: [db(total(a, b)) + 1, db(total(a, b))])
    with pytest.warns(ScatsimWarning, match="the realized gain is used"):
        assert_is_the_antenna(loaded(content))


def test_one_component_alone_is_not_taken_in_silence(loaded):
    content = hfss_long(["dB(GainRHCP) []"], lambda a, b: [db(total(a, b)) - 3])
    with pytest.warns(ScatsimWarning, match="only the right component"):
        loaded(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [(hfss_wide((13, 14)), "keep one frequency"), (ffd()[:-3], "announces 404 samples")],
    ids=["frequencies", "cut short"],
)
def test_a_doubtful_export_is_refused(loaded, content, words):
    with pytest.raises(InputError, match=words):
        loaded(content)
