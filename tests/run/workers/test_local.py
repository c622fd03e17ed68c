import multiprocessing
import os
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import psutil
import pytest
import toys
from threadpoolctl import threadpool_info, threadpool_limits
from toys import assert_same_run, sample

import splitmc as sm
from splitmc import sampling
from splitmc.run.stops import RunError
from splitmc.run.tasks import markov
from splitmc.run.workers import local, shipping


@pytest.fixture(scope="module")
def two_processes():
    pool = local.Local(2)
    yield pool
    pool.close()


@pytest.fixture
def workers(two_processes, monkeypatch):
    """`sample` uses the module's two worker processes, to save starting them each time."""
    usual = sampling.opened_pool
    monkeypatch.setattr(
        sampling, "opened_pool", lambda n, e: nullcontext(two_processes) if n == 2 else usual(n, e)
    )
    return 2


@pytest.mark.parametrize("sampler", toys.PROBLEMS)
def test_the_draws_depend_on_neither_workers_nor_executor_nor_segments(
    sampler, workers, monkeypatch
):
    problem = toys.PROBLEMS[sampler]()
    alone = sample(problem, sampler, chains=3)
    assert_same_run(alone, sample(problem, sampler, chains=3, workers=workers))
    with ThreadPoolExecutor(3) as executor:
        assert_same_run(alone, sample(problem, sampler, chains=3, executor=executor))
    monkeypatch.setattr(markov, "_SHORTEST", 0.0)
    monkeypatch.setattr(markov, "_LONGEST", 0.0)
    assert_same_run(alone, sample(problem, sampler, chains=3))


def test_a_strided_matrix_rounds_alike_in_a_worker(workers):
    matrix = np.asfortranarray(np.random.default_rng(0).standard_normal((30, 40)))[:20, ::-2]
    problem = sm.NonlinearProblem(
        lambda x: matrix @ x, np.ones(20), lambda x: matrix, noise_std=1.0, size=20
    )
    assert_same_run(sample(problem, "pcn"), sample(problem, "pcn", workers=workers))


def test_the_kernel_travels_once_to_each_worker(two_processes, workers, monkeypatch):
    submit, deliveries = two_processes.submit, []

    def counted(place, shipment):
        deliveries.append(place if shipment.delivery else None)
        return submit(place, shipment)

    monkeypatch.setattr(two_processes, "submit", counted)
    sample(toys.curved(), "pcn", chains=4, draws=200, workers=workers)
    assert len(deliveries) > 20
    assert sorted(place for place in deliveries if place is not None) == [0, 1]


def test_chains_run_elsewhere_with_one_thread_of_blas(workers, tmp_path):
    def visit():
        file = tmp_path / str(os.getpid())
        if not file.exists():
            blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
            file.write_text(str(max(pool["num_threads"] for pool in blas)))

    with threadpool_limits(2):
        sample(toys.curved(visit=visit), "pcn", workers=workers)
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {2}
    threads = {int(file.name): file.read_text() for file in tmp_path.iterdir()}
    assert threads.pop(os.getpid()) == "1"  # The set-up, which leaves the limit as it found it.
    assert list(threads.values()) == ["1", "1"]


def test_a_worker_limits_accelerate_and_passes_on_no_safe_path(workers):
    here = os.getpid()

    def visit():
        if os.getpid() != here:
            raise LookupError(*map(os.environ.get, ("VECLIB_MAXIMUM_THREADS", "PYTHONSAFEPATH")))

    before = os.environ.get("PYTHONSAFEPATH")
    with pytest.raises(LookupError) as caught:
        sample(toys.curved(visit=visit), "pcn", workers=workers)
    assert caught.value.args == ("1", before)
    assert os.environ.get("PYTHONSAFEPATH") == before


