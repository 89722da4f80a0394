"""Maps made by tile must equal those made in memory."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pipelines import compare, process, simulate, synthesize
from pipelines.engine.execution import Execution
from pipelines.run.plan import Chunks, burst_count, plan_run
from pipelines.run.scratch import ScratchFolder
from pipelines.run.store import DiskStore
from pipelines.run.tasks import MapPlan
from scatsim import InputError

# 636 pixels square, with ragged tiles on two sides, from a few hundred bursts.
FINE = {
    "region": {"center_lat": 37.3, "center_lon": 25, "width_km": 70, "height_km": 70},
    "grid": {"pixel_km": 0.11},
    "layer": [{"kind": "wind", "speed_m_s": 8, "from_direction_deg": 30}],
}
UNIFORM = [{"kind": "uniform", "sigma0_db": -15}]


def assert_same(found, expected):
    assert found.attrs == expected.attrs
    assert set(found.coords) == set(expected.coords)
    for name, variable in expected.variables.items():
        assert found[name].dtype == variable.dtype
        assert found[name].attrs.keys() == variable.attrs.keys()
    # Sums are stored as float32, and σ⁰ may be a small difference of them. K_p divides by it.
    xr.testing.assert_allclose(
        *(dataset.drop_vars("kp", errors="ignore") for dataset in (found, expected)),
        rtol=1e-4,
        atol=1e-7,
    )


@pytest.fixture(scope="module")
def in_memory():
    return simulate(FINE)


def test_simulate_by_tile(in_memory, tmp_path):
    result = simulate(FINE, out=tmp_path)
    with result.retrieved, result.truth:
        assert result.retrieved["sigma0"].encoding["chunksizes"] == (1, 1, 128, 128)
        assert_same(result.retrieved, in_memory.retrieved)
        assert_same(result.truth, in_memory.truth)
        whole = compare(result.retrieved, result.truth)
    # Workers tallied the blocks apart. The two maps agree only to float32, which may move a pixel
    # between bins, so the breakdowns are checked against one pass over the same map.
    xr.testing.assert_allclose(result.metrics[list(whole)], whole, rtol=1e-6, atol=1e-9)
    scalars = [name for name, variable in in_memory.metrics.items() if not variable.dims]
    xr.testing.assert_allclose(
        result.metrics[scalars], in_memory.metrics[scalars], rtol=1e-3, atol=1e-5
    )
    assert not list(tmp_path.glob(".*"))
    checker = Path(sys.executable).with_name("compliance-checker")
    report = subprocess.run(
        [checker, "-t", "cf:1.11", tmp_path / "sigma0.nc", tmp_path / "truth.nc"],
        capture_output=True,
        text=True,
    )
    assert report.returncode == 0, report.stdout


def test_process_by_tile(in_memory, tmp_path):
    synthesize(FINE, out=tmp_path / "raw.nc").close()
    with process(
        tmp_path / "raw.nc", out=tmp_path / "map.nc", cells=tmp_path / "cells.nc"
    ) as found:
        assert found["sigma0"].encoding["zlib"]
        xr.testing.assert_allclose(found["weight"], in_memory.retrieved["weight"], rtol=1e-4)
    with xr.open_dataset(tmp_path / "cells.nc") as cells:
        assert cells.sizes["cell"] > in_memory.retrieved.attrs["bursts"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.nc", "map.nc", "raw.nc"]


@pytest.fixture(scope="module")
def vast(tmp_path_factory):
    """A few bursts on 1.5 billion pixels, and a function that writes their maps to a folder."""
    scene = {"swath": {"duration_s": 0.02}, "layer": UNIFORM}
    run = plan_run(scene, grid="EPSG:3857", grid_km=0.05)
    scratch = ScratchFolder(tmp_path_factory.mktemp("packs"))

    def write(out):
        store = DiskStore(scratch, {"map": out / "sigma0.nc", "truth": out / "truth.nc"})
        Execution().complete(store.make_maps(MapPlan.of_run(run)))

    return write


def test_unseen_tiles_are_never_written(vast, tmp_path):
    vast(tmp_path)
    # Deflate shrinks 1032 times at best, so each of 30 layers would take 64 bytes for every tile.
    assert (tmp_path / "sigma0.nc").stat().st_size < 1.5e9 / 128**2 * 30 * 64 / 4
    with xr.open_dataset(tmp_path / "sigma0.nc") as found:
        corner = found.isel(y=slice(3), x=slice(3)).load()
    assert corner["sigma0"].isnull().all()
    assert corner["quality"].dtype == np.int8
    assert all((corner[name] == 0).all() for name in ("quality", "looks", "weight"))
    with pytest.raises(InputError, match="too large to keep in memory"):
        simulate({"swath": {"orbits": 1}})


@pytest.mark.parametrize("size", ["16k", "700k", "2m"])
def test_a_disk_that_fills_while_the_map_is_written(size, vast, tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting is not permitted")
    try:
        with pytest.raises(InputError, match=r"cannot be written.*disk is not full"):
            vast(tmp_path)
        assert {path.name for path in tmp_path.iterdir()} <= {"truth.nc"}
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_small_map_loads_neither_distributed_nor_h5py(tmp_path):
    scene = {"region": FINE["region"], "layer": UNIFORM}
    code = f"import sys, pipelines; pipelines.simulate({scene}, out=sys.argv[1]); "
    code += "print({'distributed', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "set()\n"


def test_a_damaged_pack_is_never_used(tmp_path):
    packs, blocks = ScratchFolder(tmp_path), [((1, 0, 0), b"first"), ((2, 0, 0), b"second")]
    packs.write("pack", blocks)
    assert list(packs.read("pack", 2)) == blocks[1:]
    whole = (tmp_path / "pack").read_bytes()
    for length in range(len(whole)):
        (tmp_path / "pack").write_bytes(whole[:length])
        assert packs.labels("pack") is None
    (tmp_path / "pack").write_bytes(whole.replace(b"second", b"sec0nd"))
    with pytest.raises(InputError, match="was damaged"):
        list(packs.read("pack"))
    assert packs.labels("pack") is None


def test_packed_chunks_hold_every_burst_once_and_end_small():
    def bursts(chunks):
        return [(s.rotation, s.beam, n) for c in chunks for s in c for n in range(s.start, s.stop)]

    run = plan_run("coast")
    chunks = Chunks.of(run)
    assert bursts(chunks) == bursts(run.chunks())
    assert bursts(chunk for unit in chunks.grouped(4) for chunk in unit) == bursts(chunks)
    sizes = list(map(burst_count, chunks))
    firsts = [first for unit in chunks.grouped(4) for first, _ in unit.numbered()]
    assert firsts == np.cumsum([0, *sizes[:-1]]).tolist()
    assert (len(sizes), sum(sizes)) == (len(chunks), chunks.bursts)
    assert max(sizes[-2:]) <= max(sizes) / 3
    assert max(map(burst_count, plan_run("coast", grid_km=0.1).chunks())) < max(sizes) / 3
