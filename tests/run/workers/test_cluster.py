"""A real scheduler and two workers, on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
import traceback
from types import SimpleNamespace

import numpy as np
import pytest
import toys
from click.testing import CliRunner
from toys import assert_same_run, sample

import splitmc as sm
from splitmc import reporting
from splitmc.cli.main import main
from splitmc.run.stops import RunError
from splitmc.run.workers import cluster

distributed = pytest.importorskip("distributed")

STOCK = "__import__('splitmc.run.workers.shipping', fromlist='_')._stock"
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The workers run in a folder of their own, and cannot import the tests' modules."""
    home, processes = tmp_path_factory.mktemp("dask"), []

    def start(line):
        command = [sys.executable, "-m", "dask", *line.split(), *LOOPBACK.split()]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler --port 0 --scheduler-file scheduler.json")
        for _ in range(2):
            start("worker --scheduler-file scheduler.json --nthreads 1 --no-nanny")
        for _ in range(3000):
            if (file := home / "scheduler.json").exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False, timeout=300) as client:
            client.wait_for_workers(2, timeout=300)
            yield SimpleNamespace(client=client, address=address, processes=processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "splitmc.cli.eit", SimpleNamespace(command=toys.command))
    monkeypatch.setattr(reporting, "report", toys.plain_page)
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", toys.B)
    np.savetxt("b.txt", -toys.B)
    short = "--sampler pcn --chains 2 --warmup 30 --draws 60 --seed 1"
    return lambda line: CliRunner().invoke(main, f"eit {short} {line}".split())


@pytest.mark.parametrize("sampler", ["exact", "hmc", "collapsed"])
def test_the_results_equal_the_local_ones(sampler, dask):
    problem = toys.PROBLEMS[sampler]()
    assert_same_run(sample(problem, sampler), sample(problem, sampler, executor=dask.client))


def test_the_kernel_travels_once_to_each_worker(dask, monkeypatch):
    submit, deliveries = cluster.Cluster.submit, []

    def counted(self, place, shipment):
        future = submit(self, place, shipment)
        deliveries.append(shipment.delivery and shipment.token)
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", counted)
    sample(toys.linear(), draws=500, executor=dask.client)
    assert len(deliveries) > 20
    assert len([token for token in deliveries if token]) == len(dask.client.nthreads())
    assert not any(dask.client.run(eval, f"len({STOCK})").values())  # and is forgotten afterwards


def test_an_exception_arrives_with_its_traceback(dask):
    here = os.getpid()
    with pytest.raises(ZeroDivisionError) as caught:
        sample(toys.curved(visit=lambda: 1 / (os.getpid() == here)), "pcn", executor=dask.client)
    assert "in forward" in "".join(traceback.format_exception(caught.value))


def test_a_batch_on_the_cluster_equals_local_runs(dask, command, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 300)
    result = command(f"a.txt missing.txt b.txt --out-dir runs --scheduler {dask.address}")
    assert result.exit_code == 1, result.output
    assert "1 of 3 runs failed" in result.stderr
    for name, b in {"a": toys.B, "b": -toys.B}.items():
        assert_same_run(sm.load(f"runs/{name}.nc"), sample(toys.curved(b), "pcn"))


def test_a_scheduler_that_cannot_be_reached_is_bad_input(command, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
    result = command(f"a.txt --scheduler {address}")
    assert result.exit_code == 2
    assert f"{address} cannot be reached" in result.stderr
    assert sorted(os.listdir()) == ["a.txt", "b.txt"]


def test_a_killed_worker_changes_no_draw_and_a_killed_scheduler_loses_none(
    dask, tmp_path, monkeypatch
):
    """This ends the cluster, so it comes last."""
    submit, victims = cluster.Cluster.submit, [None] * 5 + [dask.processes[1]]

    def deadly(self, *arguments):
        future = submit(self, *arguments)
        if victims and (victim := victims.pop(0)):
            victim.kill()
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", deadly)
    options = {"sampler": "pcn", "draws": 300}
    unbroken = sample(toys.curved(), **options)
    assert_same_run(unbroken, sample(toys.curved(), executor=dask.client, **options))
    assert len(dask.client.nthreads()) == 1

    victims += [None] * 8 + [dask.processes[0]]
    options["out"] = tmp_path / "run.nc"
    with pytest.raises(RunError, match="scheduler is lost"):
        sample(toys.curved(), executor=dask.client, **options)
    assert sm.load(options["out"]).attrs["draws"] > 0
    assert_same_run(unbroken, sample(toys.curved(), resume=True, **options))
