"""HMC under a shear, on many unknowns that fall into bent pairs, each known by quadrature."""

import numpy as np
import pytest
from curved import differences, run_kernel
from montecarlo import worst_moment_error
from quadrature import on_grid

import splitmc as sm
from splitmc.samplers.nonlinear import hmc, shear
from splitmc.samplers.nonlinear.gauss_newton import at_map
from splitmc.samplers.nonlinear.hmc import Hmc
from splitmc.samplers.nonlinear.shear import Shear, Sheared

PAIRS, SIZE, MEAN, STD = 6, 100, 0.4, 0.8
NOISE, DATA = np.resize([0.08, 0.01], PAIRS), np.linspace(0.6, 1.4, PAIRS)
PRIOR = sm.GaussianPrior(MEAN, std=STD)
QUIET = {"workers": 1, "progress": False, "check": False}


def bent(u, w, bend=0.2):
    return u + bend * (0.3 * u * u + w * w)


def pairs(bend=0.2):
    """Its vjp uses what forward left, as a user's may."""
    left = {}

    def forward(x):
        left["x"] = x
        return bent(x[:PAIRS], x[PAIRS : 2 * PAIRS], bend)

    def vjp(_, v):
        u, w = left["x"][: 2 * PAIRS].reshape(2, -1)
        return np.concatenate(
            [v + 0.6 * bend * u * v, 2 * bend * w * v, np.zeros(SIZE - 2 * PAIRS)]
        )

    return sm.NonlinearProblem(forward, DATA, vjp=vjp, noise_std=NOISE, prior=PRIOR, size=SIZE)


def worst_error(draws):
    """Of the pairs, and of two unknowns that the data do not see."""
    axes, found = (np.linspace(-4, 3, 2801), np.linspace(-4, 4.8, 441)), []
    for b, noise in zip(DATA, NOISE, strict=True):

        def log_density(u, w, b=b, noise=noise):
            prior = ((u - MEAN) ** 2 + (w - MEAN) ** 2) / STD**2
            return -(((bent(u, w) - b) / noise) ** 2 + prior) / 2

        found.append(on_grid(log_density, *axes))
    means, variances = np.transpose(found, (1, 2, 0)).reshape(2, -1)
    moments = np.append(means, [MEAN] * 2), np.append(variances, [STD**2] * 2)
    return worst_moment_error(draws[..., : 2 * PAIRS + 2], *moments)


def always(monkeypatch, stages, bend=0.0):
    monkeypatch.setattr(hmc, "best_shear", lambda *given: (Shear.at(*given, stages), bend))


@pytest.mark.parametrize(
    ("stages", "step", "count"), [((6.0,), 0.15, 400), ((4.0, 20.0), 0.6, 1200)]
)
def test_moments_match_quadrature(monkeypatch, stages, step, count):
    always(monkeypatch, stages)
    draws, stats = run_kernel(Hmc(pairs(), step=step), count, 80)
    assert worst_error(draws) < 4
    assert not stats["diverging"].any()


def test_lighter_masses_keep_the_moments(monkeypatch):
    masses, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(hmc.tuning, "_LIGHT_BETWEEN", (2.5, 1000.0))
    for bend in (0.0, 5.0):
        always(monkeypatch, (4.0, 20.0), bend)
        masses.append((kernel := Hmc(pairs(), step=0.4)).init(rng, None)["masses"])
    np.testing.assert_allclose(masses[0] / masses[1], [1, 1, 1, 3, 3, 3])
    assert worst_error(run_kernel(kernel, 500, 80)[0]) < 4


def test_a_shear_that_changes_the_volume_fails(monkeypatch):
    always(monkeypatch, (4.0, 20.0))
    walk = Shear._walk

    def squeezing(self, problem, y):
        z, probes = walk(self, problem, y)
        along = self.directions @ y - self.centre
        return z + np.expm1(np.tanh(y[2 * PAIRS]) / 12) * along @ self.directions, probes

    monkeypatch.setattr(Shear, "_walk", squeezing)
    assert worst_error(run_kernel(Hmc(pairs(), step=0.5), 600, 80)[0]) > 6


def test_it_is_chosen_where_it_saves_steps(monkeypatch):
    assert Hmc(pairs(1e-4))._shear is None
    sheared = run_kernel(Hmc(pairs()), 60, 80, chains=1)[1]["n_steps"].mean()
    monkeypatch.setattr(shear, "_CHOICES", ())
    assert run_kernel(Hmc(pairs()), 60, 300, chains=1)[1]["n_steps"].mean() > 5 * sheared


@pytest.fixture(params=[(6.0,), (4.0, 20.0)], ids=str)
def tangled(request):
    """A model in which every unknown bends every other, and a point."""
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((2, 6, 14)) / 4
    problem = sm.NonlinearProblem(
        lambda x: A @ x + 0.3 * np.sin(B @ x),
        np.ones(6),
        lambda x: A + 0.3 * np.cos(B @ x)[:, None] * B,
        noise_std=np.geomspace(0.01, 0.5, 6),
        prior=sm.GaussianPrior(MEAN, std=np.linspace(0.5, 1.5, 14)),
    )
    found = Shear.at(problem, at_map(problem, None), request.param)
    assert np.all(np.diff([6, *found.counts, 0]) < 0)
    return problem, found, rng.standard_normal(14)


def test_it_keeps_volumes_and_can_be_undone(tangled):
    problem, found, y = tangled
    slopes = differences(lambda y: found.applied(problem, y)[0], y, 1e-6)
    assert np.linalg.det(slopes) == pytest.approx(1, abs=1e-6)
    assert np.abs(slopes - np.eye(14)).max() > 0.05
    assert found.undone(problem, found.applied(problem, y)[0]) == pytest.approx(y, abs=1e-10)


def test_its_derivatives_match_differences(tangled):
    problem, found, y = tangled
    sheared = Sheared(problem, found)
    expected = differences(lambda y: sheared.potential(y)[0], y, 1e-6)
    assert sheared.potential(y)[1] == pytest.approx(expected, rel=1e-5, abs=1e-4)
    expected = -differences(
        lambda y: problem.whitened_residual(found.applied(problem, y)[0]), y, 1e-6
    )
    assert sheared.whitened_jacobian(y) == pytest.approx(expected, abs=1e-6)


def test_a_chain_starts_where_it_is_told_and_unsheared_on_another_ridge():
    kernel, rng = Hmc(pairs()), np.random.default_rng(0)
    near = kernel.variables(kernel.init(rng, None), rng)["x"]
    mirrored = np.append(-1 / 0.06 - near[:PAIRS], near[PAIRS:])
    for start, sheared in ((near, True), (mirrored, False)):
        state = kernel.init(rng, start)
        assert kernel.variables(state, rng)["x"] == pytest.approx(start)
        assert (Shear.of(state) is not None) == sheared


@pytest.mark.parametrize(
    ("options", "steps"), [({}, 80), ({"warmup": 100}, 100), ({"init": np.ones(SIZE)}, 300)]
)
def test_the_short_warm_up_is_only_a_default(options, steps):
    assert sm.sample(pairs(), draws=5, chains=1, rng=1, **options, **QUIET).attrs["warmup"] == steps


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    options, out = {"chains": 2, "rng": 7, **QUIET}, tmp_path / "run.nc"
    unbroken = sm.sample(pairs(), draws=30, **options)
    sm.sample(pairs(), draws=12, out=out, **options)
    resumed = sm.sample(pairs(), draws=30, out=out, resume=True, **options)
    np.testing.assert_array_equal(resumed.posterior["x"], unbroken.posterior["x"])
