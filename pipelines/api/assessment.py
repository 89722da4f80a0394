"""The assessment of a mission: what a review board asks of an instrument, in one Dataset."""

import json
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.api.missions import coverage
from pipelines.comparison.trials import CURRENT_FIGURES, WIND_FIGURES, Trials, binned, run_trials
from pipelines.engine.execution import Execution
from pipelines.engine.flows import Flow, Stage
from pipelines.run.options import (
    ASSESS_OPTIONS,
    WINDOW_OPTIONS,
    Options,
    listed,
    takes_options,
)
from pipelines.run.plan import InstrumentLike, Run, SceneLike, plan_run, processing_settings
from pipelines.run.statistical.table import swath_statistics
from processor.winds.inversion import Models
from scatsim.backscatter.choice import ModelChoice, resolve_wind_model
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.files.netcdf import product_attributes, write_netcdf
from scatsim.files.product_folders import product_folder
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.sizing.summary import check_sigma0, summarize
from scatsim.sizing.velocity import why_no_pairs

DATA_FILE, PAGE_FILE = "assessment.nc", "assessment.html"

_WIND_SPEEDS_M_S = (3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 25.0)
_MOST_SPEEDS = 50
_LEAST_KADOP_HZ = 12e9
_CPU_S_PER_SPEED = 1.5
_LEAST_GRID_KM, _MOST_GRID_KM = 0.5, 100
# The long name and the unit of each figure that is taken from ``design``.
_BUDGETS = {
    "duty_cycle": ("share of the time for which one beam transmits", "1"),
    "mean_radiated_power_w": ("mean radiated power of all beams", "W"),
    "sample_bits": ("bits in each of I and Q", "1"),
    "data_rate_bit_s": ("raw data rate", "bit s-1"),
    "relative_angular_momentum": ("angular momentum over ku's, assumed to go as spin × D⁴", "1"),
    "best_bandwidth_hz": ("bandwidth with the least K_p at sigma0_db", "Hz"),
    "sigma0_db": ("the σ⁰ at which K_p is given", "dB"),
}


