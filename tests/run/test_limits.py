"""Requests that cannot be met, in the time or in the room that there is."""

import os
import shutil
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import toys
from click.testing import CliRunner
from numba.extending import overload
from toys import sample

import splitmc as sm
from splitmc.cli.main import main
from splitmc.linalg import compiling, machine
from splitmc.run import watch
from splitmc.stages import COMPILING, current_stage, stage


@pytest.fixture
def small_machine(monkeypatch):
    """8 GB of memory and 20 GB of disk."""
    monkeypatch.setattr(machine, "available_memory", lambda: 8e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=20e9))


@pytest.mark.parametrize("sampler", toys.PROBLEMS)
@pytest.mark.parametrize("stored", [False, True])
def test_a_billion_draws_are_refused_before_any_is_made(sampler, stored, small_machine, tmp_path):
    out, words = (tmp_path / "run.nc", "GB of disk space") if stored else (None, "GB of memory")
    with pytest.raises(sm.InputError, match=f"2,000,000,000 draws needs .* {words}.* thin=N"):
        sample(toys.PROBLEMS[sampler](), sampler, draws=10**9, out=out)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("options", [{"until_ess": 1e12, "draws": None}, {"chains": 10**9}])
def test_other_ways_to_ask_too_much_are_refused_too(options, small_machine):
    with pytest.raises(sm.InputError, match="GB of memory"):
        sample(toys.curved(), "pcn", **options)


def test_an_extension_that_cannot_fit_leaves_the_result(small_machine, tmp_path):
    first = sample(toys.linear(), out=tmp_path / "run.nc")
    with pytest.raises(sm.InputError, match="disk space"):
        sample(toys.linear(), draws=10**9, out=tmp_path / "run.nc", resume=True)
    assert os.listdir(tmp_path) == ["run.nc"]
    toys.assert_same_run(first, sm.load(tmp_path / "run.nc"))


def test_the_estimate_is_what_the_files_take(tmp_path, monkeypatch):
    problem = sm.LinearProblem(np.ones((1, 1000)), [1.0], noise_std=1.0)
    options = {"draws": 5000, "chains": 1, "out": tmp_path / "run.nc", "force": True}
    sample(problem, **options)
    twice = 2 * options["out"].stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0.9 * twice))
    with pytest.raises(sm.InputError, match="disk space"):
        sample(problem, **options)
    assert sample(problem, thin=2, **options).posterior.sizes["draw"] == 2500
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1.1 * twice))
    assert sample(problem, **options).posterior.sizes["draw"] == 5000


@pytest.fixture
def slow_set_up(tmp_path, monkeypatch):
    """The toy command, with a set-up that works for the seconds given, and heeds no deadline."""
    monkeypatch.setitem(sys.modules, "splitmc.cli.eit", SimpleNamespace(command=toys.command))
    monkeypatch.setattr("splitmc.reporting.report", toys.plain_page)
    monkeypatch.setattr(watch, "_QUIET_SECONDS", 0.1)
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", toys.B)
    curved = toys.curved

    def run(seconds, flags):
        @stage("meshing")
        def model(*arguments):
            end = time.process_time() + seconds
            while time.process_time() < end:
                pass
            return curved(*arguments)

        monkeypatch.setattr(toys, "curved", model)
        return CliRunner().invoke(main, f"eit --sampler pcn --workers 1 --draws 20 {flags}".split())

    return run


def test_a_command_does_not_thin_its_way_out_of_a_billion_draws(slow_set_up, small_machine):
    result = slow_set_up(0, "a.txt --draws 1000000000")
    assert result.exit_code == 2
    assert "GB of disk space" in result.stderr
    assert os.listdir() == ["a.txt"]


@pytest.mark.parametrize("flags", ["a.txt", "a.txt a.txt --out-dir runs"])
def test_a_long_set_up_says_what_it_does_and_ends_with_the_time(flags, slow_set_up, monkeypatch):
    monkeypatch.setattr(watch, "_GRACE_SECONDS", 0.7)
    result = slow_set_up(600, f"{flags} --max-time 0.1")
    assert result.exit_code == 1
    assert "s now: meshing." in result.stderr
    assert "Error: The time is up, and the set-up is still meshing." in result.stderr
    assert not [name for _, _, names in os.walk(".") for name in names if "html" not in name][1:]
    assert slow_set_up(0, flags).exit_code == 0


def test_compiling_is_named_and_not_held_against_a_set_up(slow_set_up, monkeypatch):
    seen = []

    def hook():
        raise NotImplementedError

    @overload(hook)
    def typed():
        seen.append(current_stage())
        return lambda: 1

    monkeypatch.setattr("numba.core.dispatcher.Dispatcher.enable_caching", lambda _: None)
    assert compiling.compiled(lambda: hook())() == 1
    assert seen[0] == COMPILING != current_stage()
    monkeypatch.setattr(watch, "_GRACE_SECONDS", 0.5)
    monkeypatch.setattr(watch, "current_stage", lambda: COMPILING)
    assert slow_set_up(1, "a.txt --max-time 0.1").exit_code == 0


def test_a_brief_set_up_may_overrun_a_shorter_limit(slow_set_up):
    result = slow_set_up(0.5, "a.txt --max-time 0.1 --quiet")
    assert (result.exit_code, result.stderr) == (0, "")
    assert sm.load("run.nc").attrs["complete"]
