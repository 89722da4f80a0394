"""A quick start for commands that make bursts. It is for a process that the command line owns."""

import gc
import importlib
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

# pyFFTW, xarray, numba and Dask import these if they are installed, for features that no command
# uses, and do without them otherwise. Together they take a second.
_UNWANTED = ("dask.array", "scipy.fftpack", "scipy.linalg.cython_blas", "jinja2")


def with_workers(command: Callable[..., None]) -> Callable[..., None]:
    """For a command with ``--workers`` and ``--scheduler``: give each local worker a process."""

    @wraps(command)
    def started(**options: Any) -> None:
        load_chain(options["scheduler"] is None)
        from pipelines.engine.execution import Execution, available_cores
        from pipelines.engine.forks import forked_workers

        wanted = Execution(options["workers"], options["scheduler"]).local_workers
        with forked_workers(min(wanted, available_cores())):
            command(**options)
        gc.freeze()  # Spares the search for cycles at exit.

    return started


def load_chain(lean: bool) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # Imports make a million objects that live to the end.
    try:
        if lean:
            _load_without(_UNWANTED)
        importlib.import_module("pipelines.verbs.simulation")
    finally:
        gc.freeze()
        gc.enable()


def _load_without(names: tuple[str, ...]) -> None:
    hidden = [name for name in names if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        for name in ("pyfftw", "dask.threaded", "numba.np.arraymath"):
            importlib.import_module(name)
        # xarray looks for Dask arrays once, when it first wraps something.
        importlib.import_module("xarray").Variable((), 0).to_numpy()
    finally:
        for name in hidden:
            del sys.modules[name]
