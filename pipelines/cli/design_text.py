"""What ``design`` and ``ptrf`` print for people, and a sweep's CSV."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from scatsim.sizing.constraints import literal, quantity, told_apart
from scatsim.sizing.velocity import DESIGN_PIXEL_M, DESIGN_WIND_M_S

# Label, equation, key, unit, and that unit in the key's own.
_FIGURES = (
    ("Incidence", "", "incidence_deg", "°", 1),
    ("Look angle", "", "look_angle_deg", "°", 1),
    ("Slant range", "", "slant_range_m", "km", 1e3),
    ("Round trip", "", "round_trip_s", "ms", 1e-3),
    ("Swath", "", "swath_m", "km", 1e3),
    ("Orbital speed", "", "orbit_speed_m_s", "m/s", 1),
    ("Ground speed", "", "ground_speed_m_s", "m/s", 1),
    ("Peak gain", "", "gain_db", "dB", 1),
    ("Usable footprint, azimuth", "", "footprint_azimuth_m", "km", 1e3),
    ("Usable footprint, elevation", "", "footprint_elevation_m", "km", 1e3),
    ("Largest Doppler", "", "largest_doppler_hz", "kHz", 1e3),
    ("Delay spread", "6", "delay_spread_s", "µs", 1e-6),
    ("Doppler spread", "7", "doppler_spread_hz", "Hz", 1),
    ("Range spacing factor a", "8", "range_spacing_factor", "", 1),
    ("Doppler spacing factor b", "8", "doppler_spacing_factor", "", 1),
    ("Lowest PRF", "8", "lowest_prf_hz", "Hz", 1),
    ("Highest PRF", "8", "highest_prf_hz", "Hz", 1),
    ("Least spin with one beam", "12", "one_beam_spin_rpm", "rpm", 1),
    ("Least spin", "13", "least_spin_rpm", "rpm", 1),
    ("Scanning loss, unsteered", "14", "scan_loss_db", "dB", 1),
    ("Beam separation, unsteered", "15", "beam_separation", "widths", 1),
    ("Footprint speed", "16", "footprint_speed_m_s", "km/s", 1e3),
    ("Elevation resolution", "18", "elevation_resolution_m", "m", 1),
    ("Azimuth resolution, side-looking", "19", "azimuth_resolution_m", "m", 1),
    ("Footprint dwell", "20", "footprint_dwell_s", "ms", 1e-3),
    ("Best azimuth resolution", "21, 27", "best_azimuth_resolution_m", "m", 1),
    ("Azimuth imaged by a burst", "24", "imaged_azimuth_m", "km", 1e3),
    ("Longest BRI", "25", "longest_bri_s", "ms", 1e-3),
    ("Longest dwell", "20, 26", "longest_dwell_s", "ms", 1e-3),
    ("Pulses in a dwell", "", "pulse_count", "", 1),
    ("Looks in 1 km or a slice", "29", "looks", "", 1),
    ("K_p at high SNR", "29", "kp", "%", 0.01),
    ("K_p at 0 dB SNR", "28, 29", "kp_at_nesz", "%", 0.01),
    ("Noise-equivalent σ⁰", "30", "nesz_db", "dB", 1),
    ("Doppler drift", "31", "doppler_drift_cells", "cells", 1),
    ("Range walk", "32", "range_walk_cells", "cells", 1),
)
_VERDICTS = {"note": "note", "warning": "WARNING", "error": "REFUSED"}
_ABOUT_NOTES = (
    "A note needs no change. It marks a rule of thumb, such as one of the paper's inequalities;\n"
    "the rows below the notes measure what a run would lose, and warn if that matters."
)


def design_text(summary: dict[str, Any]) -> str:
    """The result of ``design`` as tables, which end with its verdict."""
    broken = [each for each in summary["constraints"] if not each["ok"]]
    verdict = "can be simulated"
    if any(each["severity"] == "warning" for each in broken):
        verdict = "can be simulated, with warnings"
    if not summary["feasible"]:
        verdict = "cannot work: see the constraints marked REFUSED"
    sections = (
        _figures(summary),
        _across_swath(summary),
        _windows(summary),
        _budgets(summary),
        _timing(summary["timing"]),
        _nadir(summary["nadir_echo"]),
        _constraints(summary["constraints"]),
        *([_solution(summary)] if "solution" in summary else []),
        [f"{summary['instrument']} {verdict}."],
    )
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections)))


def _figures(summary: dict[str, Any]) -> Iterator[str]:
    beams, columns = summary["beams"], {"Nominal": summary}
    if len(beams) > 1:
        shown = range(len(beams)) if len(beams) <= 4 else (0, len(beams) - 1)
        columns |= {f"Beam {index + 1}": beams[index] for index in shown}
    rows = [[summary["instrument"], "Equation", *columns, ""]]
    for label, equation, key, unit, scale in _FIGURES:
        values = [quantity(column[key] / scale) for column in columns.values()]
        rows.append([label, equation, *values, unit])
    return _aligned(rows, "<<" + ">" * len(columns) + "<")


def _across_swath(summary: dict[str, Any]) -> Iterator[str]:
    points, has_pairs = summary["across_swath"], summary["coherence"] is not None
    figures = (
        ("Cross-track distance", "cross_track_m", "km", 1e3),
        ("Azimuth resolution (1–5, 19)", "azimuth_resolution_m", "km", 1e3),
        ("Coherence of a pulse pair", "coherence", "", 1),
        ("Radial velocity error", "radial_velocity_error_m_s", "m/s", 1),
    )
    rows = [
        [label, *("none" if at[key] is None else quantity(at[key] / scale) for at in points), unit]
        for label, key, unit, scale in figures[: 4 if has_pairs else 2]
    ]
    yield from _aligned(rows, "<" + ">" * len(points) + "<")
    if has_pairs:
        yield (
            f"Pulse pairs are for one look at a {DESIGN_PIXEL_M / 1e3:g} km pixel of a "
            f"{quantity(summary['sigma0_db'], 'dB')} sea, under a {DESIGN_WIND_M_S:g} m/s wind."
        )


def _windows(summary: dict[str, Any]) -> Iterator[str]:
    for key, label in (("window", "Window"), ("range_window", "Range window")):
        if (cost := summary[key])["name"] != "none":
            yield (
                f"{label} {cost['name']}: cells are {cost['broadening']:.2f} times as wide, and "
                f"the mean of many has up to {cost['variance_factor']:.2f} times the variance."
            )


def _budgets(summary: dict[str, Any]) -> Iterator[str]:
    bits, level = summary["sample_bits"], quantity(summary["sigma0_db"], "dB")
    figures = (
        ("Duty cycle of each beam", "duty_cycle", "%", 0.01),
        ("Mean radiated power of all beams", "mean_radiated_power_w", "W", 1),
        (f"Raw data rate, with {bits}-bit I and Q", "data_rate_bit_s", "Mbit/s", 1e6),
        (
            "Angular momentum over ku's, assumed to go as spin × D⁴",
            "relative_angular_momentum",
            "",
            1,
        ),
        (f"Bandwidth with the least K_p (29) at a σ⁰ of {level}", "best_bandwidth_hz", "MHz", 1e6),
        ("K_p at that bandwidth", "kp_at_best_bandwidth", "%", 0.01),
    )
    rows = [[label, quantity(summary[key] / scale), unit] for label, key, unit, scale in figures]
    return _aligned([["Budgets", "", ""], *rows], "<><")


def _span(values: list[float], scale: float = 1) -> str:
    ends = (quantity(end * scale) for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _timing(timing: dict[str, Any]) -> Iterator[str]:
    scheme = timing["scheme"] + (", beams alternating" if timing["beams_alternate"] else "")
    scheme += "" if timing["trimmed"] else ", fixed"
    prfs = ([timing["nominal_prf_hz"]], timing["prf_hz"], timing["orbit_prf_hz"])
    bris = ([timing["nominal_bri_s"]], timing["bri_s"], timing["orbit_bri_s"])
    gaps = (timing["clearance_s"], timing["orbit_clearance_s"])
    rows = [
        [f"Timing: {scheme}", "Nominal", "Used at the equator", "Round the orbit", ""],
        ["PRF", *(_span(values) for values in prfs), "Hz"],
        ["BRI", *(_span(values, 1e3) for values in bris), "ms"],
        ["Least echo clearance", "", *(quantity(gap * 1e6) for gap in gaps), "µs"],
    ]
    yield from _aligned(rows, "<>>><")
    yield from (f"  Conflict: {conflict}." for conflict in timing["conflicts"])


def _nadir(echo: dict[str, Any]) -> Iterator[str]:
    rows = [
        [f"Nadir echo, in beam {echo['beam']}", "Round the orbit", ""],
        ["Far sidelobe, one-way", quantity(echo["far_sidelobe_db"]), "dB"],
        ["Delay", _span(echo["delay_s"], 1e3), "ms"],
        ["Lead on the kept range bins; negative is in them", _span(echo["lead_s"], 1e6), "µs"],
        ["Peak, against a −20 dB sea in the footprint", quantity(echo["peak_db"]), "dB"],
        ["Most in a kept bin", quantity(echo["kept_db"]), "dB"],
    ]
    return _aligned(rows, "<><")


def _solution(summary: dict[str, Any]) -> Iterator[str]:
    reached = f"{quantity(summary['azimuth_resolution_m'], 'm')} in azimuth"
    if summary["solution"]["goal"] == "velocity":
        reached = f"a velocity error of {quantity(summary['radial_velocity_error_m_s'], 'm/s')}"
    yield f"Solved for {reached}, at a noise-equivalent σ⁰ of {summary['nesz_db']:.1f} dB:"
    for key, value in summary["solution"]["settings"].items():
        yield f"  {key} = {literal(value, quoted=True)}"
    yield from summary["solution"]["notes"]


def _constraints(constraints: list[dict[str, Any]]) -> Iterator[str]:
    rows = [["Constraint", "Equation", "Value", "", "Limit", "Margin", "", ""]]
    for each in constraints:
        value, limit, margin = (quantity(each[key]) for key in ("value", "limit", "margin"))
        if not each["ok"]:
            value, limit = told_apart(each["value"], each["limit"])
        verdict = "ok" if each["ok"] else _VERDICTS[each["severity"]]
        numbers = [value, each["relation"], limit, margin, each["unit"]]
        rows.append([each["name"], each["equation"], *numbers, verdict])
    header, *lines = _aligned(rows, "<<>>>><<")
    yield header
    for line, each in zip(lines, constraints, strict=True):
        yield line
        if each["advice"]:
            yield f"    -> {'optional: ' * (each['severity'] == 'note')}{each['advice']}"
    if any(each["severity"] == "note" and not each["ok"] for each in constraints):
        yield _ABOUT_NOTES


def ptrf_text(figures: dict[str, Any]) -> str:
    """The result of ``ptrf`` as a table."""

    def level(key: str) -> str:
        return "none" if figures[key] is None else f"{figures[key]:.1f} dB"

    cuts, kinds = ("azimuth", "elevation"), ("doppler", "range")
    rows = [
        ["", "Azimuth", "Elevation"],
        ["3 dB width", *(quantity(figures[f"{cut}_width_m"], "m") for cut in cuts)],
        ["PSLR", *(level(f"{cut}_pslr_db") for cut in cuts)],
        ["ISLR, null to null", *(level(f"{cut}_islr_db") for cut in cuts)],
        ["", "Doppler", "Range"],
        ["Ambiguity on boresight", *(level(f"{kind}_ambiguity_db") for kind in kinds)],
        ["Ambiguity at the worst corner", *(level(f"edge_{kind}_ambiguity_db") for kind in kinds)],
    ]
    title = (
        f"{figures['instrument']}: {round(figures['cross_track_m'] / 1e3)} km from the track, "
        f"scan angle {figures['scan_angle_deg']:.1f}°, window {figures['window']}, "
        f"range window {figures['range_window']}"
    )
    return "\n".join([title, *_aligned(rows, "<>>")])


def _aligned(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    """Pad rows into columns. ``sides`` has < or > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, sides, widths, strict=True)
        yield "  ".join(f"{text:{side}{width}}" for text, side, width in cells).rstrip()


def sweep_csv(rows: list[dict[str, Any]]) -> str:
    """A sweep's rows as CSV."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_inert(value) for value in row.values()] for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
