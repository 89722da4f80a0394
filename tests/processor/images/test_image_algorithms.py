"""The responses against the cells' own, and the algorithms against their formulas."""

import numpy as np
import pytest

import scatsim
from processor.cells.edits import CellTable
from processor.cells.response import cell_responses
from processor.images.algorithms import MaximumPosterior, Sir
from processor.images.measurements import measure
from processor.images.responses import Responses
from scatsim.geometry.grid import region_grid


def one_burst(instrument, pixel_m, **overrides):
    """A burst's cells, seen obliquely on a descending pass, and their responses on a grid."""
    region = {"center_lat": -48, "center_lon": 179.99, "width_km": 4, "height_km": 4}
    scene = {"region": region, "overpass": {"cross_track_km": -330, "direction": "descending"}}
    scene["layer"] = [{"kind": "uniform", "sigma0_db": -20}]
    table = scatsim.form_cells(scatsim.synthesize(scene, instrument, overrides=overrides))
    [group] = CellTable(table.isel(cell=table.burst == table.burst[0]), "cells").groups()
    grid = region_grid(179.99, -48, 4e3, 4e3, pixel_m)
    responses = Responses.of(measure(group.cells, grid, pixel_m), grid, range(1), range(1))
    return group, responses


@pytest.fixture(scope="module")
def slices():
    return one_burst("seawinds", 2500)


def test_a_row_of_the_matrix_is_the_response_of_its_cell(slices):
    for group, responses in slices, one_burst("ku", 600, bandwidth_mhz=0.3):
        assert len(responses.measurements) == len(group.positions)
        np.testing.assert_allclose(responses.matrix.sum(axis=1), 1, rtol=1e-5)
        spans = responses.columns, responses.rows
        fine = (np.arange(4 * span.start, 4 * span.stop) / 4 + 1 / 8 for span in spans)
        points_m = responses.grid.ground(*np.meshgrid(*fine)).reshape(1, -1, 3)
        for cell in (1, len(group.positions) // 2):
            true = cell_responses(group.cells, *(each[[cell]] for each in group.places), points_m)
            true = true.reshape(responses.shape[0], 4, -1, 4).sum(axis=(1, 3)).ravel()
            # The far sidelobes in range, which are left out, hold up to 4% of the response. Each of
            # the two sums over a few samples in a pixel misplaces about 3% more.
            misplaced = np.abs(responses.matrix[[cell]].toarray()[0] - true / true.sum()).sum() / 2
            assert misplaced < 0.04 + 2 * 0.03


def test_sir_follows_its_published_formula(slices):
    _, responses = slices
    h, z = responses.matrix.toarray().astype(float), responses.measurements["sigma0"]
    reached = h.sum(axis=0) > 0
    h = h[:, reached]
    a = z @ h / h.sum(axis=0)
    for _ in range(5):
        p = (h @ a)[:, None]
        d = np.sqrt(z[:, None] / p)
        u = np.where(d > 1, 1 / ((1 - 1 / d) / (2 * p) + 1 / (a * d)), p * (1 - d) / 2 + a * d)
        a = (h * u).sum(axis=0) / h.sum(axis=0)
    np.testing.assert_allclose(Sir(5).solve(responses).sigma0[reached], a, rtol=1e-4)


def test_the_penalty_is_the_squared_gradient(slices):
    _, responses = slices
    image = np.random.default_rng(0).standard_normal(responses.shape)
    squares = sum((np.diff(image, axis=axis) ** 2).sum() for axis in (0, 1))
    assert image.ravel() @ responses.laplacian @ image.ravel() == pytest.approx(squares, rel=1e-3)


def test_the_linear_response_of_map_keeps_an_even_change(slices):
    _, responses = slices
    image = np.full(responses.matrix.shape[1], 0.01)
    changes = 0.05 * responses.project(image)[:, None]
    found = MaximumPosterior(1.0).respond(responses, image, changes)[responses.coverage[0] > 0]
    assert found.mean() == pytest.approx(0.05, rel=0.05)  # The search stops at 3% of the residual.
