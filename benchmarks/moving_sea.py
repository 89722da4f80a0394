"""Echoes of a moving, decorrelating sea, against those of the same sea at rest."""

from collections.abc import Callable
from typing import Any

from benchmarks.table import Row
from benchmarks.timing import cpu_seconds
from pipelines.run.plan import Chunks, plan_run
from scatsim import load_instrument, load_scene


def run() -> list[Row]:
    return [row for name in ("ku", "ka-doppler") for row in _rows(name)]


def _rows(name: str) -> list[Row]:
    moving = load_scene("eddy", width_km=60, height_km=15).model_dump(exclude_unset=True)
    still = {key: value for key, value in moving.items() if key != "current"}
    jobs = {
        "still": _echoes(still, name, {}),
        "a coherence time of 1 ms": _echoes(still, name, {"errors.motion.coherence_time_ms": 1}),
        "`eddy`'s currents, waves and coherence time": _echoes(moving, name, {}),
    }
    cost = cpu_seconds(jobs, rounds=5)
    return [
        Row(f"{name}: echoes with {words}", cost[words] / cost["still"], "× still", at_most=2)
        for words in list(jobs)[1:]
    ]


def _echoes(scene: dict[str, Any], name: str, overrides: dict[str, Any]) -> Callable[[], object]:
    plan = plan_run(scene, load_instrument(name, overrides))
    sweeps = [sweep for chunk in Chunks.of(plan) for sweep in chunk]
    return lambda: [len(plan.synthesizer(sweep).echo) for sweep in sweeps]
