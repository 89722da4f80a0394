"""One scene through several instruments, drawn side by side."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

from pipelines.comparison.text import headline
from pipelines.run.options import Options, SimulateKeywords, spelled_out
from pipelines.run.plan import InstrumentLike, SceneLike, plan_run
from pipelines.verbs.simulation import Simulation, simulate
from scatsim.exceptions import InputError
from scatsim.files.writing import check_writable, replacing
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
    side-by-side.png and side-by-side.json.
    """
    Options.of(options, SimulateKeywords, "side_by_side")
    if isinstance(instruments, str | Path | Mapping | Instrument):
        instruments = [instruments]
    if not instruments:
        raise InputError("instruments: is empty; name at least one")
    loaded, folder = load_scene(scene), Path(out)
    named: dict[str, Instrument] = {}
    for instrument in map(load_instrument, instruments):
        stem = re.sub(r"[^\w-]+", "-", instrument.name.lower())[:60].strip("-") or "instrument"
        name, number = stem, 1
        while name in named:
            number += 1
            name = f"{stem}-{number}"
        named[name] = instrument
    for instrument in named.values():  # The last one's mistake must not wait for the first's run.
        plan_run(loaded, instrument, **options)
    check_writable(folder / "side-by-side.png")

    results = {
        name: simulate(loaded, instrument, out=folder / name, **options)
        for name, instrument in named.items()
    }
    figures = {name: headline(result.metrics) for name, result in results.items()}
    with replacing(folder / "side-by-side.json") as partial:
        partial.write_text(json.dumps(figures, indent=2, allow_nan=False) + "\n")
    _draw(folder / "side-by-side.png", loaded.name, results)
    return results


def _draw(path: Path, scene: str, results: dict[str, Simulation]) -> None:
    from pipelines.report.figure_files import save_figure
    from pipelines.report.side_by_side import side_by_side_figure

    save_figure(side_by_side_figure(scene, results), path)
