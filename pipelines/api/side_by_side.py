"""One scene through several instruments, drawn side by side."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

from pipelines.api.result import Simulation
from pipelines.api.simulation import inputs_of, products, reopened, simulated
from pipelines.api.stages import planned
from pipelines.api.stored import WINDS_FILE
from pipelines.comparison.text import headline
from pipelines.run.options import Options, SimulateKeywords, spelled_out
from pipelines.run.plan import InstrumentLike, SceneLike
from scatsim.exceptions import InputError
from scatsim.files.product_folders import product_folder
from scatsim.files.writing import replacing
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.scene.load import load_scene


@spelled_out
def side_by_side(
    scene: SceneLike,
    instruments: Sequence[InstrumentLike] = ("seawinds", "ku"),
    *,
    out: str | Path,
    **options: Unpack[SimulateKeywords],
) -> dict[str, Simulation]:
    """Simulate a scene once for each instrument, with the options of ``simulate``.

    Each run gets a folder in ``out``, whose name is its key in the result. Beside them go
    side-by-side.json and side-by-side.png, which with ``winds`` shows wind instead of σ⁰.
    """
    given = Options.of(options, SimulateKeywords, "side_by_side")
    loaded, named, folder = load_scene(scene), _named(instruments), Path(out)
    # The last one's mistake must not wait for the first's run.
    runs = {name: planned(loaded, instrument, options) for name, instrument in named.items()}
    names = [f"{name}/{product}" for name, run in runs.items() for product in products(run.winds)]
    names += ["side-by-side.png", "side-by-side.json"]
    inputs = [inputs_of(run) for run in runs.values()]
    old = [f"{name}/{WINDS_FILE}" for name in runs]
    with product_folder(folder, names, inputs=inputs, force=given.force, outdated=old) as staging:
        results = {name: simulated(run, given, staging / name) for name, run in runs.items()}
        figures = {name: headline(result.metrics) for name, result in results.items()}
        with replacing(staging / "side-by-side.json") as partial:
            partial.write_text(json.dumps(figures, indent=2, allow_nan=False) + "\n")
        _draw(staging / "side-by-side.png", loaded.name, results)
        for result in results.values():
            result.close()
    return {name: reopened(result, folder / name) for name, result in results.items()}


def _named(instruments: Sequence[InstrumentLike]) -> dict[str, Instrument]:
    """Each instrument under a name for its folder."""
    if isinstance(instruments, str | Path | Mapping | Instrument):
        instruments = [instruments]
    named: dict[str, Instrument] = {}
    for instrument in map(load_instrument, instruments):
        stem = re.sub(r"[^\w-]+", "-", instrument.name.lower())[:60].strip("-") or "instrument"
        name, number = stem, 1
        while name in named:
            number += 1
            name = f"{stem}-{number}"
        named[name] = instrument
    if not named:
        raise InputError("instruments: is empty; name at least one")
    return named


def _draw(path: Path, scene: str, results: dict[str, Simulation]) -> None:
    from pipelines.report.figure_files import save_figure
    from pipelines.report.side_by_side import side_by_side_figure

    save_figure(side_by_side_figure(scene, results), path)
