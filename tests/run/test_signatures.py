"""On another machine, rounding may turn the basis in which a model holds its data."""

import numpy as np
import pytest
import toys
from heads import head, write_files
from scipy.stats import ortho_group
from toys import sample

import splitmc as sm
from splitmc.models.meg import Study, timing
from splitmc.problems.layout import Layout, Measurements


def turned(seed, *, volts=toys.B, weight=2.0, std=1.0, measured=True):
    """A model whose `b` is its voltages, weighted, in a basis that `seed` picks."""
    basis = weight * ortho_group.rvs(2, random_state=seed)
    shown = Measurements(volts, lambda x: toys.A @ x, "V") if measured else None
    return sm.NonlinearProblem(
        lambda x: basis @ toys.A @ x,
        basis @ volts,
        lambda x: basis @ toys.A,
        noise_std=1.0,
        prior=sm.GaussianPrior(toys.PRIOR_MEAN, std=std),
        layout=Layout(measurements=shown),
    )


@pytest.mark.parametrize("sampler", ["hmc", "laplace"])
def test_a_run_goes_on_with_its_data_in_another_basis(sampler, tmp_path):
    sample(turned(1), sampler, draws=20, out=tmp_path / "run.nc")
    again = turned(2, weight=2 + 2e-6)
    longer = sample(again, draws=24, out=tmp_path / "run.nc", resume=True)
    unbroken = sample(turned(1), sampler, draws=24)
    np.testing.assert_allclose(longer.posterior["x"], unbroken.posterior["x"], atol=1e-4)


@pytest.mark.parametrize(
    "change", [{"volts": toys.B + 1e-6}, {"volts": -toys.B}, {"weight": 2.002}, {"std": 1.00001}]
)
def test_other_voltages_noise_or_prior_are_still_refused(change, tmp_path):
    sample(turned(1), "pcn", out=tmp_path / "run.nc")
    with pytest.raises(sm.InputError, match="another problem"):
        sample(turned(2, **change), draws=90, out=tmp_path / "run.nc", resume=True)


def test_a_users_own_data_may_not_turn(tmp_path):
    sample(turned(1, measured=False), "pcn", out=tmp_path / "run.nc")
    with pytest.raises(sm.InputError, match="another problem"):
        sample(turned(2, measured=False), draws=90, out=tmp_path / "run.nc", resume=True)


def test_a_window_goes_on_when_some_of_its_modes_change_sign(tmp_path, monkeypatch):
    made, basis, out = head(), timing.time_basis, tmp_path / "run.nc"
    study = Study(made.forward, made.evokeds[0], made.cov, write_files(tmp_path)["parcels"])

    def window(flipped):
        def flipping(*arguments):
            from_times, to_times = basis(*arguments)
            signs = np.ones(len(to_times))
            signs[flipped] = -1
            return from_times * signs, to_times * signs[:, None]

        monkeypatch.setattr(timing, "time_basis", flipping)
        return study.problem(window=(0.02, 0.1))

    sample(window([]), draws=10, warmup=5, out=out)
    with pytest.raises(sm.InputError, match="another problem"):
        sample(window(slice(None)), draws=20, warmup=5, out=out, resume=True)
    longer = sample(window([0, 2]), draws=20, warmup=5, out=out, resume=True)
    toys.assert_same_run(longer, sample(window([]), draws=20, warmup=5))
