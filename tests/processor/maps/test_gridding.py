"""The compiled gridding against lines that are sampled point by point."""

from dataclasses import replace

import numpy as np
import pytest

from pipelines.run.plan import plan_run
from processor.cells.covariance import Covariances
from processor.maps import sums as s
from processor.maps.gridding import sum_cells
from processor.maps.pieces import map_bursts

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 12, "height_km": 12},
    "layer": [{"kind": "texture", "sigma0_db": -15, "spread_db": 4, "feature_km": 2}],
}
POINTS = 1000  # In each cell of a line.


def shares_by_line(cells, grid):
    """For each line, its row, its pixels, and each cell's weighted area (pixel, cell) in them."""
    mapped, along = (
        map_bursts(cells.edges_m, cells.bursts, cells.layout, grid),
        (np.arange(POINTS) + 0.5) / POINTS,
    )
    lines, count = mapped.lines[0], cells.weight.shape[2]
    for row, line in np.ndindex(cells.layout.rows, lines):
        part = (line + 0.5) / lines
        ends = [(1 - part) * each[0, row] + part * each[0, row + 1] for each in mapped[:2]]
        x, y = (np.floor(end[:-1, None] + np.diff(end)[:, None] * along) for end in ends)
        inside = (x >= 0) & (x < grid.columns) & (y >= 0) & (y < grid.rows)
        pixels, index = np.unique((y * grid.columns + x)[inside].astype(int), return_inverse=True)
        share = np.zeros((len(pixels), count))
        np.add.at(share, (index, np.nonzero(inside)[0]), 1 / POINTS)
        area = mapped.lengths[0, row] * mapped.row_depth[0] / lines
        yield row, pixels, share * area * cells.weight[0, row]


def plain_sums(cells, grid):
    sums = np.zeros((grid.rows * grid.columns, s.COLUMNS))
    by_row, squares = np.zeros((cells.layout.rows, len(sums))), np.zeros(len(sums))
    for row, pixels, share in shares_by_line(cells, grid):
        values = {
            s.WEIGHT: 1,
            s.SIGMA0: cells.sigma0[0, row],
            s.NESZ: cells.nesz[0, row],
            s.AMBIGUITY: cells.ambiguity[0, row],
            s.INCIDENCE: cells.incidence_rad[0, row],
            s.CROSS_TRACK: cells.cross_track_m[0, row],
            s.RESOLUTION: cells.resolution_m[0, row],
        }
        for column, value in values.items():
            sums[pixels, column] += (share * value).sum(axis=1)
        dark = share * cells.nesz[0, row]
        for term, (ours, theirs) in enumerate([(share, share), (dark, share), (dark, dark)]):
            covariance = cells.covariances.along[0, 0, term, 0] * cells.unevenness[0, row, term]
            sums[pixels, s.SIGNAL_VARIANCE + term] += ((ours @ covariance) * theirs).sum(axis=1)
        by_row[row, pixels] += share.sum(axis=1)
        squares[pixels] += share.sum(axis=1) ** 2
    # The lines of one row are the same cells.
    alike = (by_row**2).sum(axis=0) / np.maximum(squares, 1e-300)
    sums[:, s.SIGNAL_VARIANCE : s.NOISE_VARIANCE + 1] *= alike[:, None]
    sums[:, s.NOISE_VARIANCE] += sums[:, s.NESZ] ** 2 / cells.noise_samples
    return sums


@pytest.mark.filterwarnings("ignore::scatsim.exceptions.ScatsimWarning")
@pytest.mark.parametrize(("name", "grid_km"), [("ku", 1), ("ku", 0.15), ("ku", 4), ("seawinds", 2)])
def test_a_burst_is_shared_among_pixels_by_area(name, grid_km, monkeypatch):
    run = plan_run(SCENE, name, grid_km=grid_km, seed=1)
    grid = run.acquisition.grid
    sweep = max((each for chunk in run.chunks() for each in chunk), key=lambda e: e.stop - e.start)
    middle = (sweep.start + sweep.stop) // 2
    (cells,) = run.processor(run.synthesizer(replace(sweep, start=middle, stop=middle + 1)))
    # One burst by itself, with rows that do not correlate.
    every = cells.covariances
    alone = replace(every, along=every.along[:, :, :, :1], shared_band=every.shared_band[..., :1])
    cells = replace(cells, covariances=alone)
    monkeypatch.setattr(Covariances, "across", lambda *_: np.tile([1.0, 0], (1, 1, 3, 1)))

    found, wanted = sum_cells(cells, grid), plain_sums(cells, grid)
    sums = np.zeros_like(wanted)
    sums[found.keys % len(sums)] = found.values
    assert wanted[:, s.WEIGHT].any()
    # Each end of a piece is sampled within half a point. A pixel may be a twelfth of a cell long,
    # and variances go as the square.
    bound = 2 * 12 / POINTS * np.abs(wanted).max(axis=0)
    assert (np.abs(sums - wanted) <= bound)[:, : s.LOOK].all()


def test_a_product_adds_its_own_fields_to_the_sums():
    run = plan_run(SCENE, seed=1)
    grid, raw = run.acquisition.grid, run.synthesizer(next(run.chunks())[0])
    parts = []
    for cells in run.processor(raw):
        more = {"twice": 2 * cells.incidence_rad}
        parts.append(sum_cells(cells, grid, more))
        np.testing.assert_array_equal(
            parts[-1].values[:, : s.COLUMNS], sum_cells(cells, grid).values
        )
    total = s.Sums.accumulate(parts)
    assert total.fields == (*s.MAP_FIELDS, "twice") and len(total.keys)
    np.testing.assert_allclose(total["twice"], 2 * total["incidence_rad"])
    mean_s, times_s = total["time_s"] / total["weight"], raw.headers.tx_time_s
    assert (mean_s > times_s[0] - 1e-6).all() and (mean_s < times_s[-1] + 1e-6).all()
