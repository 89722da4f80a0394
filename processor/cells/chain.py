"""The processor: raw bursts to range-compressed pulses to cells, with a user's steps between."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import xarray as xr

from processor.cells.calibration import (
    Calibration,
    Cells,
    calibrate,
    correlator_for,
    estimate_sigma0,
)
from processor.cells.compression import detect, range_compress
from processor.cells.dataset import cells_dataset, stage_attributes
from processor.cells.edits import KeptBursts, apply_cell_edits
from processor.cells.footprint import IsoRangeLines
from processor.cells.layout import CellSettings
from processor.cells.pairs import calibrate_pairs, pulse_pair_products
from processor.cells.pulses import (
    Pulses,
    check_range_bins,
    compress_bursts,
    pulses_dataset,
    read_pulses,
)
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.correlator import Correlator
from scatsim.exceptions import InputError
from scatsim.sizing.velocity import check_pulse_pairs, used_pairs

# A user's own step, which is given one chunk's pulses or cells and returns them changed.
Step = Callable[[xr.Dataset], xr.Dataset]

_IMAGE_KNOTS = 9


class MeanPower(Protocol):
    """The expected map's stand-in for the echo. It gets a correlator and the blanked samples."""

    def __call__(self, correlator: Correlator, receiver_off: np.ndarray) -> np.ndarray:
        """The mean signal power (burst, range_bin, doppler_bin)."""

    def pulse_pairs(
        self, correlator: Correlator, receiver_off: np.ndarray, pairs: range
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of what ``pulse_pair_products`` gives, without noise."""


def form_cells(
    calibration: Calibration, pulses: np.ndarray, noise_power_w: np.ndarray, numbers: np.ndarray
) -> Cells:
    """Turn one group's range-compressed pulses into calibrated cells.

    Parameters
    ----------
    calibration
        The output of ``calibrate``: X, the covariances and the cells' positions.
    pulses : complex64, (burst, pulse, range_bin)
        The output of ``range_compress``, in √W.
    noise_power_w : (burst,)
        Each burst's noise-only measurement, per raw sample.
    numbers : (burst,)
        Each burst's number in its run or raw file.
    """
    noise_w = calibration.noise_w(noise_power_w)
    signal_w = calibration.layout.by_row(detect(pulses, calibration.correlator))
    signal_w -= noise_w
    return estimate_sigma0(calibration, numbers, signal_w, noise_w)


@dataclass(frozen=True)
class Processor(CellSettings):
    """The chain from a chunk of raw bursts to its cells. It never sees the scene."""

    on_pulses: Step | None = None
    on_cells: Step | None = None
    velocities: bool = False  # Whether the cells come with their bursts' pulse pairs.

    def check(self) -> None:
        super().check()
        if self.velocities:
            check_pulse_pairs(self.metadata.instrument)

    def __call__(
        self, raw: RawBursts, mean_power: MeanPower | None = None, first_burst: int = 0
    ) -> Iterator[Cells]:
        """Form a chunk's cells, one group of bursts at a time.

        Parameters
        ----------
        raw
            The chunk. Each of the user's steps is called once for it.
        mean_power : optional
            It takes the place of the samples, so that the cells are their mean over all seeds.
        first_burst : int
            The number of the chunk's first burst in its run or raw file.
        """
        numbers = first_burst + np.arange(len(raw.headers))
        if mean_power is not None:
            cells = self._expected_cells(raw, numbers, mean_power)
        elif self.on_pulses is not None:
            cells = self._after_on_pulses(self.on_pulses, compress_bursts(self, raw, numbers))
        else:
            cells = self._cells_of_raw(raw, numbers)
        if self.on_cells is None:
            return cells
        return iter(self._after_on_cells(self.on_cells, list(cells), numbers[-1]))

    def _cells_of_raw(self, raw: RawBursts, numbers: np.ndarray) -> Iterator[Cells]:
        for group in self.groups(raw):
            index, bins = group.index, group.layout.range_bins
            pulses = range_compress(raw.echo, index, group.footprints, group.first_delay_s, bins)
            cells = form_cells(calibrate(group), pulses, raw.noise_power_w[index], numbers[index])
            yield self._with_pairs(cells, pulses, raw.noise_power_w[index])

    def _with_pairs(self, cells: Cells, pulses: np.ndarray, noise_power_w: np.ndarray) -> Cells:
        """Add the pairs of the pulses that made some cells, if velocities are wanted."""
        if not self.velocities:
            return cells
        product_w, power_w = pulse_pair_products(pulses, used_pairs(self.metadata.instrument))
        noise_w = noise_power_w * self.matched.noise_gain
        measured = product_w, power_w - noise_w[:, None, None], noise_w
        return replace(cells, pairs=calibrate_pairs(cells.group, cells.correlator, *measured))

    def cells_of_pulses(self, pulses: Pulses, source: str) -> Iterator[Cells]:
        """Form cells from pulses that a user has seen. Those that draw on a NaN are dropped."""
        for group in self.groups(pulses):
            check_range_bins(pulses, group, source)
            index, bins = group.index, group.layout.range_bins
            echo = pulses.echo[index, :, :bins] * np.float32(self.matched.noise_gain**0.5)
            noise_w = pulses.noise_power_w[index]
            is_known = ~np.isnan(echo).any(axis=1) & ~np.isnan(noise_w)[:, None]
            filled = np.nan_to_num(echo), np.nan_to_num(noise_w)
            cells = form_cells(calibrate(group), *filled, pulses.numbers[index])
            if not is_known.all():
                is_whole = group.layout.by_row(is_known) == 1
                cells = replace(cells, weight=cells.weight * is_whole[:, :, None])
            yield self._with_pairs(cells, echo, noise_w)

    def _expected_cells(
        self, raw: RawBursts, numbers: np.ndarray, mean_power: MeanPower
    ) -> Iterator[Cells]:
        if self.on_pulses is not None:
            raise InputError("on_pulses: method expected makes no pulses; use method fast")
        # The expected map takes the passband to be centred, as it nearly is for a periodic window.
        off_centre = abs(self.matched.passband_time_s) * self.matched.rate_hz
        if off_centre > max(1.5, 0.01 * len(self.range_weights)):
            raise InputError(
                "range_window: method expected needs one that weights both ends of the pulse "
                "alike; use method fast"
            )
        for group in self.groups(raw):
            calibration = calibrate(group)
            signal_w = group.layout.by_row(mean_power(calibration.correlator, group.blanked))
            noise_w = calibration.noise_w(raw.noise_power_w[group.index])
            cells = estimate_sigma0(calibration, numbers[group.index], signal_w, noise_w)
            if self.velocities:
                correlator, pairs = calibration.correlator, used_pairs(self.metadata.instrument)
                means = mean_power.pulse_pairs(correlator, group.blanked, pairs)
                noise_w = raw.noise_power_w[group.index] * self.matched.noise_gain
                cells = replace(cells, pairs=calibrate_pairs(group, correlator, *means, noise_w))
            yield cells

    def _after_on_pulses(self, step: Step, pulses: Pulses) -> Iterator[Cells]:
        source, numbers = "on_pulses: its result", pulses.numbers.copy()
        result = step(pulses_dataset(pulses, stage_attributes(self, "pulses")))
        edited = read_pulses(_checked_result(result, "on_pulses"), self.metadata, source)
        if len(np.intersect1d(edited.numbers, numbers)) < len(edited.numbers):
            raise InputError(f"{source}: burst: may lose bursts, but not gain or repeat any")
        kept = KeptBursts(
            edited.numbers, edited.headers.beam, edited.headers.tx_time_s, numbers[-1]
        )
        return map(kept.without_dropped, self.cells_of_pulses(edited, source))

    def _after_on_cells(self, step: Step, cells: list[Cells], last_burst: int) -> list[Cells]:
        given = cells_dataset(cells, self, stage_attributes(self, "cells"))
        if not given.sizes["cell"]:
            return cells
        result = _checked_result(step(given.copy(deep=True)), "on_cells")
        return apply_cell_edits(cells, given, result, last_burst)


def _checked_result(result: object, name: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        found = "nothing" if result is None else f"a {type(result).__name__}"
        raise InputError(
            f"{name}: returned {found}; it must return an xarray.Dataset like the one that it "
            "was given, as its assign method does"
        )
    return result


def range_doppler_images(settings: CellSettings, raw: RawBursts, delay_s: np.ndarray) -> np.ndarray:
    """The whole range/Doppler images of some bursts of one beam, uncalibrated, to look at.

    Parameters
    ----------
    delay_s : (range_bin,)
        Apparent delays from the footprint's centre, one sample apart.

    Returns
    -------
    (burst, range_bin, doppler_bin)
        Power, from −PRF/2 to PRF/2 about each range bin's Doppler centroid.
    """
    count, pulse_count = len(raw.headers), settings.metadata.instrument.pulse_count
    index, first_s = np.arange(count), np.full(count, delay_s[0])
    footprints = settings.footprints(raw, index)
    knots_s = np.linspace(delay_s[0], delay_s[-1], _IMAGE_KNOTS)
    at_knots_hz = IsoRangeLines.at(footprints, np.tile(knots_s, (count, 1))).centroid_hz
    centroid_hz = np.array([np.interp(delay_s, knots_s, each) for each in at_knots_hz])
    bins = tuple(range(-pulse_count, pulse_count + 1)) if pulse_count > 1 else ()
    correlator = correlator_for(footprints, first_s, centroid_hz, settings.doppler_weights, bins)
    return detect(range_compress(raw.echo, index, footprints, first_s, len(delay_s)), correlator)
