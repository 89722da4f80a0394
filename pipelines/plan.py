"""A run's checked settings, and its bursts cut into chunks."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast, get_args

from processor.cells import Processor
from processor.layout import Window
from scatsim import coverage
from scatsim.coverage import Sweep
from scatsim.design.feasibility import check_instrument
from scatsim.echo.synthesizer import Method, Synthesizer
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.problems import InputError
from scatsim.raw import RawMetadata
from scatsim.scene.checks import check_scene
from scatsim.scene.load import load_scene
from scatsim.scene.model import Scene
from scatsim.scene.placement import Acquisition, place
from scatsim.schedule import sample_count
from scatsim.settings import suggestion

SceneLike = str | Path | Mapping[str, Any] | Scene
InstrumentLike = str | Path | Instrument
Chunk = tuple[Sweep, ...]

# About 200 Ku bursts: 10 MB, and long enough that a task's overheads do not show.
CHUNK_SAMPLES = 1_200_000


@dataclass(frozen=True)
class Run:
    """Everything that decides a run's results. It is small, so every task can carry it."""

    scene: Scene
    instrument: Instrument
    acquisition: Acquisition
    seed: int
    noise: bool
    method: Method
    window: Window
    range_only: bool

    @property
    def synthesizer(self) -> Synthesizer:
        parts = self.scene, self.instrument, self.acquisition.orbit
        return Synthesizer(*parts, self.seed, self.noise, self.method)

    @property
    def metadata(self) -> RawMetadata:
        grid, epoch = self.acquisition.grid, self.acquisition.orbit.epoch
        return RawMetadata.of(self.instrument, grid, epoch, self.seed)

    @property
    def processor(self) -> Processor:
        return Processor(self.metadata, self.window, self.range_only)

    @property
    def sample_count(self) -> int:
        return sample_count(self.instrument, self.acquisition.orbit)

    def settings(self) -> dict[str, Any]:
        """Fit for JSON. Unlike a raw file's, these include the truth."""
        options = ("noise", "method", "window", "range_only")
        return {
            "scene": self.scene.model_dump(mode="json"),
            "instrument": self.instrument.model_dump(mode="json"),
            "grid": self.acquisition.grid.settings(),
            **{name: getattr(self, name) for name in options},
        }

    def rotations(self) -> range:
        return coverage.rotations(self.instrument, self.acquisition)

    def chunks(self, rotations: range | None = None, size: int | None = None) -> Iterator[Chunk]:
        """The bursts of some rotations, or of all, in order and at most ``size`` at a time."""
        size = size or max(1, CHUNK_SAMPLES // self.sample_count)
        held: list[Sweep] = []
        for rotation in self.rotations() if rotations is None else rotations:
            for sweep in coverage.sweeps(self.instrument, self.acquisition, rotation):
                for piece in _split(sweep, size):
                    if burst_count((*held, piece)) > size:
                        yield tuple(held)
                        held = []
                    held.append(piece)
        if held:
            yield tuple(held)


def burst_count(chunk: Chunk) -> int:
    return sum(sweep.stop - sweep.start for sweep in chunk)


def _split(sweep: Sweep, size: int) -> list[Sweep]:
    count = sweep.stop - sweep.start
    parts = -(-count // size)
    cuts = [sweep.start + part * count // parts for part in range(parts + 1)]
    return [replace(sweep, start=cuts[part], stop=cuts[part + 1]) for part in range(parts)]


def plan_run(
    scene: SceneLike,
    instrument: InstrumentLike = "ku",
    *,
    seed: int = 0,
    noise: bool = True,
    method: str = "fast",
    grid_km: float | None = None,
    grid: str | None = None,
    window: str = "none",
    range_only: bool = False,
) -> Run:
    """Check everything that can be checked before a burst is made."""
    if (
        isinstance(seed, bool)
        or not isinstance(seed, numbers.Integral)
        or not 0 <= int(seed) < 2**63
    ):
        raise InputError(f"seed: must be a whole number from 0 to 2⁶³ − 1, not {seed!r}")
    choices = cast(Method, chosen("method", method, Method)), chosen_window(window)
    scene, instrument = load_scene(scene), load_instrument(instrument)
    acquisition = place(scene, instrument, grid_km, grid)
    check_instrument(instrument, acquisition.orbit)
    check_scene(scene, instrument, acquisition.grid)
    return Run(scene, instrument, acquisition, int(seed), bool(noise), *choices, bool(range_only))


def chosen_window(window: str) -> Window:
    return cast(Window, chosen("window", window, Window))


def chosen(name: str, value: str, choices: Any) -> str:
    """One of a Literal's values, given in any letter case."""
    word = str(value).strip().lower()
    if word not in get_args(choices):
        raise InputError(f"{name}: {value!r} is unknown; {suggestion(word, [*get_args(choices)])}")
    return word
