"""The lower bounds are those that `make test-lowest` installs, and they do what splitmc needs."""

import errno
import os
import re
import time
import tomllib
from pathlib import Path

import loky
import numpy as np
import pytest
import toys
from click.testing import CliRunner
from packaging.requirements import Requirement
from packaging.version import Version

import splitmc as sm
from splitmc.cli.main import main
from splitmc.run.checkpoint import Folder

ROOT = Path(__file__).parents[1]


def pins(lock):
    lines = (ROOT / lock).read_text("utf-8").splitlines()
    return [Requirement(line) for line in lines]


def test_the_lowest_lock_pins_exactly_the_lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    pinned = {pin.name: next(iter(pin.specifier)) for pin in pins("requirements-lowest.lock")}
    for needed in map(Requirement, project["dependencies"] + extras):
        [bound] = [one.version for one in needed.specifier if one.operator == ">="]
        assert Version(pinned[needed.name].version) == Version(bound), f"{needed}: run make lock"


@pytest.mark.parametrize("lock", ["requirements.lock", "requirements-lowest.lock"])
def test_a_lock_holds_versions_and_no_address(lock):
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) and not pin.url for pin in pins(lock))


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP])
def test_a_run_has_one_writer_where_the_file_system_has_no_flock(code, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    sm.sample(toys.linear(), draws=5, out=tmp_path / "run.nc")
    assert sm.load(tmp_path / "run.nc").posterior.sizes["draw"] == 5
    assert os.listdir(tmp_path) == ["run.nc"]
    with Folder(tmp_path / "run.nc").claimed(), pytest.raises(sm.InputError, match="another proc"):
        sm.sample(toys.linear(), out=tmp_path / "run.nc", force=True)


def test_loky_can_be_told_to_keep_a_worker_that_holds_a_large_model():
    def hold():
        os.model = b"1" * 350_000_000
        time.sleep(1.1)  # It looks once in a second.

    with loky.ProcessPoolExecutor(1, env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}) as executor:
        first, _, last = (executor.submit(task).result() for task in (os.getpid, hold, os.getpid))
    assert first == last


def test_a_command_writes_its_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("all.npz", A=np.eye(3)[:2], b=np.ones(2))
    line = "linear --matrix all.npz --data all.npz --noise-std 1 --draws 50 --out run.nc"
    assert CliRunner().invoke(main, line).exit_code == 0
    assert "data:image" in Path("run.html").read_text("utf-8")
    assert "exists already" in CliRunner().invoke(main, line).stderr


def test_chains_run_in_processes_and_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    alone = toys.sample(toys.curved(), "pcn")
    toys.assert_same_run(alone, toys.sample(toys.curved(), "pcn", workers=2))
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with (
        pytest.importorskip("dask").config.set(temporary_directory=str(tmp_path)),
        distributed.Client(**local, dashboard_address="127.0.0.1:0") as client,
    ):
        toys.assert_same_run(alone, toys.sample(toys.curved(), "pcn", executor=client))
