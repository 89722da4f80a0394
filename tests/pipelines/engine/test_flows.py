"""Flows behave alike on threads and on a cluster."""

import gc
import threading
import time
import traceback
from functools import partial

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import scatsim
from pipelines.engine.execution import Execution
from pipelines.engine.flows import Stage, run_flows
from pipelines.engine.schedulers import ThreadedScheduler
from pipelines.engine.serialization import ScatterCache
from pipelines.run.options import Options
from scatsim.files.writing import replacing
from scatsim.numerics.stopping import stop_if_asked

SPOT = scatsim.load_scene("uniform", width_km=4, height_km=4)


@pytest.fixture(params=["threads", "cluster"])
def execution(request):
    if request.param == "threads":
        return Execution(2)
    return Execution(client=request.getfixturevalue("client"))


def one_stage(*arguments):
    return (yield Stage("Working", *arguments))


def slow_if_even(number):
    time.sleep(0.02 * (number % 2 == 0))
    return number


def refuse_three(number):
    if number == 3:
        raise scatsim.InputError("three")
    return number


def test_each_stage_gets_the_results_of_the_last_in_order(execution):
    def flow():
        first = yield Stage("One", slow_if_even, range(12))
        assert (yield Stage("Empty", abs, [])) == []
        return (yield Stage("Two", str, first))

    assert execution.complete(flow()) == [str(number) for number in range(12)]


def test_few_results_wait_to_be_taken(execution):
    drawn, taken = [], []

    class Items(list):
        def __iter__(self):
            for number in range(len(self)):
                drawn.append(number - len(taken))
                yield number

    execution.complete(one_stage(slow_if_even, Items(range(30)), taken.append, 2))
    assert taken == list(range(30))
    assert max(drawn) < 2 * 2  # Two for each of two workers.


def test_a_failure_ends_its_own_flow_alone(execution):
    flows = [one_stage(refuse_three, items) for items in ([1, 2], [2, 3, 4], [4])]
    endings = sorted(execution.as_completed(flows, 3), key=lambda ending: ending.number)
    assert [ending.value for ending in endings] == [[1, 2], None, [4]]
    assert str(endings[1].error) == "three"
    with pytest.raises(ZeroDivisionError):
        execution.complete(one_stage(partial(divmod, 1), [1, 0]))


STARTED, ENDED = threading.Event(), threading.Event()


def wait_to_be_stopped(number):
    if number == 0:
        return STARTED.wait(60)
    STARTED.set()
    try:
        for _ in range(6000):
            time.sleep(0.01)
            stop_if_asked()
    except Exception:
        ENDED.set()


def test_ctrl_c_stops_tasks_that_are_under_way(execution):
    def interrupt(_):
        raise KeyboardInterrupt

    STARTED.clear(), ENDED.clear()
    with pytest.raises(KeyboardInterrupt):
        execution.complete(one_stage(wait_to_be_stopped, [0, 1], interrupt))
    assert ENDED.wait(30)


def test_a_large_array_is_scattered_once_and_again_if_it_is_lost(client, monkeypatch):
    scatter, sent = client.scatter, []

    def noting(data, **options):
        sent.extend(futures := scatter(data, **options))
        return futures

    monkeypatch.setattr(client, "scatter", noting)
    task = partial(np.take, np.arange(1e5))

    def flow():
        first = yield Stage("One", task, range(20))
        second = yield Stage("Two", task, [7])
        assert len(sent) == 1
        sent[0].cancel()
        return first + second + (yield Stage("Three", task, [9]))

    assert Execution(client=client).complete(flow()) == [*range(20), 7, 9]
    assert len(sent) == 2


def take_slowly(array, index):
    time.sleep(0.03)
    return array[index]


def test_tasks_outlive_the_workers_that_held_their_array(client):
    taken = []

    def take(result):
        taken.append(result)
        if len(taken) == 2:
            for worker in list(client.cluster.workers.values()):
                client.sync(worker.close)
            client.cluster.scale(4)

    Execution(client=client).complete(
        one_stage(partial(take_slowly, np.arange(1e5)), range(12), take)
    )
    assert taken == list(range(12))


def test_a_scattered_array_is_forgotten_with_its_original(client):
    cache, array = ScatterCache(client), np.arange(1e5)
    cache.future_of(array)
    assert len(cache) == 1
    del array
    gc.collect()
    assert len(cache) == 0


