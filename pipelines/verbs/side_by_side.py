"""One scene through several instruments, drawn side by side."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from pipelines.comparison.inputs import channel_names
from pipelines.comparison.text import headline, shown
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
    from pipelines.report.maps import Sheet, sigma0_scale
    from pipelines.report.picture import write_picture

    # The last instrument's first channel sets the truth, and others show their likeliest match.
    last_name, last = list(results.items())[-1]
    reference, sheet = channel_names(last.retrieved)[0], Sheet.of(last.retrieved)
    true = sheet.shrunk(last.truth, "sigma0", 0)
    scale = sigma0_scale(true, sheet.shrunk(last.retrieved, "sigma0", 0))
    panels = [sheet.sigma0("Truth", true, scale)]
    captions = [[f"As {last_name} {reference} would see it with no error"]]
    for name, result in results.items():
        channels = channel_names(result.retrieved)
        ranks = [(channel != reference, channel[:2] != reference[:2]) for channel in channels]
        index, own = ranks.index(min(ranks)), Sheet.of(result.retrieved)
        found = own.shrunk(result.retrieved, "sigma0", index)
        panels.append(own.sigma0(f"{name} {channels[index]}", found, scale))
        captions.append(_caption(headline(result.metrics), channels))
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    subtitle = "σ⁰ retrieved from simulated raw echoes, fore and aft looks combined"
    write_picture(
        path, f"{scene} through {', '.join(results)}", subtitle, panels, columns, captions
    )


def _caption(h: dict[str, Any], channels: list[str]) -> list[str]:
    effective, along_scan = (
        shown(h[f"{kind}_resolution_m"], ".3g", " km", 1e-3) for kind in ("effective", "scan")
    )
    bias, rmse = shown(h["bias_db"], "+z.2f", " dB"), shown(h["rmse_db"], ".2f", " dB")
    measured, predicted = shown(h["kp_measured"], ".3f"), shown(h["kp_predicted"], ".3f")
    lines = [
        f"Resolution {effective} effective, {along_scan} along the scan",
        f"Bias {bias}, rms error {rmse}",
        f"Kₚ {measured} measured, {predicted} predicted",
    ]
    return lines + [f"Figures are for {' and '.join(channels)} together"] * (len(channels) > 1)
