import json
import tracemalloc
from dataclasses import replace

import arviz
import h5py
import numpy as np
import pytest
import toys
import xarray as xr
from toys import assert_same_run, sample

import splitmc as sm
from splitmc.files.atomic import replacing
from splitmc.problems.layout import Layout, Measurements
from splitmc.run import stored
from splitmc.run.record import store

LAYOUT = Layout(
    model="toy",
    fields=lambda v: {"level": np.exp(v["x"]), "total": v["x"].sum(axis=1), "wide": 2 * v["x"]},
    dims={"level": ("site",), "wide": ("site",)},
    coords={"site": ["a", "β", "=c"]},
    units={"level": "S/m", "depth": "m"},
    summary_only=("wide",),
    constants={"depth": ((), 0.5), "used": ("site", np.array([True, False, True]))},
    settings={"size": np.int64(3)},
    facts={"Depth": "0.5 m"},
    notes=("A note.",),
    measurements=Measurements(10 * toys.B, lambda x: 10 * toys.A @ x, "mV"),
)


@pytest.mark.parametrize("sampler", ["exact", "pcn"])
def test_the_file_follows_the_layout_and_equals_the_result_in_memory(sampler, tmp_path):
    problem = toys.PROBLEMS[sampler](layout=LAYOUT)
    run = sample(problem, sampler, draws=500, out=tmp_path / "run.nc")
    assert [file.name for file in tmp_path.iterdir()] == ["run.nc"]
    assert_same_run(run, sample(problem, sampler, draws=500))
    assert_same_run(run, arviz.from_netcdf(tmp_path / "run.nc"))

    assert set(run.posterior.data_vars) == {"level", "total"}
    assert run.posterior["level"].dims == ("chain", "draw", "site")
    assert list(run.posterior["site"].values) == ["a", "β", "=c"]
    assert run.posterior["level"].attrs["units"] == run.summary["level_std"].attrs["units"] == "S/m"
    assert run.constant_data["used"].dtype == bool
    assert float(run.constant_data["depth"]) == 0.5
    assert run.prior["level"].shape == (1, 4, 3)
    assert any(name.startswith("level_") for name in run.estimates.data_vars)
    np.testing.assert_array_equal(run.observed_data["b"], toys.B)
    assert (run.attrs["splitmc_format"], run.attrs["model"], run.attrs["seed"]) == (1, "toy", 1)
    assert json.loads(run.attrs["settings"])["model"] == {"size": 3}
    assert json.loads(run.attrs["facts"])["Depth"] == "0.5 m"

    x = np.log(run.posterior["level"].values)
    np.testing.assert_allclose(run.source_draws["wide"], 2 * x[:, ::4], atol=1e-12)
    np.testing.assert_allclose(run.summary["wide_mean"], 2 * x.mean(axis=(0, 1)))
    np.testing.assert_allclose(run.summary["wide_std"], 2 * x.std(axis=(0, 1), ddof=1))
    np.testing.assert_allclose(run.fit["predicted"][0], 10 * toys.A @ x[0, 0])
    np.testing.assert_allclose(run.fit["residual"][0], problem.residual(x[0, 0]))


@pytest.mark.parametrize("sampler", ["exact", "pcn"])
def test_thinning_keeps_every_kth_draw_and_a_summary_of_all(sampler):
    problem = toys.PROBLEMS[sampler]()
    whole, thinned = (sample(problem, sampler, draws=200, thin=thin) for thin in (None, 47))
    np.testing.assert_array_equal(thinned.posterior["x"], whole.posterior["x"][:, ::47])
    np.testing.assert_array_equal(thinned.posterior["draw"], [0, 47, 94, 141, 188])
    np.testing.assert_array_equal(thinned.summary["x_std"], whole.summary["x_std"])
    assert (whole.attrs["thin"], thinned.attrs["thin"]) == (1, 47)


def test_the_summary_keeps_its_digits_far_from_zero():
    far = replace(LAYOUT, fields=lambda v: {"x": v["x"] + 1e9}, dims={})
    for sampler in ("exact", "pcn"):
        run = sample(toys.PROBLEMS[sampler](layout=far), sampler)
        expected = (run.posterior["x"].values - 1e9).std(axis=(0, 1), ddof=1)
        np.testing.assert_allclose(run.summary["x_std"], expected, rtol=1e-5)


def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "BLOCK_BYTES", 2**20)
    monkeypatch.setattr(stored, "_EAGER_BYTES", 0)
    problem = sm.LinearProblem(np.ones((1, 300)), [1.0], noise_std=1.0)
    sample(problem, out=tmp_path / "first.nc")
    peaks = []
    for draws in (4000, 40_000):
        tracemalloc.start()
        run = sample(problem, draws=draws, chains=1, out=tmp_path / f"{draws}.nc")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < run.posterior["x"].nbytes / 20
    assert peaks[1] < run.posterior["x"].nbytes / 2
    assert_same_run(run, sample(problem, draws=40_000, chains=1))


def test_a_file_that_replaces_an_open_one_is_read_and_extended_as_it_now_is(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_EAGER_BYTES", 0)
    path, go_on = tmp_path / "run.nc", {"sampler": "pcn", "resume": True}
    held = [sample(toys.curved(), draws=draws, out=path, **go_on) for draws in (20, 40, 60)]
    assert sm.diagnose(path).draws == 60
    for draws, run in zip((20, 40, 60), held, strict=True):
        assert_same_run(run, sample(toys.curved(), "pcn", draws=draws))


def test_load_refuses_what_is_no_result(tmp_path):
    path = tmp_path / "run.nc"
    with pytest.raises(sm.InputError, match="does not exist"):
        sm.load(path)
    sample(toys.linear(), out=path)
    with h5py.File(path, "r+") as file:
        file.attrs["splitmc_format"] = 2
    with pytest.raises(sm.InputError, match="Upgrade"):
        sm.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sm.InputError, match="cut short"):
        sm.load(path)
    path.write_text("text")
    with pytest.raises(sm.InputError, match="netCDF"):
        sm.load(path)


def test_a_small_file_is_loaded_with_all_its_coordinates(tmp_path):
    x = xr.Dataset({"x": (("chain", "draw", "i"), np.ones((1, 4, 2)))}, {"depth": ("i", [3, 4])})
    xr.DataTree.from_dict({"posterior": x}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    run = sm.load(tmp_path / "other.nc")
    (tmp_path / "other.nc").unlink()
    assert list(run.posterior["depth"].values) == [3, 4]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")

    def write(error):
        with replacing(path) as temporary:
            assert temporary.suffix == ".csv"
            temporary.write_text("new")
            if error:
                raise error

    with pytest.raises(ZeroDivisionError):
        write(ZeroDivisionError())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    write(None)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]
