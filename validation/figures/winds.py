"""The manual's picture of how several views narrow down a wind."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from processor.winds.inversion import invert, model_sigma0
from processor.winds.views import layout_of
from scatsim.backscatter.choice import ModelChoice
from validation.wind_inversion import views_of

_SPEED_M_S, _FROM_DEG = 9.0, 70.0


def draw(folder: Path) -> None:
    """Draw the winds that each of four exact views allows, and each direction's least cost."""
    dataset = views_of(np.array([_SPEED_M_S]), np.array([_FROM_DEG]), 400, kp=0.15)
    layout = layout_of(dataset, "views")
    views = layout.views(dataset)
    models = {name: ModelChoice().model(name, layout.frequency_hz) for name in views.polarization}
    speeds_m_s, directions_deg = np.arange(4, 20, 0.05), np.arange(0, 361, 2.5)
    speed, direction = np.meshgrid(speeds_m_s, directions_deg, indexing="ij")
    trials = views.of_cells(np.zeros(speed.size, int))
    model = model_sigma0(trials, models, speed.ravel(), direction.ravel())
    misfit = ((model - trials.sigma0) / trials.variance_at(model) ** 0.5).reshape(-1, *speed.shape)

    figure = Figure(figsize=(7, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for view, (name, own) in enumerate(zip(views.polarization, misfit, strict=True)):
        allowed_m_s = [np.interp(0, column, speeds_m_s) for column in own.T]
        top.plot(directions_deg, allowed_m_s, label=f"{name} {('fore', 'aft')[view % 2]}")
    bottom.plot(directions_deg, (misfit**2).sum(axis=0).min(axis=0), "k")
    found = invert(views, models)
    top.plot(found.from_deg[0], found.speed_m_s[0], "ko", label="Ambiguities")
    bottom.plot(found.from_deg[0], found.cost[0], "ko")
    top.set(
        ylabel="Wind speed (m/s)", title=f"Four views of {_SPEED_M_S:g} m/s from {_FROM_DEG:g}°"
    )
    bottom.set(
        xlabel="Wind direction (°)", ylabel="Least cost, J", xlim=(0, 360), xticks=range(0, 361, 45)
    )
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(folder / "wind-ambiguities.png", dpi=110)
