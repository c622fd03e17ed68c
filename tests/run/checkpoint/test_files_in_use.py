"""Windows refuses to rename or delete a file that another program reads. This plays that part."""

import errno
import os
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
import toys
from made_runs import chains, own, saved
from toys import assert_same_run, sample

import splitmc as sm
from splitmc.files import atomic, shell
from splitmc.run import stored
from splitmc.run.checkpoint import saver
from splitmc.run.stops import RunError


@pytest.fixture
def refuse(monkeypatch):
    """`refuse(rule)` denies a rename or a deletion where `rule(path, attempt)` holds."""
    monkeypatch.setattr(atomic, "_PAUSES", [0.001] * 5)
    rules, attempts = [], Counter()

    def guarded(action):
        def call(*paths, **options):
            target = Path(paths[-1])
            attempts[target] += 1
            if not options and rules and rules[-1](target, attempts[target]):
                raise PermissionError(errno.EACCES, "Access is denied")
            return action(*paths, **options)

        return call

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return rules.append


def test_refusals_that_pass_change_nothing(refuse, tmp_path):
    refuse(lambda path, attempt: path.name != "lock" and attempt % 3)
    run = sample(toys.curved(), "pcn", out=tmp_path / "run.nc")
    sm.export(sample(toys.linear()), tmp_path / "run.npz")
    assert_same_run(run, sample(toys.curved(), "pcn"))
    assert sorted(os.listdir(tmp_path)) == ["run.nc", "run.npz"]


def test_a_checkpoint_that_stays_in_use_does_not_end_the_run(refuse, tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "_LONGEST", 0.0)
    refuse(lambda path, attempt: path.name == "state.npz" and 2 <= attempt <= 7)
    with pytest.warns(UserWarning, match="not renewed"):
        run = sample(toys.curved(), "pcn", out=tmp_path / "run.nc")
    assert_same_run(run, sample(toys.curved(), "pcn"))


def test_a_result_that_stays_in_use_is_named_as_the_cause_and_no_draw_is_lost(refuse, tmp_path):
    refuse(lambda path, attempt: path.name == "run.nc")
    with pytest.raises(RunError, match="Close any program") as caught:
        sample(toys.curved(), "pcn", out=tmp_path / "run.nc")
    assert "room" not in str(caught.value)
    assert sm.load(tmp_path / "run.nc").attrs["draws"] == 60
    refuse(lambda path, attempt: False)
    resumed = sample(toys.curved(), out=tmp_path / "run.nc", resume=True)
    assert_same_run(resumed, sample(toys.curved(), "pcn"))


def is_open(path, attempt=0):
    return any(Path(file.path) == path for file in psutil.Process().open_files())


@pytest.mark.parametrize("windows", [True, False])
def test_a_large_result_can_be_extended_while_it_is_loaded(windows, refuse, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_EAGER_BYTES", 0)
    monkeypatch.setattr(stored, "_OPEN_FILES_STAY", windows)
    out, unbroken = tmp_path / "run.nc", sample(toys.curved(), "pcn", draws=90)
    first = sample(toys.curved(), "pcn", out=out)
    np.testing.assert_array_equal(first.posterior["x"], unbroken.posterior["x"][:, :60])
    assert is_open(out) != windows
    refuse(lambda path, attempt: windows and path == out and is_open(path))
    assert_same_run(sample(toys.curved(), draws=90, out=out, resume=True), unbroken)
    if windows:  # What was not read in time must not come from the new file.
        with pytest.raises(sm.InputError, match="Load it again"):
            first.summary["x_mean"].to_numpy()
    else:
        np.testing.assert_allclose(first.summary["x_mean"], first.posterior["x"].mean(axis=(0, 1)))


def test_the_advice_of_a_verdict_suits_the_shell(tmp_path, monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    path = saved(own(chains(rho=0.95), command="splitmc eit a.mat"), tmp_path / "long run.nc")
    assert f'splitmc resume "{path}" --draws' in sm.diagnose(path).failures[0]
