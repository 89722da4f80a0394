import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines):
    wanted = [Requirement(line) for line in lines if not line.startswith(("#", "scatsim"))]
    return {
        each.name: Version(limit.version)
        for each in wanted
        for limit in each.specifier
        if limit.operator in (">=", "==")
    }


def test_ci_runs_on_the_very_minimums_that_are_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        project["optional-dependencies"][name] for name in ("cluster", "geotiff", "coastline")
    ]
    declared = versions(line for lines in (project["dependencies"], *extras) for line in lines)
    assert declared == versions((ROOT / "constraints-minimum.txt").read_text().splitlines())
    pinned = versions((ROOT / "constraints.txt").read_text().splitlines())
    assert [name for name, least in declared.items() if pinned[name] < least] == []


def installed(extra, platform):
    """The requirements of an extra on a platform, with the extras that it includes."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for each in map(Requirement, project["dependencies"] + project["optional-dependencies"][extra]):
        if each.marker is None or each.marker.evaluate(platform):
            yield each
            for inner in each.extras if each.name == "scatsim" else ():
                yield from installed(inner, platform)


@pytest.mark.parametrize(
    ("system", "machine", "without_wheels"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", {"roaring-landmask", "compliance-checker"}),
        ("darwin", "arm64", set()),
        ("darwin", "x86_64", {"roaring-landmask"}),
        ("win32", "AMD64", set()),
    ],
)
def test_make_asks_only_for_what_has_a_wheel(system, machine, without_wheels):
    platform = {"sys_platform": system, "platform_machine": machine}
    wanted = list(installed("test", platform))
    assert {"roaring-landmask", "compliance-checker"} - {e.name for e in wanted} == without_wheels
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        if pin.marker is None or pin.marker.evaluate(platform):
            (version,) = (limit.version for limit in pin.specifier)
            assert all(version in each.specifier for each in wanted if each.name == pin.name), pin


def test_no_test_module_needs_a_package_that_some_platforms_lack():
    at_top = re.compile(r"^(from|import) (roaring_landmask|compliance_checker)", re.MULTILINE)
    assert [p.name for p in ROOT.glob("tests/**/*.py") if at_top.search(p.read_text("utf-8"))] == []
