"""Bias on a uniform scene, in every 50 km bin across the swath."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pipelines.run.plan import Run
from processor.maps import sums as s
from processor.maps.gridding import sum_cells
from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from validation import runs
from validation.rows import Row, within

_SIGMA0_DB = -10.0
_BIN_KM = 50
_TOLERANCE_DB = 0.1
# Over 200 bins are judged, so the tolerance is 4.5 standard errors rather than 3.5.
_WANTED_ERROR_DB = _TOLERANCE_DB / 4.5
_WINDOWS: tuple[str, ...] = ("none", "hamming")
_LOOKS = ("fore", "aft")
_GOLDEN = (5**0.5 - 1) / 2  # Steps of this part of an orbit spread evenly, however many are taken.
_SURVEYED_ROTATIONS = 13
_MOST_ROTATIONS = 200


def rows(quick: bool) -> Iterator[Row]:
    for name in runs.PAPER_INSTRUMENTS:
        run = runs.orbit_run(name, runs.uniform(_SIGMA0_DB), grid_km=_BIN_KM)
        columns = run.acquisition.grid.columns
        left_km = (np.arange(columns) - columns // 2) * _BIN_KM
        wanted = _swath(run)
        if quick:
            wanted &= [left_km == 0, left_km == -400]
        totals = _fill(run, wanted)
        for window, total in zip(_WINDOWS, totals, strict=True):
            bias_db, error_db = _bias_db(total[wanted]), _error_db(total[wanted])
            looks, bins = np.nonzero(wanted)
            for look, label in enumerate(_LOOKS):
                own = np.flatnonzero(looks == look)
                worst = own[np.argmax(np.abs(bias_db[own]))]
                start_km = left_km[bins[worst]]
                where = f"{start_km} to {start_km + _BIN_KM} km".replace("-", "−")
                quantity = f"`{name}` {label}, window {window}: worst of {len(own)} bins, {where}"
                yield _row(quantity, bias_db[worst], error_db[own].max())
            pooled_db = np.sqrt(np.sum(error_db**2)) / len(error_db)
            yield _row(f"`{name}` window {window}: mean of the bins", bias_db.mean(), pooled_db)


def _row(quantity: str, bias_db: float, error_db: float) -> Row:
    return within(
        quantity, "dB", bias_db, 0, absolute=_TOLERANCE_DB, standard_error=error_db, digits=3
    )


def _bias_db(total: np.ndarray) -> np.ndarray:
    return 10 * np.log10(total[..., s.SIGMA0] / total[..., s.WEIGHT]) - _SIGMA0_DB


def _error_db(total: np.ndarray) -> np.ndarray:
    """The predicted standard error. It depends on which bursts were made, not on their fading."""
    sigma0 = 10 ** (_SIGMA0_DB / 10)
    variance = total[..., s.SIGNAL_VARIANCE] + 2 * total[..., s.CROSS_VARIANCE] / sigma0
    variance = variance + total[..., s.NOISE_VARIANCE] / sigma0**2
    weight = total[..., s.WEIGHT]
    error = np.divide(np.sqrt(variance), weight, out=np.full_like(weight, np.inf), where=weight > 0)
    return runs.small_decibels(1) * error


def _rotation(run: Run, step: int) -> int:
    """Rotations all round the orbit, but for its ends, where the beams look off the grid."""
    return round(runs.rotations_per_orbit(run) * (0.04 + 0.92 * (step * _GOLDEN % 1)))


def _bins(run: Run, rotation: int, beam: int) -> tuple[np.ndarray, np.ndarray]:
    """The look and the bin of the middle of each burst's footprint."""
    instrument, count = run.instrument, runs.bursts_in(run, rotation, beam)
    bursts = schedule(instrument, run.acquisition.orbit, Sweep(rotation, beam, 0, count))
    centre_m = burst_geometry(instrument, instrument.beams[beam], bursts)["centre_m"]
    column, _ = run.acquisition.grid.locate(centre_m, bursts.tx_time_s)
    return (np.cos(2 * np.pi * np.arange(count) / count) < 0).astype(int), column.astype(int)


def _swath(run: Run) -> np.ndarray:
    """(look, bin): true wherever a boresight reaches."""
    reached = np.zeros((2, run.acquisition.grid.columns), bool)
    for step, beam in np.ndindex(_SURVEYED_ROTATIONS, len(run.instrument.beams)):
        reached[_bins(run, _rotation(run, step), beam)] = True
    return reached


def _fill(run: Run, wanted: np.ndarray) -> np.ndarray:
    """The map's sums by (window, look, bin). Each bin gets bursts until it has enough looks."""
    grid = run.acquisition.grid
    processors = [replace(run.processor, window=window) for window in _WINDOWS]
    totals = np.zeros((len(_WINDOWS), *wanted.shape, s.COLUMNS))
    for step, beam in np.ndindex(_MOST_ROTATIONS, len(run.instrument.beams)):
        short = wanted & (_error_db(totals) > _WANTED_ERROR_DB).any(axis=0)
        if not short.any():
            break
        rotation = _rotation(run, step)
        chosen = np.r_[False, short[_bins(run, rotation, beam)], False]
        for start, stop in np.flatnonzero(np.diff(chosen)).reshape(-1, 2).tolist():
            raw = run.synthesizer(Sweep(rotation, beam, start, stop))
            for total, processor in zip(totals, processors, strict=True):
                for cells in processor(raw):
                    sums = sum_cells(cells, grid)
                    _, look, _, column = sums.pixels(grid)
                    np.add.at(total, (look, column), sums.values)
    return totals
