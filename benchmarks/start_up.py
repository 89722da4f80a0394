"""What a command costs before and after its bursts."""

import json
import os
import statistics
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
    from pipelines.cli.start_up import load_chain
    load_chain(lean=True)
    from pipelines.verbs import stages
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
    first, *others = sorted(os.sched_getaffinity(0))
    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        coast = ["simulate", "coast", "--out", folder]
        _command(*coast)
        for _ in range(5):
            # One pixel of the same scene: everything that does not grow with the region.
            pixel_s = _command(*coast, "--width-km", "1", "--height-km", "1", cores={first})[0]
            one_s, report, printed = _command(*coast, cores={first})
            two_s = _command(*coast, cores={first, *others[:1]})[0]
            outside = 1 - _bursts_s(report["chunks"]) / one_s
            rounds.append((one_s, two_s, pixel_s / one_s, outside))
    one_s, two_s, fixed, outside = map(statistics.median, zip(*rounds, strict=True))
    return [
        *rows,
        Row("simulate coast on one core: wall time", one_s, "s"),
        Row("Fixed cost: the same command on one pixel", fixed, "of that", at_most=0.25),
        Row("All but the bursts: fixed cost, map, metrics and report", outside, "of that"),
        Row("Kernels compiled again", printed.count("data saved"), at_most=0),
        Row("simulate coast on two cores: wall time", two_s, "s", at_most=60),
    ]


def _bursts_s(chunks: list[tuple[float, int]]) -> float:
    """The first chunk also loads the kernels, so its bursts are counted at the others' cost."""
    (_, first), *rest = chunks
    later_s, later = (sum(column) for column in zip(*rest, strict=True))
    return later_s * (first + later) / later
