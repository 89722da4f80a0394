import importlib
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scatsim import ScatsimWarning
from scatsim.numerics import compiled, kernel_cache

SOURCES = {
    "cached_base": "STEP = 1\nGAIN = 10\n",
    "cached_inner": """
from typing import NamedTuple
from cached_base import STEP
from scatsim.numerics.compiled import inline
class Pair(NamedTuple):
    low: int; high: int
@inline
def stepped(x):
    "A docstring."
    return x + STEP
""",
    "cached_outer": """
import cached_base
from cached_inner import Pair, stepped
from scatsim.numerics.compiled import kernel
@kernel
def outer(pair): return stepped(pair.low) * cached_base.GAIN
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Runs the kernel from a new checkout, with one edit. Gives its result, and if it compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def run(old="", new=""):
        checkout = tmp_path / str(len(list(tmp_path.iterdir())))
        checkout.mkdir()
        for name, text in SOURCES.items():
            (checkout / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        monkeypatch.syspath_prepend(checkout)
        module = importlib.import_module("cached_outer")
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "scatsim"):
            return module.outer(module.Pair(2, 5)), "Compiling outer" in caplog.text

    return run


def test_another_checkout_and_a_new_comment_compile_nothing(run):
    assert run() == (30, True)
    assert run("@kernel", "# A comment.\n@kernel") == (30, False)
    assert run("A docstring.", "Another.") == (30, False)


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        ("x + STEP", "x - STEP", 10),
        ("import inline", "import exact_inline as inline", 30),
        ("STEP = 1", "STEP = 2", 40),
        ("GAIN = 10", "GAIN = 100", 300),
        ("low: int; high: int", "high: int; low: int", 60),
    ],
)
def test_an_edit_in_another_file_is_noticed_and_both_versions_are_kept(run, old, new, result):
    run()
    assert run(old, new) == (result, True)
    assert run() == (30, False)


def test_a_damaged_entry_is_compiled_again(run, tmp_path):
    run()
    (entry,) = (tmp_path / "cache").rglob("*.kernel")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert [run(), run()] == [(30, True), (30, False)]


def test_with_no_writable_cache_kernels_run_and_say_so(run, tmp_path):
    (tmp_path / "cache").write_text("a file, which not even root can use as a folder")
    with pytest.warns(ScatsimWarning, match="uncached.*NUMBA_CACHE_DIR"):
        assert run() == (30, True)


def test_no_kernel_uses_numbas_own_cache():
    root = Path(__file__).parents[3]
    sources = [
        p for top in ("scatsim", "processor", "pipelines") for p in root.glob(f"{top}/**/*.py")
    ]
    assert [p.name for p in sources if re.search(r"jit\(.*cache=True", p.read_text("utf-8"))] == [
        "kernel_cache.py"
    ]


def test_the_private_interfaces_are_in_use_with_the_pinned_numba():
    assert kernel_cache.part_options() and len(kernel_cache.private_options()) == 2
    assert isinstance(compiled.kernel(lambda: 1)._cache, kernel_cache._KernelCache)


def test_a_kernel_runs_when_numba_stores_its_results_in_another_way(run, monkeypatch):
    from numba.core.compiler import CompileResult

    run()
    monkeypatch.setattr(CompileResult, "_rebuild", lambda: None)
    monkeypatch.setattr(CompileResult, "_reduce", lambda: None)
    with pytest.warns(ScatsimWarning, match="does not work with numba"):
        assert run() == (30, True)


def test_public_interfaces_alone_compile_cache_and_say_so(tmp_path):
    """As when a later numba has none of the private ones."""
    for name, text in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(text)
    code = """
from scatsim.numerics import kernel_cache
kernel_cache._private = lambda *names: None
import cached_outer
print(cached_outer.outer(cached_outer.Pair(2, 5)))
"""
    path = os.pathsep.join(map(str, [tmp_path, Path(__file__).parents[3]]))
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": path}

    def run():
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], env=variables, capture_output=True, text=True
        )
        return done.stdout.strip(), done.stderr.count("Compiling kernels")

    assert [run(), run()] == [("30", 1), ("30", 0)]
    (tmp_path / "cached_base.py").write_text("STEP = 1\nGAIN = 100\n")
    assert run() == ("300", 1)
