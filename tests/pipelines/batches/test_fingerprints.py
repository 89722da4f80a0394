"""A batch tells one version of a user's function from another."""

import sys

import cloudpickle
import pytest

from pipelines.batches.keys import Guard, code_digest, code_fingerprint, fingerprint
from scatsim import InputError

IMPORTS = "import dataclasses, functools, threading, numba, numpy as np, xarray as xr\n"

# Each defines ``step``, and has a number N in it somewhere.
SOURCES = {
    "code": "def step(c): return c * N",
    "default": "def step(c, k=N): return c * k",
    "keyword default": "def step(c, *, k=N): return c * k",
    "closure": "step = (lambda k: lambda c: c * k)(N)",
    "global": "K = N\ndef step(c): return [x * K for x in c]",
    "helper": "def helper(c): return c * N\ndef step(c): return helper(c)",
    "recursion": "def step(c): return step(c[1:]) if c else N",
    "array": "K = np.zeros(5000); K[2500] = N\ndef step(c): return c * K",
    "table": "K = xr.DataArray([1, N], {'x': ['a', 'b']})\ndef step(c): return c * K",
    "set": "K = {'a', 'b', 'N'}\ndef step(c): return c in K",
    "partial": "step = functools.partial(np.clip, a_min=0, a_max=N)",
    "cache": "@functools.cache\ndef gain(): return N\ndef step(c): return c * gain()",
    "numba": "@numba.njit\ndef gain(): return N\ndef step(c): return c * gain()",
    "vectorize": "step = np.vectorize(lambda c: c * N)",
    "instance": "@dataclasses.dataclass\nclass A:\n k: int\n def __call__(s, c): pass\nstep = A(N)",
    "method": "class A:\n @property\n def k(s): return N\n def f(s, c): return s.k\nstep = A().f",
    "class attribute": "class A:\n k = N\ndef step(c): return c * A.k",
    "decorator": "step = np.errstate(all='ignore')(lambda c: c * N)",
    "generator": "R = np.random.default_rng(N)\ndef step(c): return c * R.random()",
    "lock": "L = threading.Lock()\ndef step(c):\n with L: return N",
}


def defined(source, file="cell-1"):
    names = {"__name__": "__main__"}
    exec(compile(IMPORTS + source, file, "exec"), names)
    return names["step"]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_what_a_function_does_counts_and_where_it_was_written_does_not(source):
    first, changed = (defined(source.replace("N", number)) for number in "23")
    moved = defined("unused = 1\n\n" + source.replace("N", "2"), "cell-7")
    assert fingerprint(first, "") == fingerprint(moved, "") != fingerprint(changed, "")


def test_a_global_that_only_shares_an_attributes_name_does_not_count():
    steps = (defined(f"sigma0 = {number}\ndef step(c): return c.sigma0") for number in (1, 2))
    assert len({fingerprint(step, "") for step in steps}) == 1


@pytest.mark.parametrize(
    "source",
    [
        "from mine import gain as step",
        "import mine\ndef step(c): return mine.gain(c)",
        "def step(c):\n import mine\n return mine.gain(c)",
    ],
)
def test_a_users_module_counts(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for number in (2, 2, 3):
        (tmp_path / "mine.py").write_text(f"K = {number}\ndef gain(c): return c * K")
        found.append(fingerprint(defined(source), ""))
        del sys.modules["mine"]
    assert found[0] == found[1] != found[2]


def test_a_worker_with_another_version_of_a_function_stores_nothing():
    step, stale = (defined(SOURCES["helper"].replace("N", number)) for number in "23")
    sent = cloudpickle.loads(cloudpickle.dumps(step))
    Guard(code_digest(), (), (("on_cells", sent, code_fingerprint(step)),))()
    with pytest.raises(InputError, match="on_cells: a worker has imported another version"):
        Guard(code_digest(), (), (("on_cells", stale, code_fingerprint(step)),))()
