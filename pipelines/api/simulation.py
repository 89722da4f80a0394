"""The whole chain in one call, for one instrument or for several side by side."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from pipelines.api.flow import PRODUCT_FILES, RunPlan, RunProducts, product_paths, run_flow
from pipelines.comparison.formatting import headline
from pipelines.comparison.metrics import summary
from pipelines.engine.execution import Execution
from pipelines.engine.progress import say
from pipelines.run.cost import announce_cost, check_room_for_cells
from pipelines.run.options import SIMULATE_OPTIONS, Options, RunOptions, listed, takes_options
from pipelines.run.plan import InstrumentLike, SceneLike, check_fits_in_memory, plan_run
from pipelines.run.store import MemoryStore, Store, choose_store, open_product
from scatsim.exceptions import InputError
from scatsim.files.netcdf import netcdf_file
from scatsim.files.product_folders import product_folder
from scatsim.files.writing import replacing, writing
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.load import load_scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIDE_BY_SIDE_TABLE, _SIDE_BY_SIDE_PICTURE = "side-by-side.json", "side-by-side.png"
_MOST_SIDE_BY_SIDE = 1000


@dataclass(frozen=True, repr=False)
class Simulation:
    """The products of one run. In a notebook it shows its picture and its headline figures.

    If the scene has ``overpass.days``, the products on the grid have the dimension ``overpass``
    before all others, and the cells have it as a variable.

    Attributes
    ----------
    retrieved : xarray.Dataset
        The σ⁰ map, as (channel, look, y, x), with its predicted Kₚ and its geometry.
    truth : xarray.Dataset
        The scene's σ⁰, averaged over the same pixels.
    metrics : xarray.Dataset
        What `compare` finds between the two. The headline figures are its scalars.
    winds : xarray.Dataset or None
        The retrieved winds, if the run had ``winds=True``.
    cells : xarray.Dataset or None
        The single-look cells, along the dimension ``cell``, if the run had ``cells=True``.
    currents : xarray.Dataset or None
        The retrieved surface currents, if the run had ``currents=True``.

    Examples
    --------
    >>> import scatsim
    >>> run = scatsim.simulate(scatsim.load_scene("uniform", width_km=6, height_km=6))
    >>> run.retrieved.sigma0.dims
    ('channel', 'look', 'y', 'x')
    >>> run.winds is None
    True
    """

    retrieved: xr.Dataset
    truth: xr.Dataset
    metrics: xr.Dataset
    winds: xr.Dataset | None = None
    cells: xr.Dataset | None = None
    currents: xr.Dataset | None = None

    def plot(self) -> "Figure":
        """Draw the picture of comparison.png, and return it as a matplotlib figure."""
        from pipelines.report.pictures import comparison_figure

        return comparison_figure(
            self.retrieved, self.truth, self.metrics, self.winds, self.currents
        )

    def close(self) -> None:
        """Close the files from which large maps and cells are read."""
        for dataset in (self.retrieved, self.truth, self.winds, self.cells, self.currents):
            if dataset is not None:
                dataset.close()

    def __repr__(self) -> str:
        sizes = self.retrieved.sizes
        return f"Simulation of {sizes['x']:,} × {sizes['y']:,} pixels\n{summary(self.metrics)}"

    def _repr_html_(self) -> str:
        from pipelines.report.page import summary_html

        return summary_html(self.retrieved, self.truth, self.metrics, self.winds, self.currents)


@takes_options(SIMULATE_OPTIONS)
def simulate(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    out: str | Path | None = None,
    **options: Any,
) -> Simulation:
    """Simulate a scene's raw echoes, process them into a σ⁰ map, and compare that with the truth.

    Parameters
    ----------
    scene : str, path, mapping, DataArray, Dataset or Scene
        Whatever `load_scene` takes.
    instrument : str, path, mapping or Instrument, default "ku"
        Whatever `load_instrument` takes.
    out : str or path, optional
        A folder for the products. A large map needs one, and is written there by tile.

    Returns
    -------
    Simulation
        The products. Large maps and cells that went to ``out`` are open files, whose values are
        read when they are asked for.

    Examples
    --------
    >>> import scatsim
    >>> sea = scatsim.load_scene("uniform", width_km=10, height_km=10)
    >>> run = scatsim.simulate(sea, "ku", overrides={"peak_power_w": 200})
    >>> abs(run.metrics.bias_db.item()) < 0.5
    True
    """
    given = Options.of(options)
    plan = RunPlan.of(plan_run(scene, instrument, **vars(given)))
    store: Store
    if out is None:
        check_fits_in_memory(plan.run.acquisition.grid, plan.maps.passes)
        _announce_cells([plan], store := MemoryStore())
        return _open_simulation(_complete(plan, store, given), Path())
    folder = Path(out)
    names, outdated = _file_names(plan.run, folder, Path())
    with product_folder(
        folder, names, inputs=plan.inputs, force=given.force, outdated=outdated
    ) as staging:
        _announce_cells([plan], store := _store_in(staging, plan))
        products = _complete(plan, store, given)
    return _open_simulation(products, folder)


@takes_options(SIMULATE_OPTIONS)
def side_by_side(
    scene: SceneLike,
    instruments: Sequence[InstrumentLike] = ("seawinds", "ku"),
    *,
    out: str | Path,
    **options: Any,
) -> dict[str, Simulation]:
    """Simulate one scene with each of several instruments, and draw their maps side by side.

    Parameters
    ----------
    scene : str, path, mapping, DataArray, Dataset or Scene
        Whatever `load_scene` takes.
    instruments : sequence, default ("seawinds", "ku")
        Each is whatever `load_instrument` takes.
    out : str or path
        A folder, in which each run gets a folder of its own. Beside those go the headline figures,
        in side-by-side.json, and side-by-side.png, which shows currents, or else winds, or else σ⁰.

    Returns
    -------
    dict of str to Simulation
        Each run, under the name of its folder.

    Examples
    --------
    >>> import scatsim
    >>> sea = scatsim.load_scene("uniform", width_km=10, height_km=10)
    >>> weak = {"base": "ku", "name": "weak", "peak_power_w": 10}
    >>> runs = scatsim.side_by_side(sea, ["ku", weak], out="pair", report=False)
    >>> bool(runs["weak"].metrics.kp_predicted > runs["ku"].metrics.kp_predicted)
    True
    """
    given, loaded, folder = Options.of(options), load_scene(scene), Path(out)
    # All are planned first, so that a mistake in the last does not wait for the first's run.
    plans = {
        name: RunPlan.of(plan_run(loaded, instrument, **vars(given)))
        for name, instrument in _by_folder_name(instruments).items()
    }
    names = [_SIDE_BY_SIDE_TABLE, *[_SIDE_BY_SIDE_PICTURE] * given.report]
    outdated = [_SIDE_BY_SIDE_PICTURE]
    for name, plan in plans.items():
        own, old = _file_names(plan.run, folder, Path(name))
        names, outdated = names + own, outdated + old
    inputs = [plan.inputs for plan in plans.values()]
    with product_folder(
        folder, names, inputs=inputs, force=given.force, outdated=outdated
    ) as staging:
        stores = {name: _store_in(staging / name, plan) for name, plan in plans.items()}
        _announce_cells(list(plans.values()), next(iter(stores.values())))
        made = {name: _complete(plan, stores[name], given) for name, plan in plans.items()}
        figures = {name: headline(products.metrics) for name, products in made.items()}
        with replacing(staging / _SIDE_BY_SIDE_TABLE) as partial:
            partial.write_text(json.dumps(figures, indent=2, allow_nan=False) + "\n")
        if given.report:
            _draw_side_by_side(loaded.name, made, staging)
    return {name: _open_simulation(products, folder / name) for name, products in made.items()}


def _complete(plan: RunPlan, store: Store, options: Options) -> RunProducts:
    with Execution.of(options, announce_cost(plan.maps, options)) as execution:
        products = execution.complete(run_flow(plan, store))
    if store.scratch:  # The next run of several may need the room.
        store.scratch.remove()
    return products


def _store_in(folder: Path, plan: RunPlan) -> Store:
    """A store that works in a folder of its own, and leaves a run's products there."""
    with writing(scratch := folder / "scratch"):
        scratch.mkdir(parents=True)
    paths = product_paths(plan.run, folder)
    return choose_store(plan.maps.builder, scratch, paths, plan.maps.passes)