def test_an_array_scene_runs_on_a_cluster_and_is_scattered_once(client, monkeypatch):
    scatter, sent = client.scatter, []
    monkeypatch.setattr(client, "scatter", lambda d, **k: sent.append(d) or scatter(d, **k))
    monkeypatch.setattr("pipelines.run.plan.CHUNK_SAMPLES", 30_000)
    axis = np.linspace(-0.02, 0.02, 300)
    values = np.random.default_rng(0).normal(-12, 2, (300, 300))
    field = xr.DataArray(values, {"lat": axis + 40, "lon": axis + 10}, attrs={"units": "dB"})
    there, here = (scatsim.simulate(field, scheduler=each) for each in (client, "threads"))
    xr.testing.assert_equal(there.retrieved, here.retrieved)
    assert len(sent) == 1 and client.cluster.scheduler.n_tasks > 1


def test_the_users_client_is_used_and_left_open(client):
    def tasks_run(**options):
        before = client.cluster.scheduler.n_tasks
        xr.testing.assert_identical(scatsim.simulate(SPOT, **options).retrieved, here)
        return client.cluster.scheduler.n_tasks - before

    here = scatsim.simulate(SPOT, workers=1).retrieved
    assert tasks_run() and tasks_run(scheduler=client)
    assert not tasks_run(workers=2) and not tasks_run(scheduler="threads")
    xr.testing.assert_allclose(
        scatsim.process(scatsim.synthesize(SPOT, lazy=True)).sigma0, here.sigma0
    )
    assert client.status == "running"
    (closed := Client(client.scheduler.address, set_as_default=False)).close()
    with pytest.raises(scatsim.InputError, match="Client is closed"):
        scatsim.simulate(SPOT, scheduler=closed)


@pytest.mark.parametrize(
    ("scheduler", "cpu_s", "started"), [(None, 1e4, []), ("auto", 5, []), ("auto", 1e4, [8])]
)
def test_only_a_long_run_from_the_command_line_starts_processes(
    monkeypatch, scheduler, cpu_s, started
):
    asked = []
    monkeypatch.setattr("pipelines.engine.execution.available_cores", lambda: 8)
    monkeypatch.setattr("pipelines.engine.clients.why_no_processes", lambda: None)
    monkeypatch.setattr("pipelines.engine.clients.local_processes", asked.append)
    with Execution.of(Options(scheduler=scheduler), cpu_s):
        assert asked == started


def test_progress_follows_the_stages_weights():
    def flow():
        yield Stage("Light", abs, [1, 2])
        yield Stage("Heavy", abs, [1, 2], weight=0.8)
        yield Stage("Light", abs, [1, 2])

    seen = []
    list(run_flows(ThreadedScheduler(1), [flow()], lambda now: seen.append(now.flows_done)))
    assert list(dict.fromkeys(seen)) == [0, 0.4, 0.8]


class TwoArguments(Exception):
    """Unpickling calls this with one argument, and fails."""

    def __init__(self, burst, held):
        super().__init__(f"burst {burst}")
        self.held = held


@pytest.mark.parametrize(
    "make",
    [
        lambda: ValueError("mine"),
        lambda: FileNotFoundError(2, "No such file", "mine.txt"),
        lambda: TimeoutError("mine"),
        lambda: StopIteration("mine"),
        lambda: SystemExit("mine"),
        lambda: TwoArguments(7, 1),
        lambda: TwoArguments(7, threading.Lock()),
    ],
)
def test_a_users_exception_arrives_as_itself_with_its_traceback(make, execution, tmp_path):
    def my_step(_):
        try:
            {}["key"]
        except KeyError as cause:
            raise make() from cause

    with pytest.raises(type(make())) as caught, replacing(tmp_path / "out.nc"):
        execution.complete(one_stage(my_step, [0]))
    assert str(caught.value) == str(make())
    last = traceback.extract_tb(caught.value.__traceback__)[-1]
    assert (last.name, last.line) == ("my_step", "raise make() from cause")
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].line == '{}["key"]'


def test_a_function_that_cannot_reach_the_workers_is_explained(client):
    class Absent:
        def __reduce__(self):
            return __import__, ("a_module_of_mine",)

    lock, absent = threading.Lock(), Absent()
    for task, words in (
        (lambda _: lock.locked(), 'cannot be sent.*lock.*scheduler="threads"'),
        (lambda _: absent, "cannot load its task.*a_module_of_mine"),
    ):
        with pytest.raises(scatsim.InputError, match=words):
            Execution(client=client).complete(one_stage(task, range(20)))
    assert Execution(2).complete(one_stage(lambda _: lock.locked(), [0])) == [False]


def test_a_lost_scheduler_is_one_sentence(client):
    def close(_):
        other.close()

    other = Client(client.scheduler.address, set_as_default=False)
    with pytest.raises(scatsim.InputError, match="the scheduler was lost"):
        Execution(client=other).complete(one_stage(slow_if_even, range(40), close))
