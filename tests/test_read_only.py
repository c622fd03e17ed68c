"""As on many clusters: the packages are read-only, and there is no home to write to.

A plain file stands where each cache folder would be, since permissions do not hold for root.
"""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from heads import write_files

SAMPLE = """
import os
import numpy as np
import splitmc as sm

problem = sm.LinearProblem(np.eye(3)[:2], np.ones(2), noise_std=1.0)
"""


@pytest.fixture(scope="module")
def read_only(tmp_path_factory):
    """The environment of such a machine."""
    root = tmp_path_factory.mktemp("read-only")
    for package in ("splitmc", "arviz", "mne"):
        if spec := find_spec(package):
            source, ignore = Path(spec.origin).parent, shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, root / package, ignore=ignore, copy_function=os.symlink)
    for folder, _, _ in os.walk(root):
        Path(folder, "__pycache__").touch()
    (root / "file").touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "MPL", "XDG_"))}
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(root / "file" / "home"))
    return kept | homes | {"PYTHONPATH": str(root)}


def python(code, *arguments, env, cwd):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


def test_sample_gives_the_same_draws_quietly_and_leaves_nothing_behind(read_only, tmp_path):
    code = f"""{SAMPLE}
before = dict(os.environ)
print(sm.sample(problem, draws=5, rng=1, progress=False).posterior["x"].values.tolist())
assert dict(os.environ) == before, os.environ.items() ^ before.items()
"""
    done = python(code, env=read_only | {"TMPDIR": str(tmp_path)}, cwd=tmp_path)
    assert (done.stdout, done.stderr) == (python(code, env=None, cwd=tmp_path).stdout, "")
    assert not list(tmp_path.iterdir())


def test_a_command_reads_fif_files_and_writes_its_page(read_only, tmp_path):
    files = write_files(tmp_path)
    arguments = [word for key in ("forward", "evoked", "cov") for word in (f"--{key}", files[key])]
    arguments += [
        "--parcels",
        *files["parcels"],
        "--sampler",
        "gibbs",
        "--draws",
        20,
        "--workers",
        1,
        "--out",
        "run.nc",
    ]
    code = "from splitmc.cli.main import main; main()"
    python(code, "meg", "--condition", "Left Touch", *arguments, env=read_only, cwd=tmp_path)
    assert "data:image" in (tmp_path / "run.html").read_text("utf-8")


def test_every_module_can_be_imported_by_a_user_with_no_home_at_all(read_only, tmp_path):
    code = """
import importlib, pkgutil, pwd, splitmc
from splitmc._imports import import_anywhere

pwd.getpwuid = {}.__getitem__
import_anywhere("arviz").rhat
for module in pkgutil.walk_packages(splitmc.__path__, "splitmc."):
    if module.name != "splitmc.run.cluster":  # It needs an extra.
        importlib.import_module(module.name)
"""
    python(code, env={k: v for k, v in read_only.items() if "HOME" not in k}, cwd=tmp_path)


@pytest.mark.parametrize("full", [False, True])
def test_compiled_loops_are_cached_unless_the_disk_is_full(tmp_path, full):
    code = f"""
import resource
import numpy as np
from splitmc.linalg.normals import fill_normal

if {full}:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
fill_normal(np.random.default_rng(0), np.empty(3))
"""
    python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=tmp_path)
    assert any(tmp_path.rglob("*.nbc")) != full