def _announce_cells(plans: list[RunPlan], store: Store) -> None:
    if line := check_room_for_cells([plan.maps for plan in plans], store):
        say(line)


def _file_names(options: RunOptions, folder: Path, below: Path) -> tuple[list[str], list[str]]:
    """The files that a run writes below a folder, and those of an earlier run that it outdates."""
    outdated = dict(PRODUCT_FILES)
    if not _are_cells_of_a_simulation(folder / below / outdated["cells"]):
        del outdated["cells"]
    written = product_paths(options, below).values()
    return list(map(str, written)), [str(below / file) for file in outdated.values()]


def _are_cells_of_a_simulation(path: Path) -> bool:
    """Cells that ``process`` wrote under the same name are the user's own, and stay."""
    try:
        with netcdf_file(path) as file:
            return "scene_name" in file.ncattrs()
    except InputError:
        return False


def _open_simulation(products: RunProducts, folder: Path) -> Simulation:
    """Open the products that are files, which by now are in ``folder``."""
    datasets: dict[str, Any] = {
        name: folder / product.name if isinstance(product, Path) else product
        for name, product in products._asdict().items()
    }
    for name, product in datasets.items():
        if isinstance(product, Path):  # Cells keep their times in seconds, as they do in memory.
            datasets[name] = open_product(product, decode_times=name != "cells")
    return Simulation(**datasets)


