"""What a command costs before and after its bursts."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.table import Row

# Runs a command, and then names the modules that it loaded.
_PROBE = """
import atexit, sys
atexit.register(lambda: print("\\n" + " ".join(sys.modules)))
from pipelines.cli import main
main()
"""


def _command(
    *words: str, cores: set[int] | None = None, **settings: str
) -> tuple[float, set[str], str]:
    """Its wall time, its modules, and what it said on the way."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _PROBE, *words],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | settings,
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
    )
    return time.perf_counter() - start, set(done.stdout.splitlines()[-1].split()), done.stderr


def run() -> list[Row]:
    rows = []
    for words in (["--help"], ["design", "ku"]):
        wall_s, modules, _ = _command(*words)
        heavy = {"numba", "dask"} & modules
        rows.append(Row(f"scatsim {words[0]}: wall time", wall_s, "s"))
        rows.append(Row(f"scatsim {words[0]}: loads of numba or Dask", len(heavy), at_most=0))
    first, *others = sorted(os.sched_getaffinity(0))
    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        coast = ["simulate", "coast", "--out", folder]
        # One pixel of the same scene: everything that does not grow with the region.
        pixel = [*coast, "--width-km", "1", "--height-km", "1"]
        _command(*coast)
        for _ in range(3):
            pixel_s = _command(*pixel, cores={first})[0]
            one_s, _, said = _command(*coast, cores={first})
            rounds.append((pixel_s, one_s, _command(*coast, cores={first, *others[:1]})[0]))
        first_s = _command(*pixel, cores={first}, NUMBA_CACHE_DIR=f"{folder}/kernels")[0]
    pixel_s, one_s, two_s = map(statistics.median, zip(*rounds, strict=True))
    return [
        *rows,
        Row("simulate coast on one pixel: wall time", pixel_s, "s"),
        Row("simulate coast on one core: wall time", one_s, "s"),
        Row("simulate coast on two cores: wall time", two_s, "s", at_most=60),
        Row("Compiling, in the first run", first_s - pixel_s, "s"),
        Row("Runs that compiled kernels again", said.count("Compiling"), at_most=0),
    ]
