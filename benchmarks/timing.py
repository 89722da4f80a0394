"""Timing that shares the machine's moods fairly among the things compared."""

import statistics
import time
from collections.abc import Callable, Mapping

from scatsim.numerics.compiled import one_blas_thread


def cpu_seconds(work: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each job's median processor time. They take turns, after a round that warms them up."""
    times: dict[str, list[float]] = {name: [] for name in work}
    with one_blas_thread():
        for _ in range(rounds + 1):
            for name, job in work.items():
                start = time.process_time()
                job()
                times[name].append(time.process_time() - start)
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}