def _by_folder_name(instruments: Sequence[InstrumentLike]) -> dict[str, Instrument]:
    """Each instrument, loaded, under a name that suits a folder and that no other has."""
    named: dict[str, Instrument] = {}
    for instrument in map(
        load_instrument, listed(instruments, "instruments", _MOST_SIDE_BY_SIDE, "use a batch")
    ):
        stem = re.sub(r"[^\w-]+", "-", instrument.name.lower())[:60].strip("-") or "instrument"
        name, number = stem, 1
        while name in named:
            number += 1
            name = f"{stem}-{number}"
        named[name] = instrument
    if not named:
        raise InputError("instruments: is empty; name at least one")
    return named


def _draw_side_by_side(scene_name: str, made: dict[str, RunProducts], folder: Path) -> None:
    from pipelines.report.figures import save_figure
    from pipelines.report.pictures import side_by_side_figure

    runs = {name: _open_simulation(products, folder / name) for name, products in made.items()}
    try:
        shown = dict(map(_fullest_pass, runs, runs.values()))
        save_figure(side_by_side_figure(scene_name, shown), folder / _SIDE_BY_SIDE_PICTURE)
    finally:
        for run in runs.values():
            run.close()


def _fullest_pass(name: str, run: Simulation) -> tuple[str, Simulation]:
    """The pass of a stack that covers most, with its own figures, or a run of one pass as it is."""
    if "overpass" not in run.retrieved.dims:
        return name, run
    number = int(run.metrics["coverage_by_overpass"].values.argmax())
    parts: dict[str, Any] = {
        key: product.isel(overpass=number, missing_dims="ignore")
        for key, product in vars(run).items()
        if product is not None and key != "cells"
    }
    own = {
        key: parts["metrics"][f"{key}_by_overpass"]
        for key in headline(run.metrics)
        if key != "passes"
    }
    return f"{name} (pass {number})", Simulation(**parts | {"metrics": xr.Dataset(own)})
