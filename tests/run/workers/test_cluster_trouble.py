"""Workers that come late, die, pause, freeze or differ, on a cluster at the loopback address."""

import os
import platform
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import toys
from toys import assert_same_run, sample

import splitmc as sm
from splitmc.run import driver
from splitmc.run.stops import RunError
from splitmc.run.workers import cluster, dispatch

distributed = pytest.importorskip("distributed")

# No test may hang, so each run has a limit that is ample, and that changes no draw.
OPTIONS = {"sampler": "pcn", "draws": 300, "max_time": 600}


@contextmanager
def local_cluster(workers, **options):
    usual = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, **usual, **options
        ) as own,
        distributed.Client(own, set_as_default=False, timeout=300) as client,
    ):
        client.wait_for_workers(workers, timeout=300) if workers else None
        yield client


@pytest.fixture
def threads():
    """Two workers in this process, which are quick to start."""
    with local_cluster(2, processes=False, protocol="tcp://") as client:
        yield client


def heavy():
    """A problem whose kernel is far above the size at which Dask would rather scatter."""
    ballast = np.arange(1_500_000.0)
    return toys.curved(visit=lambda: ballast[0])


def at_task(number, action, monkeypatch):
    """Do `action(errand)` when that task has been submitted. Returns all the errands."""
    submit, errands = cluster.Cluster.submit, []

    def watched(self, place, call):
        with self.lock:
            future = submit(self, place, call)
            errands.append(self._errands[future])
        if len(errands) == number:
            action(errands[-1])
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", watched)
    return errands


def pause(client, address):
    def stop(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would go on at once
        dask_worker.status = distributed.Status.paused

    client.run(stop, workers=[address])


def test_a_run_outlives_its_only_worker(monkeypatch):
    with local_cluster(1) as client:
        (victim,) = client.run(os.getpid).values()
        at_task(5, lambda errand: psutil.Process(victim).kill(), monkeypatch)
        run = sample(heavy(), executor=client, **OPTIONS)
        assert victim not in client.run(os.getpid).values()
    assert_same_run(run, sample(toys.curved(), **OPTIONS))


@pytest.mark.parametrize("sampler", ["pcn", "laplace"])
def test_a_cluster_that_adapts_from_no_workers_starts(sampler, recwarn):
    options = OPTIONS | {"sampler": sampler}
    with local_cluster(0, processes=False, protocol="tcp://") as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=50)
        run = sample(heavy(), executor=client, **options)
    assert_same_run(run, sample(toys.curved(), **options))
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


@pytest.mark.parametrize("paused", [0, 1])
def test_a_worker_that_is_paused_from_the_start_holds_nothing_up(paused, threads):
    pause(threads, sorted(threads.nthreads())[paused])
    run = sample(heavy(), executor=threads, **OPTIONS)
    assert_same_run(run, sample(toys.curved(), **OPTIONS))


def test_a_task_that_waits_on_a_paused_worker_is_tried_elsewhere(threads, monkeypatch):
    """The worker pauses behind the scheduler's back, so that it is still given the task."""
    threads.cluster.scheduler.extensions["stealing"].balance = lambda: None
    attempt, victim = cluster.Cluster._attempt, threads.cluster.workers[0]
    errands = []

    def cornered(self, future, errand):
        if errands:
            return attempt(self, future, errand)
        errands.append(errand)
        victim.state.running, errand.preferred = False, victim.address
        attempt(self, future, errand)
        errand.preferred = None
        while not threads.processing()[victim.address]:
            time.sleep(0.01)
        pause(threads, victim.address)

    monkeypatch.setattr(cluster.Cluster, "_attempt", cornered)
    run = sample(toys.curved(), executor=threads, **OPTIONS)
    assert len(errands[0].attempts) == 2
    assert_same_run(run, sample(toys.curved(), **OPTIONS))


def test_a_lone_chain_stays_with_one_worker_and_moves_when_that_has_gone(threads, monkeypatch):
    def retire(errand):
        gone.append(errand.preferred)
        threads.retire_workers([errand.preferred], close_workers=True)

    gone, options = [], OPTIONS | {"chains": 1, "draws": 2000}
    errands = at_task(4, retire, monkeypatch)
    run = sample(toys.curved(), executor=threads, **options)
    assert errands[1].preferred == errands[2].preferred == gone[0] is not None
    assert_same_run(run, sample(toys.curved(), **options))


def test_large_kernels_travel_one_at_a_time(threads, monkeypatch):
    monkeypatch.setattr(dispatch, "_DELIVERY_BYTES", 10**6)
    submit, under_way = cluster.Cluster.submit, []

    def counted(self, place, call):
        future = submit(self, place, call)
        with self.lock:
            under_way.append(sum(len(each.call) > 10**6 for each in self._errands.values()))
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", counted)
    run = sample(heavy(), executor=threads, **OPTIONS)
    assert max(under_way) == 1
    assert_same_run(run, sample(toys.curved(), **OPTIONS))


def test_with_no_worker_the_time_limit_ends_the_wait_and_the_run_can_go_on(tmp_path):
    options = OPTIONS | {"out": tmp_path / "run.nc", "resume": True}
    with local_cluster(0) as client, pytest.raises(RunError, match=r"time is up.*no workers"):
        sample(toys.curved(), executor=client, **options | {"max_time": 1})
    assert_same_run(sample(toys.curved(), **options), sample(toys.curved(), **OPTIONS))


@pytest.mark.parametrize("task", [1, 12])
def test_workers_that_fall_silent_do_not_outlast_the_time_limit(task, threads, monkeypatch):
    monkeypatch.setattr(driver, "_LAST_WAIT", 0.2)
    monkeypatch.setattr(driver, "_FIRST_WAIT", 0.2)
    thaw, serve, calls = threading.Event(), cluster.Shipment.__call__, []

    def freezing(shipment):
        calls.append(None)
        if len(calls) >= task:
            thaw.wait(600)
        return serve(shipment)

    monkeypatch.setattr(cluster.Shipment, "__call__", freezing)
    options = {"sampler": "pcn", "draws": 10**6, "warmup": 0, "executor": threads}
    try:
        if task == 1:
            with pytest.raises(RunError, match=r"time is up.*no workers that answer"):
                sample(toys.curved(), max_time=1, **options)
        else:
            monkeypatch.setattr(driver.Plan, "late", lambda s, margin: len(calls) > task)
            run = sample(toys.curved(), max_time=600, **options)
            assert run.attrs["complete"]
            assert 4 <= run.attrs["draws"] < 10**4
    finally:
        thaw.set()


def test_another_python_is_refused_before_the_set_up(threads, monkeypatch):
    monkeypatch.setattr(threads, "run", lambda *_, **__: {"tcp://127.0.0.1:1": "3.9.2"})
    words = f"runs Python 3.9.2, and this machine {platform.python_version()}.*same versions"
    with pytest.raises(sm.InputError, match=words):
        sample(toys.curved(visit=pytest.fail), executor=threads, **OPTIONS)


def test_another_python_that_joins_later_unpickles_nothing(threads, monkeypatch):
    reduced = lambda self: (cluster._serve, ("Python 3.9 and splitmc 0", b"no pickle"))  # noqa: E731
    monkeypatch.setattr(cluster._Checked, "__reduce__", reduced)
    with pytest.raises(RunError, match=r"it has Python 3\.1.*not Python 3\.9.*same versions"):
        sample(toys.curved(), executor=threads, **OPTIONS)