def test_chains_that_share_a_worker_advance_in_step(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    join, leads = markov.MarkovPlan.join, []

    def watched(self, index, piece):
        join(self, index, piece)
        steps = [chain.warmed + chain.draws for chain in self._record.chains]
        leads.append(max(steps) - min(steps))

    monkeypatch.setattr(markov.MarkovPlan, "join", watched)
    problem = toys.curved(visit=lambda: now.__setitem__(0, now[0] + 0.1))
    sample(problem, "pcn", chains=4, draws=400)
    assert max(leads) <= 31  # the steps of one segment, out of 430


def test_an_exception_in_a_worker_arrives_with_its_traceback(workers, tmp_path):
    here = os.getpid()
    fail = toys.failing_at(70, ZeroDivisionError("my bug"))
    problem = toys.curved(visit=lambda: os.getpid() == here or fail())
    with pytest.raises(ZeroDivisionError, match="my bug") as caught:
        sample(problem, "pcn", workers=workers, out=tmp_path / "run.nc")
    assert "in forward" in "".join(traceback.format_exception(caught.value))
    resumed = sample(toys.curved(), out=tmp_path / "run.nc", resume=True)
    assert_same_run(sample(toys.curved(), "pcn"), resumed)


def model_of_this_module(x):
    return toys.A @ x


def test_a_model_from_a_module_that_workers_cannot_import_travels_as_code(workers):
    problem = sm.NonlinearProblem(model_of_this_module, toys.B, noise_std=0.5, size=3)
    assert_same_run(sample(problem, "pcn"), sample(problem, "pcn", workers=workers))


def test_a_dead_worker_is_replaced(workers, tmp_path):
    here, calls, flag = os.getpid(), [], tmp_path / "died"

    def visit():
        calls.append(None)
        if os.getpid() != here and len(calls) > 50 and not flag.exists():
            flag.touch()
            os._exit(1)

    run = sample(toys.curved(visit=visit), "pcn", workers=workers)
    assert flag.exists()
    assert_same_run(sample(toys.curved(), "pcn"), run)


def test_a_model_that_always_kills_its_worker_ends_the_run_and_leaves_no_process(monkeypatch):
    monkeypatch.setattr("splitmc.run.workers.dispatch._MOST_LOSSES", 1)
    here, before = os.getpid(), set(psutil.Process().children())
    with pytest.raises(RunError, match="worker died"):
        sample(toys.curved(visit=lambda: os.getpid() == here or os._exit(1)), "pcn", workers=2)
    new = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(child.cmdline()) for child in new)


def test_a_model_that_cannot_be_pickled_runs_here_unless_workers_were_asked_for(
    two_processes, workers, monkeypatch
):
    lock = threading.Lock()
    problem = toys.curved(visit=lambda: lock.locked())
    with pytest.raises(sm.InputError, match="workers=1"):
        sample(problem, "pcn", workers=workers)
    for _, ready in two_processes._processes.values():
        ready.result()
    monkeypatch.setattr(two_processes, "optional", True)
    monkeypatch.setattr(local, "_PATIENCE", 0)
    with pytest.warns(UserWarning, match="take turns"):
        assert_same_run(sample(problem, "pcn", workers=workers), sample(problem, "pcn"))


def test_the_standard_process_pool_takes_closures_and_stays_open():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for sampler in ("pcn", "laplace"):
            problem = toys.curved()
            assert_same_run(sample(problem, sampler), sample(problem, sampler, executor=executor))
    with pytest.raises(RunError, match="executor failed"):
        sample(problem, executor=executor)


def test_a_worker_that_lacks_the_kernel_gets_it_again(monkeypatch):
    serve = shipping.Shipment.__call__

    def forgetful(shipment):
        reply = serve(shipment)
        shipping.forget(shipment.token)
        return reply

    monkeypatch.setattr(shipping.Shipment, "__call__", forgetful)
    with ThreadPoolExecutor(1) as executor:
        run = sample(toys.curved(), "pcn", executor=executor)
    assert_same_run(run, sample(toys.curved(), "pcn"))


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import splitmc as sm\n"
        "print('top')\n"
        "problem = sm.NonlinearProblem(lambda x: x**3 + x, [1.0], noise_std=1.0, size=1)\n"
        "run = sm.sample(problem, 'pcn', draws=20, warmup=5, workers=2, check=False)\n"
        "print(run.posterior['x'].shape)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert done.stdout == "top\n(4, 20, 1)\n"
