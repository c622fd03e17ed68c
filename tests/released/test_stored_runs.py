"""Runs that the first release wrote still load, are judged alike, report, export and resume.

The files in `format_1/` stand for users' files, so they are never made afresh. `expected/` there
holds what the release itself made of each. Only public names and the command line are used.
"""

import json
import re
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import toys
from click.testing import CliRunner
from released import readings

import splitmc as sm
from splitmc.cli.main import main

STORED = Path(__file__).parent / "format_1"

FINISHED = [
    "eit/smooth.nc",
    "eit/inclusions.nc",
    "eit/laplace.nc",
    "meg/window.nc",
    "meg/converged.nc",
    "linear/image.nc",
    "linear/runs/tuesday.nc",
]
UNFINISHED = ["eit/killed.nc", "meg/killed.nc", "meg/interrupted.nc"]
UNBEGUN = "linear/unbegun.nc"
RUNS = FINISHED + UNFINISHED
# Pages are slow. These are like others, so theirs is checked only as `resume` writes it.
ALIKE = ["eit/laplace.nc", "meg/converged.nc", "meg/interrupted.nc", "linear/runs/tuesday.nc"]

# As shares of an array's size. A figure that is computed from stored draws differs by rounding
# alone, at worst in single precision. A new draw also passes through the set-up's searches.
ROUNDING, NEW_DRAW = 1e-6, 1e-4


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A copy of the stored runs. The working folder is another, empty one."""
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return shutil.copytree(STORED, tmp_path / "study", ignore=shutil.ignore_patterns("expected"))


def expected(name):
    file = name.removesuffix(".nc").replace("/", "-")
    return json.loads((STORED / "expected" / f"{file}.json").read_text("ascii"))


def splitmc(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def assert_holds(found, wanted, where, tolerance=ROUNDING):
    """`found` has all that `wanted` has, up to rounding. A mapping may have gained keys."""
    if isinstance(wanted, dict):
        assert not wanted.keys() - found.keys(), f"{where} lacks {wanted.keys() - found.keys()}"
        for key, value in wanted.items():
            if key in ("sums", "entries"):
                size = wanted["sums"][0] / (
                    1 if key == "sums" else max(np.prod(wanted["shape"]), 1)
                )
                assert found[key] == pytest.approx(value, tolerance, tolerance * size), where
            else:
                assert_holds(found[key], value, f"{where}: {key}", tolerance)
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), where
        for index, pair in enumerate(zip(found, wanted, strict=True)):
            assert_holds(*pair, f"{where}[{index}]", tolerance)
    elif isinstance(wanted, float):
        assert found == pytest.approx(wanted, rel=tolerance), where
    else:
        assert found == wanted, where


def test_the_stored_files_are_those_of_the_release():
    for name, checksum in expected("checksums").items():
        assert readings.checksum((STORED / name).read_bytes()) == checksum, f"Restore {name}."


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_loads_as_its_file_has_it(study, name):
    run = sm.load(study / name)
    groups = readings.groups_of(run)
    with h5py.File(STORED / name) as file:
        assert groups.keys() == file.keys() - {"checkpoint"}
        assert_holds(readings.plain(run.attrs), attributes(file), name, 0)
        for title, group in groups.items():
            assert_holds(readings.plain(group.attrs), attributes(file[title]), title, 0)
            assert set(group.variables) == set(file[title])
            for key, stored in file[title].items():
                variable, where = group[key], f"{title}/{key}"
                text = h5py.check_string_dtype(stored.dtype)
                values = stored.asstr()[()] if text else stored[()]
                if stored.attrs.get("dtype") in ("bool", b"bool"):
                    values = values.astype(bool)
                np.testing.assert_array_equal(variable.values, values, where, strict=not text)
                assert_holds(readings.plain(variable.attrs), attributes(stored), where, 0)
                if not stored.is_scale:
                    assert variable.dims == tuple(Path(dim[0].name).name for dim in stored.dims)


def attributes(node):
    """Without those that netCDF keeps for itself."""
    found = {}
    for key in node.attrs:
        if not (key.startswith("_") or key.isupper() or key == "dtype"):
            value = np.asarray(node.attrs[key]).item()
            found[key] = value.decode() if isinstance(value, bytes) else value
    return found


@pytest.mark.parametrize("name", UNFINISHED)
def test_a_checkpoint_loads_as_in_the_release(study, name):
    found, wanted = readings.contents(sm.load(study / name)), expected(name)["contents"]
    # The code that reads a checkpoint states its own version and format, and may add settings.
    del wanted["attrs"]["splitmc_version"], wanted["attrs"]["splitmc_format"]
    del wanted["posterior attrs"]["inference_library_version"]
    for attrs in (found["attrs"], wanted["attrs"]):
        attrs["settings"] = json.loads(attrs["settings"])
    assert_holds(found, wanted, name, 1e-12)


def gist(verdict):
    """The verdict with each warning cut to its opening words, which say which one it is."""
    cut = {
        key: [re.split(r"[:,.] |\d", text)[0] for text in verdict[key]]
        for key in ("warnings", "failures")
    }
    # Unknowns can tie for the worst, so only the fields of the first one count.
    return verdict | cut | {"worst": [dict.fromkeys(worst) for worst in verdict["worst"][:1]]}


@pytest.mark.parametrize("name", RUNS)
def test_the_verdict_is_that_of_the_release(study, name):
    wanted = expected(name)["verdict"]
    status = 0 if wanted["converged"] else 3
    printed = splitmc("report", study / name, "--json", "--check", status=status)
    assert_holds(gist(json.loads(printed.stdout)), gist(wanted), name)


def test_an_interrupted_run_counts_its_draws_before_thinning(study):
    made = sm.load(study / "meg/interrupted.nc").attrs
    assert made["thin"] > 1
    assert f"after {made['draws']} draws" in sm.diagnose(study / "meg/interrupted.nc").failures[0]


def assert_whole_page(path, wanted):
    assert "could not be drawn" not in path.read_text("utf-8")
    page = readings.page(path)
    assert [heading for heading in wanted["headings"] if heading not in page["headings"]] == []
    assert page["pictures"] >= wanted["pictures"]


@pytest.mark.parametrize("name", [name for name in RUNS if name not in ALIKE])
def test_a_run_gives_its_page_without_its_input_files(study, name):
    for file in (study / name).parent.iterdir():
        if file.is_file() and file.suffix != ".nc":
            file.unlink()
    splitmc("report", study / name)
    assert_whole_page((study / name).with_suffix(".html"), expected(name)["page"])


@pytest.mark.parametrize("name", RUNS)
def test_the_exports_are_those_of_the_release(study, name):
    wanted, run = expected(name), sm.load(study / name)
    for suffix, files in wanted["exports"].items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            written = sm.export(study / name if suffix == ".npz" else run, f"out{suffix}")
        warned = any(warning.category is sm.ConvergenceWarning for warning in caught)
        assert warned != wanted["verdict"]["converged"]
        assert_holds({file.name: readings.exported(file) for file in written}, files, name)


def assert_went_on(path, wanted, before):
    run = sm.load(path)
    after, draws = readings.groups_of(run), wanted["final_draws"]
    assert (run.attrs["complete"], run.attrs["draws"]) == (1, draws)
    assert list(after["posterior"]["draw"].values) == list(range(0, draws, run.attrs["thin"]))
    assert not Path(f"{path}.checkpoint").exists()
    assert after.keys() >= before.keys() | {"fit"}

    for title in before.keys() & set(readings.DRAWN):
        kept = before[title]
        if title == "source_draws":  # A longer run keeps fewer of these.
            kept = kept.sel(draw=np.intersect1d(kept["draw"], after[title]["draw"]))
        for key, old in kept.data_vars.items():
            new = after[title][key].sel(draw=old["draw"])
            assert (new.shape, new.values.tobytes()) == (old.shape, old.values.tobytes()), key

    # The summary's running sums went on from those that were stored.
    for title in after.keys() & {"posterior", "source_draws"}:
        for key, values in after[title].data_vars.items():
            assert np.isfinite(values).all()
            if values.sizes["draw"] == draws:
                whole = {"mean": values.mean(["chain", "draw"])}
                whole["std"] = values.std(["chain", "draw"], ddof=1)
                for which, figure in whole.items():
                    floor = 1e-9 * float(abs(values).max())
                    summary = after["summary"][f"{key}_{which}"]
                    np.testing.assert_allclose(summary, figure, ROUNDING, floor)

    # Later draws are not compared, since a chain amplifies differences in rounding.
    first = readings.first_new_draw(run, wanted["stored_draws"])
    assert_holds(first, wanted["first_new_draw"], "the first new draw", NEW_DRAW)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_from_another_folder(study, name):
    wanted, before = expected(name), sm.load(study / name)
    if ".fif" in before.attrs["command"]:
        pytest.importorskip("mne")
    more = ["--draws", wanted["final_draws"]] * (name in FINISHED)
    splitmc("resume", Path("..", "study", name), *more, "--workers", 1, "--quiet")
    assert_went_on(study / name, wanted, readings.groups_of(before))
    assert_whole_page((study / name).with_suffix(".html"), wanted["page"])
    assert not list(Path().iterdir())


def test_a_run_without_a_checkpoint_starts_again_in_its_own_folder(study, monkeypatch):
    monkeypatch.chdir(study / "linear")
    with pytest.raises(sm.InputError, match=r"splitmc resume unbegun\.nc"):
        sm.load("unbegun.nc")
    splitmc("resume", "unbegun.nc", "--workers", 1, "--quiet")
    assert_went_on(study / UNBEGUN, expected(UNBEGUN), {})


def test_a_run_whose_data_have_changed_is_refused(study):
    shutil.copy(study / "linear/tuesday.csv", study / "linear/monday.csv")
    refusal = splitmc("resume", study / "linear/image.nc", "--draws", 200, "--quiet", status=2)
    assert "another problem" in refusal.output
    assert "corrected how one of its files is read. Its draws are kept." in refusal.output
    assert (study / "linear/image.nc").read_bytes() == (STORED / "linear/image.nc").read_bytes()


def test_a_batch_run_again_leaves_its_finished_runs_alone(study, monkeypatch):
    monkeypatch.chdir(study / "linear")
    printed = splitmc(*sm.load("runs/monday.nc").attrs["command"].split()[1:])
    assert printed.output.count("skipped") == 2
    for day in ("monday", "tuesday"):
        assert (
            Path(f"runs/{day}.nc").read_bytes() == (STORED / f"linear/runs/{day}.nc").read_bytes()
        )
        assert f"{day}.html" in Path("runs/index.html").read_text("utf-8")


@pytest.mark.parametrize(("name", "complete"), [("finished.nc", 1), ("killed.nc", 0)])
def test_a_run_from_python_opens_and_goes_on(study, name, complete):
    """These are `toys.curved()` under pcn."""
    path = study / "toy" / name
    old = sm.load(path)
    assert old.attrs["complete"] == complete
    assert sm.diagnose(path).draws == old.posterior.sizes["draw"] > 4
    new = toys.sample(toys.curved(), "pcn", draws=80, out=path, resume=True)
    assert new.posterior["x"].shape == (2, 80, 3)
    np.testing.assert_array_equal(new.posterior["x"][:, : old.attrs["draws"]], old.posterior["x"])
