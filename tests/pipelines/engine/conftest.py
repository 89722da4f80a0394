import pytest
from distributed import Client


@pytest.fixture
def client():
    """Two workers in this process. They listen on loopback alone."""
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(
        processes=False,
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        **quiet,
    ) as client:
        yield client
