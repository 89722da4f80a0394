"""This checkout beside the last release, which is unpacked from the repository's history."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.table import Row

RELEASE = "53614c8"
ROOT = Path(__file__).parents[1]
_ROUNDS = 3

# It uses public names alone, so that both versions can run it. The small run loads the kernels.
_PROBE = """
import json, resource, time, scatsim
scatsim.simulate(scatsim.load_scene("coast", width_km=10, height_km=10), workers=1)
start_s = time.process_time()
scatsim.simulate("coast", workers=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time() - start_s, peak]))
"""


def _measure(source: Path) -> list[float]:
    """The CPU time and the peak memory of a whole run, with the scatsim that is in a folder."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, "-c", _PROBE]
    return list(json.loads(subprocess.check_output(command, cwd=source, env=environment)))


def run() -> list[Row]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"  skipped: this copy's history does not hold {RELEASE}")
        return []
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        rounds = [(_measure(ROOT), _measure(Path(folder))) for _ in range(_ROUNDS)]
    time, memory = (statistics.median(new[n] / old[n] for new, old in rounds) for n in (0, 1))
    return [
        Row("simulate coast on one core: CPU time", time, "× the release's", at_most=1.05),
        Row("simulate coast on one core: peak memory", memory, "× the release's", at_most=1),
    ]
