import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines):
    wanted = [Requirement(line) for line in lines if not line.startswith(("#", "scatsim"))]
    return {each.name: Version(next(iter(each.specifier)).version) for each in wanted}


def test_ci_runs_on_the_very_minimums_that_are_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        project["optional-dependencies"][name] for name in ("cluster", "geotiff", "coastline")
    ]
    declared = versions(line for lines in (project["dependencies"], *extras) for line in lines)
    assert declared == versions((ROOT / "constraints-minimum.txt").read_text().splitlines())
    pinned = versions((ROOT / "constraints.txt").read_text().splitlines())
    assert [name for name, least in declared.items() if pinned[name] < least] == []
