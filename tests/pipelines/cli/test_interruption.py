"""One Ctrl-C ends even the direct sum, on threads or on processes, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

MAIN = "import signal, pipelines.cli as c; "
MAIN += "signal.signal(signal.SIGINT, signal.default_int_handler); c.main()"


@pytest.mark.parametrize(
    ("scheduler", "sent"),
    [("threads", "SIGINT"), ("processes", "SIGINT"), ("processes", "SIGTERM")],
)
def test_a_signal_stops_the_reference_method(tmp_path, scheduler, sent):
    # Dense patches make one burst take far longer than this test waits.
    words = ["simulate", "uniform", "--method", "reference", "--set", "patch_spacing=0.2"]
    words += ["--width-km", "4", "--height-km", "4", "--scheduler", scheduler, "--workers", "1"]
    driver = subprocess.Popen(
        [sys.executable, "-c", MAIN, *words, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        cue = "bursts" if scheduler == "threads" else "Simulating"
        assert any(cue in line for line in driver.stderr)
        time.sleep(2)  # Into the first burst.
        os.killpg(driver.pid, signal.SIGINT) if sent == "SIGINT" else driver.terminate()
        # The workers hold the same pipe, so it closes only when they have all gone.
        message = driver.communicate(timeout=60)[1]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(driver.pid, signal.SIGKILL)
    assert driver.returncode == 128 + getattr(signal, sent) and "Traceback" not in message
    assert not list(tmp_path.iterdir())
