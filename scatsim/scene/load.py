"""Scenes from built-in names, TOML files and tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import scenes
from scatsim.scene.model import Scene
from scatsim.settings import check, find_settings, read_toml

BUILT_IN = Path(scenes.__file__).parent


def load_scene(scene: str | Path | Mapping[str, Any] | Scene) -> Scene:
    """Load a built-in scene, a TOML file, or a table laid out as the file would be."""
    if isinstance(scene, Scene):
        return scene
    if isinstance(scene, Mapping):
        return check(Scene, scene, "scene")
    path = find_settings(scene, BUILT_IN, "scene")
    return check(Scene, {"name": path.stem, **read_toml(path)}, scene)


def built_in_scenes() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))