@takes_options(ASSESS_OPTIONS)
def assess(
    instrument: InstrumentLike = "ku",
    scene: SceneLike | None = None,
    *,
    grid_km: float = 12.5,
    out: str | Path | None = None,
    wind_speeds: Sequence[float] | None = None,
    wind_model: str | Path | xr.DataArray | Callable[..., Any] | None = None,
    sigma0_db: float = -20.0,
    days: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Assess an instrument as a mission: its σ⁰, winds, currents, coverage and budgets.

    No echoes are made. The errors of σ⁰ are the processor's own predictions across the swath, as
    in ``method="statistical"``. Winds and currents are retrieved from σ⁰ and velocities that are
    drawn with those errors, for steady winds from every direction, on open sea without air or rain.

    Parameters
    ----------
    instrument : str, path, mapping or Instrument, default "ku"
        Whatever `load_instrument` takes.
    scene : str, path, mapping or Scene, optional
        A scene whose orbit to fly, or only its table, as ``{"orbit": {...}}``. Its ground is not
        used. By default the orbit is the instrument's sun-synchronous one.
    grid_km : float, default 12.5
        The side of a pixel, from 0.5 to 100 km.
    out : str or path, optional
        A folder for the page, assessment.html, and the result, assessment.nc. A name that ends in
        .html is the page alone.
    wind_speeds : sequence of float, optional
        The winds to try, in m/s. By default they run from 3 to 25, or as far as the model does.
    wind_model : str, path, DataArray or callable, optional
        The wind model, in any form that `retrieve_winds` takes. By default it is the band's.
    sigma0_db : float, default -20
        The σ⁰ at which to give ``kp`` and the best bandwidth.
    days : float, optional
        How long to fly for the coverage. By default it is the scene's, or else 3.

    Returns
    -------
    xarray.Dataset
        On (channel, look, cross_track_km): ``azimuth_resolution_km``, ``range_resolution_km``,
        ``nesz_db`` and ``kp``. On (wind_speed, cross_track_km): ``speed_rms_m_s``,
        ``direction_rms_deg`` and more, over all winds, flagged or not. They are NaN if the band has
        no wind model. An instrument with pulse pairs also has ``current_along_rms_m_s`` and
        ``current_across_rms_m_s``. The rest are the variables of `coverage`, and the budgets of
        `design`. The attribute ``notes`` says what limits these figures, one line each.

    Examples
    --------
    >>> import scatsim
    >>> found = scatsim.assess("seawinds", grid_km=25, wind_speeds=[10], days=1)
    >>> bool(found.speed_rms_m_s.sel(wind_speed=10, cross_track_km=475) < 1)
    True
    """
    given = Options.of(options)
    radar = load_instrument(instrument, given.overrides)
    _check_grid(grid_km)
    check_sigma0(sigma0_db)
    folder, names = (Path(), ()) if out is None else _output_files(Path(out).expanduser())
    choice = ModelChoice(None if wind_model is None else resolve_wind_model(wind_model))
    models, notes = _wind_models(radar, choice)
    speeds_m_s = _wind_speeds(wind_speeds, models)
    covered = coverage(radar, scene, days=days)
    orbit = json.loads(covered.attrs["settings"])["orbit"]
    windows = {name: getattr(given, name) for name in WINDOW_OPTIONS}
    run = plan_run(_swath_scene(orbit), radar, grid_km=grid_km, seed=given.seed, **windows)

    with ExitStack() as stack:
        if names:
            inputs = radar, scene, choice.files
            staging = stack.enter_context(
                product_folder(folder, names, inputs=inputs, force=given.force)
            )
        with Execution.of(given, _CPU_S_PER_SPEED * len(speeds_m_s)) as execution:
            flow = _assessment_flow(run, float(grid_km), models, speeds_m_s, sigma0_db)
            found = execution.complete(flow)
        notes += [*_instrument_notes(radar, found, models), *found.attrs.pop("notes")]
        settings = {"instrument": radar.model_dump(mode="json"), "orbit": orbit}
        settings |= {"grid_km": float(grid_km), **processing_settings(run.processor)}
        found = found.merge(covered).assign_attrs(
            covered.attrs
            | product_attributes("assessment", "scatsim assessment", given.seed, settings)
            | {"model": ", ".join({m.name for m in models.values()}) or "none"}
            | {"notes": "\n".join(notes)}
        )
        if names:
            from pipelines.report.assessment import write_assessment

            write_assessment(found, staging / names[0])
            for name in names[1:]:
                write_netcdf(found, staging / name)
    return found


def _check_grid(grid_km: Any) -> None:
    if not (_is_number(grid_km) and _LEAST_GRID_KM <= grid_km <= _MOST_GRID_KM):
        raise InputError(
            f"grid_km: must be a number from {_LEAST_GRID_KM} to {_MOST_GRID_KM}, not {grid_km!r}"
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _output_files(out: Path) -> tuple[Path, tuple[str, ...]]:
    """The folder, and the names of the page and of any other file."""
    if out.suffix == ".html":
        return out.parent, (out.name,)
    if out.suffix.lower() in (".nc", ".htm", ".html", ".pdf", ".png"):
        raise InputError(f"out: {out} must be a folder, or a page whose name ends in .html")
    return out, (PAGE_FILE, DATA_FILE)


def _swath_scene(orbit: Mapping[str, Any]) -> dict[str, Any]:
    """A moment's flight over even ground, which stands for the whole swath."""
    stated = {key: value for key, value in orbit.items() if value is not None}
    ground = {"kind": "uniform", "sigma0_db": -20}
    return {"name": "assess", "orbit": stated, "swath": {"duration_s": 30}, "layer": [ground]}


def _wind_models(instrument: Instrument, choice: ModelChoice) -> tuple[Models, list[str]]:
    """The model for each polarisation, or none if the band has none, and the notes on that."""
    names, frequency_hz = {beam.polarization for beam in instrument.beams}, instrument.carrier_hz
    try:
        models = {name: choice.model(name, frequency_hz) for name in sorted(names)}
    except InputError:
        if choice.name:
            raise
        return {}, [
            f"No built-in wind model is for {' and '.join(sorted(names))} at "
            f"{frequency_hz / 1e9:g} GHz, so neither winds nor currents are assessed; give one as "
            "wind_model."
        ]
    if choice.borrowing_note(frequency_hz):
        return models, [
            "No Ka-band wind model is built in, so the sea's σ⁰ is borrowed from the Ku-band "
            "NSCAT-4DS; give your own as wind_model."
        ]
    warning = choice.band_warning(min(names), frequency_hz)
    return models, [f"{warning}."] if warning else []


def _wind_speeds(given: Any, models: Models) -> list[float]:
    least_m_s = max((model.least_speed_m_s for model in models.values()), default=0.2)
    top_m_s = min((model.top_speed_m_s for model in models.values()), default=50)
    if given is None:
        usual = [speed for speed in _WIND_SPEEDS_M_S if least_m_s <= speed < top_m_s]
        return usual or [(least_m_s + top_m_s) / 2]
    speeds = list(listed(given, "wind_speeds", _MOST_SPEEDS, "list fewer"))
    if not (speeds and all(_is_number(each) and least_m_s <= each <= top_m_s for each in speeds)):
        raise InputError(
            f"wind_speeds: needs numbers from {least_m_s:g} to {top_m_s:g} m/s, where the wind "
            f"model holds, not {speeds!r}"
        )
    return sorted({float(each) for each in speeds})


def _assessment_flow(
    run: Run, grid_km: float, models: Models, speeds_m_s: list[float], sigma0_db: float
) -> Flow[xr.Dataset]:
    """Tabulate the swath, and try the retrievals on it, one wind speed in each task."""
    instrument, orbit = run.instrument, run.acquisition.orbit
    design = summarize(instrument, orbit, False, run.window, run.range_window, sigma0_db)
    (table,) = yield Stage("Tabulating", swath_statistics, [run])
    statistics, currents = binned(table), bool(models) and not why_no_pairs(instrument)
    described = WIND_FIGURES | (CURRENT_FIGURES if currents else {})
    results = [dict.fromkeys(described, np.full(statistics.sizes["bin"], np.nan))] * len(speeds_m_s)
    if models:
        looks_factor = design["range_window"]["variance_factor"]
        pixel_m = 1e3 * grid_km
        trials = Trials(instrument, statistics, models, pixel_m, looks_factor, currents, run.seed)
        results = yield Stage("Retrieving", partial(run_trials, trials), speeds_m_s)

    found = _swath_figures(statistics, 10 ** (sigma0_db / 10))
    for name, meaning in described.items():
        values = np.array([each[name] for each in results])
        found[name] = ("wind_speed", "cross_track_km"), values, _described(*meaning)
    for name, meaning in _BUDGETS.items():
        found[name] = (), design[name], _described(*meaning)
    found["grid_km"] = (), grid_km, _described("side of a pixel", "km")
    found.coords["wind_speed"] = "wind_speed", speeds_m_s, _described("true wind speed", "m s-1")
    return found.assign_attrs(notes=[*_design_notes(design)])


def _swath_figures(statistics: xr.Dataset, sigma0: float) -> xr.Dataset:
    """What each look gives a pixel, as means within each bin of cross-track distance."""
    variance = sigma0**2 / statistics["looks"] + sigma0 * statistics["cross_variance"]
    squared_kp = (variance + statistics["noise_variance"]) / sigma0**2
    covered = statistics["covered"]
    # A pixel that the edge of the swath only grazes would outweigh all the others in its bin.
    mean = statistics.assign(squared_kp=squared_kp).where(covered >= 0.5).mean("column")
    figures: dict[str, tuple[Any, str, str]] = {
        "azimuth_resolution_km": (mean["azimuth_resolution"] / 1e3, "cell along the scan", "km"),
        "range_resolution_km": (mean["range_resolution"] / 1e3, "cell across the scan", "km"),
        "nesz_db": (10 * np.log10(mean["nesz"]), "noise-equivalent σ⁰", "dB"),
        "kp": (np.sqrt(mean["squared_kp"]), "K_p of one look at a pixel, at sigma0_db", "1"),
        "looks": (mean["looks"], "independent looks in a pixel", "1"),
        "incidence_angle": (mean["incidence_angle"], "incidence angle", "degree"),
        "seen": (covered.mean("column"), "share of the pixels that the look sees", "1"),
    }
    found = xr.Dataset(
        {
            name: values.assign_attrs(_described(long_name, units))
            for name, (values, long_name, units) in figures.items()
        }
    ).swap_dims(bin="cross_track_km")
    found["cross_track_km"].attrs = _described("distance right of the ground track", "km")
    return found


def _design_notes(design: Mapping[str, Any]) -> Iterator[str]:
    for each in design["constraints"]:
        if not each["ok"] and (each["severity"] != "note" or "flown" in each["name"]):
            advice = f": {each['advice']}" if each["advice"] else ""
            yield f"The design breaks its limit on {each['name']}{advice}."


def _instrument_notes(instrument: Instrument, found: xr.Dataset, models: Models) -> Iterator[str]:
    """What a reader must know before trusting the figures. Errors that are left out also warn."""
    polarizations = {beam.polarization for beam in instrument.beams}
    if len(polarizations) == 1:
        yield f"{instrument.name} has one polarisation, {min(polarizations)}. " + (
            "With only two views of each pixel, up to four winds fit exactly, so the background "
            "decides the direction, and every wind is flagged."
            if len(instrument.channels) == 1
            else "Upwind and downwind then look much alike, so directions lean on the background."
        )
    by_channel = {beam.channel: beam.polarization for beam in instrument.beams}
    for channel, name in enumerate(instrument.channels if models else ()):
        model = models[by_channel[channel]]
        incidence_deg = float(found["incidence_angle"].isel(channel=channel).mean())
        first_deg, last_deg = model.incidence_deg[[0, -1]]
        if not first_deg <= incidence_deg <= last_deg:
            yield (
                f"{name} looks at {incidence_deg:.1f}°, outside the {first_deg:g}° to "
                f"{last_deg:g}° of {model.name}, so its σ⁰ is taken at the nearer of those."
            )
    if reason := why_no_pairs(instrument):
        yield f"{instrument.name} cannot measure currents, because {reason.partition(';')[0]}."
    elif models and instrument.carrier_hz < _LEAST_KADOP_HZ:
        yield (
            "The waves' Doppler is that of KaDOP, which was fitted in Ka band and is untried below "
            "Ku band, so the errors of currents are only a guide."
        )
    errors = instrument.errors.model_dump(
        exclude_defaults=True, exclude={"receiver": {"noise_offset_db"}}
    )
    if left_out := [f"errors.{table}.{key}" for table, keys in errors.items() for key in keys]:
        note = f"The assessment leaves out {', '.join(left_out)}; simulate shows their effect."
        warnings.warn(note, ScatsimWarning, stacklevel=4)
        yield note


def _described(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}
