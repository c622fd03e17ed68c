import itertools

import arviz
import numpy as np
import pytest
import xarray as xr
from made_runs import chains, foreign, own, saved

import splitmc as sm
from splitmc.results import quantities, reading
from splitmc.run.stored import opened


def test_a_file_that_arviz_wrote_is_judged_like_the_object(tmp_path):
    x = chains(8)
    draws = {"mu": x[..., 0], "beta": x[..., 1:7].reshape(4, -1, 2, 3), "on": x[..., 7] > 0}
    old = arviz.__version__.startswith("0.")
    run = arviz.from_dict(posterior=draws) if old else arviz.from_dict({"posterior": draws})
    run.to_netcdf(str(tmp_path / "other.nc"))
    found = sm.diagnose(tmp_path / "other.nc")
    assert (found.converged, found.unknowns, found.seconds) == (True, 8, None)
    assert sm.diagnose(run) == found == sm.diagnose(arviz.from_netcdf(str(tmp_path / "other.nc")))


def test_the_order_of_the_dimensions_does_not_matter():
    run = foreign(chains(rho=0.5))
    turned = run["posterior"].to_dataset().transpose("x_dim_0", "draw", "chain")
    assert sm.diagnose(xr.DataTree.from_dict({"posterior": turned})) == sm.diagnose(run)


def test_statistics_read_in_blocks_equal_those_of_numpy(monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_VALUES", 1000)
    x = 5 + chains(7, draws=111)
    with opened(own(x)) as result:
        found = [quantities.statistic(result, "x", which) for which in quantities.STATISTICS]
    x = x.reshape(-1, 7)
    quartiles = np.quantile(x, [0.25, 0.5, 0.75], axis=0)
    np.testing.assert_allclose(found, [x.mean(axis=0), x.std(axis=0, ddof=1), *quartiles])


def test_a_run_of_the_driver_is_judged_alike_in_memory_and_on_disk(tmp_path):
    problem = sm.NonlinearProblem(
        lambda x: x, [1.0, 2.0], jacobian=lambda x: np.eye(2), noise_std=1
    )
    options = {"draws": 60, "warmup": 30, "chains": 2, "rng": 1, "workers": 1, "check": False}
    in_memory = sm.diagnose(sm.sample(problem, "pcn", **options))
    sm.sample(problem, "pcn", out=tmp_path / "run.nc", **options)
    on_disk = sm.diagnose(tmp_path / "run.nc")
    for figure in ("max_rhat", "min_ess_bulk", "acceptance_rate", "residual_rms"):
        assert getattr(on_disk, figure) == pytest.approx(getattr(in_memory, figure))
        assert getattr(on_disk, figure) > 0


def test_the_draws_of_a_run_that_broke_off_are_judged(tmp_path):
    calls = itertools.count()

    def forward(x):
        if next(calls) > 300:
            raise RuntimeError("The licence ran out.")
        return x

    problem = sm.NonlinearProblem(forward, [1.0], jacobian=lambda x: np.eye(1), noise_std=1, size=1)
    with pytest.raises(RuntimeError, match="licence"):
        sm.sample(problem, "pcn", warmup=10, chains=1, rng=1, workers=1, out=tmp_path / "run.nc")
    found = sm.diagnose(tmp_path / "run.nc")
    assert 0 < found.draws < 300
    assert "interrupted" in found.failures[0]


def cut_short(path):
    whole = saved(own(chains()), path).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.write_text("1,2,3"), "cannot be read as netCDF"),
        (cut_short, "cut short"),
        (lambda path: saved(xr.Dataset({"a": ("i", [1.0])}), path), "no posterior draws"),
        (lambda path: saved(own(chains(), splitmc_format=2), path), "Upgrade splitmc"),
    ],
)
def test_a_bad_file_is_refused_by_name(make, words, tmp_path):
    make(tmp_path / "run.nc")
    with pytest.raises(sm.InputError, match=rf"run\.nc.*{words}"):
        sm.diagnose(tmp_path / "run.nc")


def test_an_array_is_no_run():
    with pytest.raises(sm.InputError, match="not ndarray"):
        sm.diagnose(chains())
