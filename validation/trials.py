"""Three measurements of one design at one scan angle: bias, K_p and resolution."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipelines.run.plan import Run
from processor.cells.chain import Cells
from processor.maps import sums as s
from processor.maps.gridding import sum_cells
from processor.maps.sums import Sums
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.echo.expected.mean_power import ExpectedEcho
from scatsim.geometry import earth
from scatsim.instrument.model import Instrument
from scatsim.scene.model import Target
from validation import runs

_PARTS = 4  # Of the footprint in elevation. Each must be unbiased by itself.
_TARGET_WIDTHS = np.linspace(-4, 4, 25)  # Where the target is put, in stated resolutions.
_LEAST_WEIGHT = 0.1  # Of a pixel that counts. One burst gives its middle 1.
_LEAST_SWEEPS = 8


@dataclass(frozen=True)
class Trial:
    """One beam over even ground, near the equator. ``options`` are a run's."""

    instrument: Instrument
    beam: int
    scan_deg: float
    options: dict[str, Any]

    def run(self, sigma0_db: float | None, grid_km: float = 50, noise: bool = True) -> Run:
        scene = runs.uniform(sigma0_db)
        return runs.unchecked(self.instrument, scene, grid_km, noise=noise, **self.options)

    @cached_property
    def rotation(self) -> int:
        """Far enough into the orbit for an aft look to fall on the grid."""
        return math.ceil(0.08 * runs.rotations_per_orbit(self._even))

    @cached_property
    def _even(self) -> Run:
        return self.run(0)

    def sweep(self, count: int, later: int = 0) -> Sweep:
        return runs.sweep_about(self._even, self.rotation + later, self.beam, self.scan_deg, count)

    @cached_property
    def expected(self) -> list[Cells]:
        """The mean cells of two bursts, for σ⁰ = 1."""
        return _means(self._even, self.sweep(2))

    def eclipsed_share(self) -> tuple[float, float]:
        """The part of the rows that is kept, and the part that is kept although eclipsed."""
        cells = _means(self.run(None), self.sweep(2))[0]
        kept = cells.weight.any(axis=2)
        return float(kept.mean()), float((cells.eclipsed & kept).mean())

    def bias_db(self) -> float:
        """The largest in any quarter of the footprint's depth."""
        totals = np.zeros((2, _PARTS))
        for cells in self.expected:
            part = np.arange(cells.layout.rows) * _PARTS // cells.layout.rows
            for total, values in zip(totals, (cells.sigma0, 1), strict=True):
                total += np.bincount(part, (cells.weight * values).sum(axis=(0, 2)), _PARTS)
        seen = totals[1] > 0
        return max(map(runs.decibels, totals[0, seen] / totals[1, seen]), key=abs)

    def kp_ratio(self, pixel_m: float, snr_db: float, error: float) -> tuple[float, float]:
        """Pixels' scatter over its prediction, from echoes, and the standard error of that.

        Rotations are independent, and are added until the error is as small as is asked.
        """
        cells = self.expected[0]
        sigma0 = float(np.average(cells.nesz, weights=cells.weight)) * 10 ** (snr_db / 10)
        run = self.run(runs.decibels(sigma0) if sigma0 else None, grid_km=pixel_m / 1e3)
        beam = self.instrument.beams[self.beam]
        sweep_m_s = self.instrument.sweep_rad_s(beam) * beam.sight.slant_range_m
        count = math.ceil(3 * pixel_m / (sweep_m_s * cells.bursts.bri_s[0])) + 8
        totals = []
        for later in range(runs.rotations_per_orbit(run) * 3 // 4):
            squares = _squared_errors(run, self.sweep(count, later), sigma0)
            totals.append((squares.sum(), len(squares)))
            summed, pixels = np.array(totals).T
            ratio = summed.sum() / max(1, pixels.sum())
            scatter = np.sqrt(np.sum((summed - ratio * pixels) ** 2)) / max(1e-9, summed.sum()) / 2
            # The scatter of a few sweeps may be small by chance; independent pixels set a floor.
            found = max(scatter, math.sqrt(0.5 / max(1, pixels.sum())))
            if len(totals) >= _LEAST_SWEEPS and found < error:
                break
        return math.sqrt(ratio), found

    def through_a_cell(self, depth: float) -> tuple[float, float]:
        """From the echoes of a target that steps through a cell: two ratios that should be 1.

        They are the cell's equivalent width over the one stated, and the sum of its powers over
        that of the expected map. The cell is in the middle of its strip, and ``depth`` of the way
        through the kept rows.
        """
        cells = self.expected[0]
        middle = cells.sigma0.shape[2] // 2
        kept = np.flatnonzero(cells.weight[0, :, middle])
        row = kept[int(depth * len(kept))]
        index = int(np.searchsorted(self._times_s, cells.bursts.tx_time_s[0]))
        sweep = self.sweep(2)
        sweep = replace(sweep, start=sweep.start + index, stop=sweep.start + index + 1)
        to_row = cells.layout.from_nodes(cells.layout.rows)[row]
        centre_m, ends_m = to_row @ cells.centres_m[0, :, middle], cells.edges_m[0][:, [0, -1]]
        line = earth.unit(to_row @ (ends_m[:, 1] - ends_m[:, 0]))
        stated_m, look = cells.resolution_m[0, row], cells.look[0]
        line /= earth.length(line - look * earth.dot(line, look))  # A chirp tilts it.
        places_m = centre_m + np.outer(_TARGET_WIDTHS * stated_m, line)
        dark = self.run(None, noise=False)
        targets = [
            Target(lat=lat, lon=lon, rcs_dbsm=60)
            for lon, lat in zip(*earth.to_lonlat(places_m), strict=True)
        ]

        def with_targets(*some: Target) -> Run:
            return replace(dark, scene=dark.scene.model_copy(update={"target": some}))

        def in_range(found: Iterable[Cells]) -> np.ndarray:
            """Summed in range, the image of a target is the cell's response summed in range."""
            return np.concatenate([(c.sigma0 * c.weight)[:, :, middle].sum(axis=1) for c in found])

        raw = RawBursts.join([with_targets(target).synthesizer(sweep) for target in targets])
        power, mean = in_range(dark.processor(raw)), in_range(_means(with_targets(*targets), sweep))
        return float(np.trapezoid(power, _TARGET_WIDTHS) / power.max()), float(
            power.sum() / mean[0]
        )

    @property
    def _times_s(self) -> np.ndarray:
        return np.sort(np.concatenate([cells.bursts.tx_time_s for cells in self.expected]))


def _means(run: Run, sweep: Sweep) -> list[Cells]:
    echo = ExpectedEcho(run.scene, run.instrument, run.acquisition.orbit, noise=True)
    return list(run.processor(echo.bursts(sweep), echo))


def _squared_errors(run: Run, sweep: Sweep, sigma0: float) -> np.ndarray:
    """Each pixel's, over its predicted variance. A pixel counts if the sweep goes on past it."""
    grid, raw = run.acquisition.grid, run.synthesizer(sweep)
    parts, last = [], []
    for cells in run.processor(raw):
        parts.append(sum_cells(cells, grid))
        is_last = cells.bursts.tx_time_s == raw.headers.tx_time_s[-1]
        if is_last.any():
            only = replace(cells, weight=cells.weight * is_last[:, None, None])
            last = list(sum_cells(only, grid).keys)
    total = Sums.total(parts)
    sums = total.values[~np.isin(total.keys, last) & (total.values[:, s.WEIGHT] > _LEAST_WEIGHT)].T
    variance = sigma0**2 * sums[s.SIGNAL_VARIANCE] + 2 * sigma0 * sums[s.CROSS_VARIANCE]
    return (sums[s.SIGMA0] - sigma0 * sums[s.WEIGHT]) ** 2 / (variance + sums[s.NOISE_VARIANCE])
