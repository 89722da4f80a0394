"""What a command costs before and after its bursts."""

import json
import os
import subprocess
import sys
import tempfile
import time

from benchmarks.table import Row

# Runs a command, then reports the modules that it loaded and the time that its chunks took.
_PROBE = """
import atexit, json, sys, time
chunks = []
if sys.argv[1] == "simulate":
    from pipelines import stages
    simulate_chunk = stages.simulate_chunk
    def timed(*arguments):
        start = time.perf_counter()
        sums = simulate_chunk(*arguments)
        chunks.append((time.perf_counter() - start, sum(s.stop - s.start for s in arguments[-1])))
        return sums
    stages.simulate_chunk = timed
atexit.register(lambda: print("\\n" + json.dumps({"modules": list(sys.modules), "chunks": chunks})))
from pipelines.cli import main
main()
"""


def _command(*words: str, cores: set[int] | None = None) -> tuple[float, dict, str]:
    start = time.perf_counter()
    printed = subprocess.run(
        [sys.executable, "-c", _PROBE, *words],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | {"NUMBA_DEBUG_CACHE": "1"},
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
    ).stdout
    return time.perf_counter() - start, json.loads(printed.splitlines()[-1]), printed


def run() -> list[Row]:
    rows = []
    for words in (["--help"], ["design", "ku"]):
        wall_s, report, _ = _command(*words)
        heavy = {"numba", "dask"} & set(report["modules"])
        rows.append(Row(f"scatsim {words[0]}: wall time", wall_s, "s"))
        rows.append(Row(f"scatsim {words[0]}: loads of numba or Dask", len(heavy), at_most=0))
    cores = sorted(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        words = ["simulate", "coast", "--out", folder]
        _command(*words)
        one_s, report, printed = min(
            (_command(*words, cores={cores[0]}) for _ in range(3)), key=lambda r: r[0]
        )
        two_s = min(_command(*words, cores=set(cores[:2]))[0] for _ in range(3))
    # The first chunk also loads the kernels and plans the FFTs, which is fixed cost.
    (_, first), *rest = report["chunks"]
    later_s, later = (sum(column) for column in zip(*rest, strict=True))
    fixed_s = one_s - later_s * (first + later) / later
    return [
        *rows,
        Row("simulate coast on one core: wall time", one_s, "s"),
        Row("simulate coast on one core: fixed cost", fixed_s / one_s, "of run", at_most=0.25),
        Row("simulate coast: kernels compiled again", printed.count("data saved"), at_most=0),
        Row("simulate coast on two cores: wall time", two_s, "s", at_most=60),
    ]
