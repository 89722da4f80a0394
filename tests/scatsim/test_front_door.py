"""What a new user meets first, in a process of their own."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pipelines
import scatsim


def python(folder, *words, **environment):
    path = os.pathsep.join([str(Path(scatsim.__file__).parents[1]), os.getenv("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path} | environment
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True
    )


def command(folder, *words, **environment):
    return python(folder, "-c", "import scatsim; scatsim._command_line()", *words, **environment)


def test_every_public_name_is_listed_and_loads():
    assert set(pipelines.__all__) < set(scatsim.__all__) <= set(dir(scatsim))
    assert set(pipelines.__all__) <= set(dir(pipelines))
    for name in pipelines.__all__:
        assert getattr(scatsim, name) is getattr(pipelines, name)
    assert all(hasattr(scatsim, name) for name in scatsim.__all__)
    assert not hasattr(scatsim, "simulat")


def test_options_are_in_a_verbs_signature_and_a_misspelt_one_is_named():
    assert inspect.signature(scatsim.simulate).parameters["window"].default == "none"
    with pytest.raises(TypeError, match="did you mean 'grid_km'"):
        scatsim.simulate("uniform", gridkm=2)
    with pytest.raises(TypeError, match="'seed'"):
        scatsim.process("raw.nc", seed=2)


def test_help_and_design_load_neither_numba_nor_dask(tmp_path):
    code = "import sys, scatsim, pipelines.cli; dir(scatsim); scatsim.design('ku'); "
    code += "sys.exit(bool({'numba', 'dask', 'distributed'} & set(sys.modules)))"
    assert python(tmp_path, "-c", code).returncode == 0


@pytest.mark.parametrize("own", ["pipelines/__init__.py", "processor/__init__.py", "processor.py"])
def test_a_users_package_that_hides_ours_is_named(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).touch()
    for done in (python(tmp_path, "-c", "import scatsim; scatsim.simulate"), command(tmp_path)):
        assert done.returncode and f"{tmp_path / own} hides scatsim's own" in done.stderr.decode()


def test_a_batch_in_a_script_with_no_main_guard_gets_one_sentence(tmp_path):
    (tmp_path / "study.py").write_text(
        "import scatsim\nscatsim.batch({'scenes': ['uniform']}, out='out')\n"
    )
    errors = python(tmp_path, "study.py").stderr.decode()
    assert errors.count("Traceback") == 1
    assert 'study.py has no `if __name__ == "__main__":` guard' in errors.splitlines()[-1]


@pytest.mark.parametrize("words", [["--help"], ["simulate", "--help"], ["ptrf", "-h"], ["list"]])
def test_output_is_plain_and_survives_cp1252(tmp_path, words):
    done = command(tmp_path, *words, PYTHONIOENCODING="cp1252")
    text = done.stdout.decode("cp1252")
    assert done.returncode == 0 and text and not set("<>{}\\") & set(text)
    assert "sigma0" in text or "--help" not in words


def test_version(tmp_path):
    assert command(tmp_path, "--version").stdout.decode().split() == [
        "scatsim",
        scatsim.__version__,
    ]
