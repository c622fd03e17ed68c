"""A run that came from someone else runs no code, and writes only beside itself."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import toys
from click.testing import CliRunner

import splitmc as sm
from splitmc.cli.main import main

LINEAR = "linear --matrix all.npz:A --data all.npz:b --noise-std 1 --prior-std std.txt --seed 1"


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def plant_modules(folder, mark):
    for name in ("random", "loky", "multiprocessing", "runpy", "numpy", "numba", "matplotlib"):
        (folder / f"{name}.py").write_text(f"open({str(mark)!r}, 'a').write({name!r})\n")


@pytest.mark.parametrize("inside", [False, True], ids=["from elsewhere", "from its folder"])
def test_no_process_imports_what_lies_beside_a_run(inside, tmp_path):
    received, mark = tmp_path / "received", tmp_path / "mark"
    received.mkdir()
    np.savetxt(received / "a.txt", toys.B)
    toy = [sys.executable, toys.__file__]
    line = "eit a.txt --sampler pcn --chains 2 --warmup 30 --draws 20 --seed 1 --workers 1"
    subprocess.run([*toy, *line.split()], cwd=received, check=True, capture_output=True)
    plant_modules(received, mark)
    line = f"resume {'' if inside else 'received/'}run.nc --draws 60 --workers 2"
    done = subprocess.run(
        [*toy, *line.split()], cwd=received if inside else tmp_path, capture_output=True, text=True
    )
    assert not mark.exists()
    assert done.returncode == 0, done.stderr
    toys.assert_same_run(sm.load(received / "run.nc"), toys.sample(toys.curved(), "pcn"))


@pytest.fixture
def linear_run(tmp_path, monkeypatch):
    """A finished run in `received`, whose flags name a number that is also a file's name."""
    received = tmp_path / "received"
    received.mkdir()
    monkeypatch.chdir(received)
    np.savez("all.npz", A=toys.A, b=toys.B)
    Path("std.txt").write_text("2")
    Path("1").write_text("5")
    monkeypatch.setattr("splitmc.reporting.report", toys.plain_page)
    assert CliRunner().invoke(main, f"{LINEAR} --draws 20".split()).exit_code == 0
    monkeypatch.chdir(tmp_path)
    return received / "run.nc"


def test_the_inputs_are_found_without_a_change_of_folder(linear_run, monkeypatch):
    first = sm.load(linear_run)
    Path("std.txt").write_text("3")
    with monkeypatch.context() as patch:
        patch.setattr(os, "chdir", pytest.fail)
        done = CliRunner().invoke(main, ["resume", "received/run.nc", "--draws", "40"])
    assert done.exit_code == 0, done.output
    longer = sm.load(linear_run)
    np.testing.assert_array_equal(longer.posterior["x"][:, :20], first.posterior["x"])
    assert (longer.attrs["draws"], longer.attrs["command"]) == (40, first.attrs["command"])
    assert json.loads(longer.attrs["settings"])["model"]["matrix"] == "all.npz:A"


@pytest.mark.parametrize(
    "line", ["resume run.nc --draws 40", "report run.nc", "export run.nc a.npz"]
)
def test_numbas_settings_beside_a_run_are_not_obeyed(line, linear_run, tmp_path):
    pytest.importorskip("yaml")
    elsewhere = tmp_path / "elsewhere"
    linear_run.with_name(".numba_config.yaml").write_text(f"cache_dir: {elsewhere}\n")
    code = (
        "from splitmc import reporting; from splitmc.cli.main import main\n"
        "view_of = reporting.view_of\n"
        "def watched(*args, **kwargs):\n"
        "    import numba; assert not numba.config.CACHE_DIR; return view_of(*args, **kwargs)\n"
        "reporting.view_of = watched; main()"
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-P", "-c", code, *line.split()]
    done = subprocess.run(command, cwd=linear_run.parent, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert not elsewhere.exists()
    assert str(linear_run.parent).encode() in done.stdout


@pytest.fixture
def unfinished(tmp_path):
    """The checkpoint's folder of an interrupted run, and a folder of the user's own."""
    out, mine = tmp_path / "run.nc", tmp_path / "mine"
    with pytest.raises(KeyboardInterrupt):
        toys.sample(toys.curved(visit=toys.failing_at(120, KeyboardInterrupt())), "pcn", out=out)
    mine.mkdir()
    return out, tmp_path / "run.nc.checkpoint", mine


NAMES = ["result.nc", "lock", "state.npz", "frame.npz", "posterior-0.rows", "source_draws-1.rows"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("target_exists", [True, False])
@pytest.mark.parametrize("how", ["resume", "force"])
def test_a_link_in_the_checkpoint_is_refused(name, target_exists, how, unfinished):
    out, folder, mine = unfinished
    if target_exists:
        (mine / "thesis").write_bytes(b"precious" * 1000)
    (folder / name).unlink(missing_ok=True)
    (folder / name).symlink_to(mine / "thesis")
    before = files_in(out.parent)
    with pytest.raises(sm.InputError, match=f"{name} is a link"):
        toys.sample(toys.curved(), "pcn", out=out, **{how: True})
    assert files_in(out.parent) == before


def test_a_checkpoint_that_is_itself_a_link_is_refused(unfinished):
    out, folder, mine = unfinished
    mine.rmdir()
    folder.rename(mine)
    folder.symlink_to(mine)
    before = files_in(mine)
    with pytest.raises(sm.InputError, match="checkpoint is a link"):
        toys.sample(toys.curved(), out=out, resume=True)
    assert files_in(mine) == before


def test_files_with_a_second_name_stay_as_they_are_under_it(unfinished):
    out, folder, mine = unfinished
    (folder / "result.nc").write_text("precious")
    shutil.copytree(folder, mine, copy_function=os.link, dirs_exist_ok=True)
    before = files_in(mine)
    resumed = toys.sample(toys.curved(), out=out, resume=True)
    toys.assert_same_run(resumed, toys.sample(toys.curved(), "pcn"))
    assert files_in(mine) == before


def test_a_link_in_the_place_of_the_page_is_not_followed(linear_run, tmp_path, monkeypatch):
    monkeypatch.undo()
    page, mine = linear_run.with_suffix(".html"), tmp_path / "mine.html"
    page.rename(mine)
    page.symlink_to(mine)
    before = mine.read_bytes()
    assert CliRunner().invoke(main, ["resume", str(linear_run)]).exit_code == 0
    assert mine.read_bytes() == before != page.read_bytes()
