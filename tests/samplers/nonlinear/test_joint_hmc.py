"""HMC on a field and its scales, against a quadrature over the scales of dense closed forms."""

import numpy as np
import pytest
from curved import differences
from montecarlo import worst_moment_error
from quadrature import drawn, kernel_of
from scipy.sparse.linalg import splu
from scipy.special import k1
from whittle_line import (
    BOTH,
    LENGTH,
    NOISE,
    PLACES,
    SCALE,
    A,
    B,
    N,
    anchored,
    closed_form,
    exact,
    prior_covariance,
    scales_at,
)

import splitmc as sm
from splitmc.models.eit.geometry.meshing import tank_mesh
from splitmc.models.eit.paper import paper_tank
from splitmc.models.eit.priors.matern import matern_powers
from splitmc.problems.priors.whittle import whitener_at
from splitmc.problems.scales.scale import Scales, log_normal
from splitmc.samplers.nonlinear import joint_posterior
from splitmc.samplers.nonlinear.gauss_newton import Linearisation
from splitmc.samplers.nonlinear.joint_hmc import JointHmc
from splitmc.samplers.nonlinear.joint_posterior import JointPosterior
from splitmc.samplers.nonlinear.scaled_mode import scaled_mode
from splitmc.samplers.nonlinear.shear import Shear

QUIET = {"workers": 1, "progress": False, "check": False}


def error(problem, moments, draws=700):
    kernel = kernel_of(problem, "hmc")
    assert isinstance(kernel, JointHmc)
    variables = drawn(kernel, draws, warmup=150)
    return worst_moment_error(np.dstack([variables["x"], variables["scales"]]), *moments)


def joint_of(problem, sheared=False):
    mode = scaled_mode(problem, None, None)
    if not sheared:
        return JointPosterior(problem, mode)
    laplace = Linearisation(mode.minimum.z, mode.minimum.split)
    shear = Shear.at(mode.given, laplace, laplace.split.singular_values[[4, 2]])
    return JointPosterior(problem, mode, curved=False).under(shear)


@pytest.mark.parametrize(
    ("sampled", "shift", "anchor"),
    [
        pytest.param(BOTH, 0.0, {}, id="both scales"),
        pytest.param(BOTH, 6.0, {}, id="shifted model"),
        pytest.param(BOTH, 0.0, {"off": np.array([1.5, -1.5]), "doubt": 0.5}, id="poor anchor"),
        pytest.param(SCALE, 0.0, {}, id="length fixed"),
        pytest.param(LENGTH, 0.0, {}, id="scale fixed"),
    ],
)
def test_draws_match_quadrature(sampled, shift, anchor):
    mean, variance = moments = exact(sampled, shift)[0]
    assert np.abs(mean / np.sqrt(variance))[: N + 1].max() > 2
    assert error(anchored(sampled, shift, **anchor), moments) < 4.5


def test_a_sampler_without_the_log_determinant_fails(monkeypatch):
    monkeypatch.setattr(joint_posterior, "_log_determinant", lambda *_: np.zeros_like)
    assert error(anchored(), exact(BOTH)[0], 200) > 8


def test_a_sampler_without_the_volume_of_its_change_of_variables_fails(monkeypatch):
    guess = JointPosterior._guess

    def without_volume(self, h):
        found = guess(self, h)
        volume = np.log(np.column_stack([found.spreads, found.factor])) @ self._counts
        return found._replace(own=found.own + volume)

    monkeypatch.setattr(JointPosterior, "_guess", without_volume)
    assert error(anchored(), exact(BOTH)[0], 200) > 8


_SHARP = 3 * np.random.default_rng(1).standard_normal((40, N + 1))
MODELS = {
    "curved": {"bend": 0.4, "shift": -1.0},
    "sheared": {"bend": 0.4, "shift": -1.0},
    "poor anchor": {"bend": 0.4, "off": -1.5, "doubt": 0.01},
    "data see everything": {"matrix": _SHARP, "b": _SHARP @ np.append(np.sin(7 * PLACES), 1)},
    "data see nothing": {"matrix": 1e-6 * A},
}


@pytest.mark.parametrize("sampled", [BOTH, SCALE, LENGTH], ids=" and ".join)
@pytest.mark.parametrize("model", MODELS)
class TestPotential:
    def test_it_is_the_posterior_times_the_jacobian_of_the_map(self, model, sampled):
        problem = anchored(sampled, **MODELS[model])
        joint, scales = joint_of(problem, model == "sheared"), problem.hierarchy.scales

        def unknowns(z):
            found = joint.variables(z)
            return np.append(found["x"], scales.scores(found["scales"]))

        gaps = []
        for z in np.random.default_rng(2).standard_normal((4, joint.size)):
            x, h = np.split(unknowns(z), [N + 1])
            prior = prior_covariance(*scales_at(sampled, h).values())
            residual = (problem.b - problem.forward(x)) / NOISE
            squares = residual @ residual + x @ np.linalg.solve(prior, x) + h @ h
            volume = np.linalg.slogdet(differences(unknowns, z))[1]
            expected = (squares + np.linalg.slogdet(prior)[1]) / 2 - volume
            gaps.append(joint.potential(z)[0] - expected)
        assert np.ptp(gaps) < 1e-3

    def test_its_gradient_matches_differences(self, model, sampled):
        joint = joint_of(anchored(sampled, **MODELS[model]), model == "sheared")
        z = np.random.default_rng(3).standard_normal(joint.size)
        expected = differences(lambda z: joint.potential(z)[0], z)
        assert joint.potential(z)[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("sheared", [False, True])
def test_the_jacobian_for_the_mass_matrix_is_that_of_the_residual(sheared):
    joint = joint_of(anchored(bend=0.4), sheared)
    z = np.random.default_rng(4).standard_normal(joint.size)
    expected = -differences(joint.whitened_residual, z)[:, : N + 1]
    assert joint.whitened_jacobian(z)[:, : N + 1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sampled", [BOTH, SCALE, LENGTH], ids=" and ".join)
def test_a_chain_starts_at_the_given_x_or_at_the_mode(sampled):
    problem, rng = anchored(sampled), np.random.default_rng(5)
    kernel, given = JointHmc(problem, disperse=False), np.cos(np.arange(N + 1))
    scales = scales_at(sampled, problem.anchor.h)
    for start, expected in ((given, given), (None, closed_form(B, scales)[1])):
        found = kernel.variables(kernel.init(rng, start), rng)
        assert found["x"] == pytest.approx(expected, abs=1e-3)
        assert np.exp(found["scales"]) == pytest.approx([scales[name] for name in sampled])


def test_dispersed_starts_spread_the_scales_and_fit_the_data():
    problem, rng = anchored(), np.random.default_rng(6)
    kernel = JointHmc(problem)
    starts = [kernel.variables(kernel.init(rng, None), rng) for _ in range(60)]
    spreads = np.std([start["scales"] for start in starts], axis=0)
    assert spreads == pytest.approx(np.sqrt(exact(BOTH)[0][1][-2:]), rel=0.3)
    misfits = [np.mean(problem.residual(start["x"]) ** 2) for start in starts]
    assert np.median(misfits) < 3


@pytest.mark.parametrize("sampler", ["laplace", "linear", "pcn"])
def test_other_samplers_hold_the_scales_at_the_anchor_and_say_so(sampler):
    problem = anchored(off=np.array([1.0, -1.0]))
    scales = scales_at(BOTH, problem.anchor.h)
    run = sm.sample(problem, sampler, draws=2000, warmup=500, chains=2, rng=1, **QUIET)
    x = np.dstack([run.posterior["field"], run.posterior["level"]])
    assert worst_moment_error(x, *closed_form(B, scales)[1:]) < 4.5
    assert worst_moment_error(x, *closed_form(B, scales_at(BOTH, [0, 0]))[1:]) > 8
    assert not set(BOTH) & set(run.posterior.data_vars)
    held = " and ".join(f"{name} at {value:.3g}" for name, value in scales.items())
    assert f"holds {held}" in str(run.attrs["notes"])
    assert problem.hierarchy.scales.size == 2
    assert not problem.layout.notes


@pytest.mark.parametrize(("sampler", "scales"), [("hmc", BOTH), ("pcn", ())])
def test_a_resumed_run_equals_an_unbroken_one(sampler, scales, tmp_path):
    options = {"warmup": 40, "chains": 2, "rng": 7, **QUIET}
    unbroken = sm.sample(anchored(bend=0.3), sampler, draws=30, **options)
    sm.sample(anchored(bend=0.3), sampler, draws=12, out=tmp_path / "run.nc", **options)
    resumed = sm.sample(anchored(bend=0.3), draws=30, out=tmp_path / "run.nc", resume=True, **QUIET)
    for name in ("field", "level", *scales):
        np.testing.assert_array_equal(resumed.posterior[name], unbroken.posterior[name])


def test_a_deadline_does_not_change_what_a_state_stands_for(monkeypatch):
    monkeypatch.setattr("splitmc.samplers.nonlinear.hmc._MANY", 1)
    problem, rng = anchored(), np.random.default_rng(0)
    late, resumed = JointHmc(problem, deadline=0.0), JointHmc(problem)
    state = late.init(rng, None)
    assert resumed.variables(state, rng)["x"] == pytest.approx(late.variables(state, rng)["x"])


@pytest.fixture(scope="module")
def mesh():
    return tank_mesh(paper_tank(), 2200)


@pytest.mark.parametrize("length", [0.15, 0.35])
def test_matern_powers_give_unit_variance_and_the_stated_correlation(mesh, length):
    places = mesh.locate(np.array([[0, 0], [length, 0], [0, -2 * length], [0.97, 0]]))
    units = np.zeros((mesh.unknown, len(places)))
    units[places, range(len(places))] = 1
    roots = splu(whitener_at(matern_powers(mesh), length).T.tocsc()).solve(units)
    stds = np.linalg.norm(roots, axis=0)
    assert stds == pytest.approx(1, rel=0.1)
    centroids = mesh.centroids[places]
    apart = np.sqrt(2) / length * np.linalg.norm(centroids[1:3] - centroids[0], axis=1)
    correlations = roots[:, 0] @ roots[:, 1:3] / (stds[0] * stds[1:3])
    assert correlations == pytest.approx(apart * k1(apart), abs=0.04)


def test_the_log_determinant_is_accurate_between_its_knots(mesh):
    powers, scales = matern_powers(mesh), Scales({"length": log_normal(0.15, 0.8)})
    spline = joint_posterior._log_determinant(powers, scales, 0)
    logs = ((spline.x[1:] + spline.x[:-1]) / 2)[[0, 27, -1]]
    dense = [np.linalg.slogdet(whitener_at(powers, np.exp(log)).toarray())[1] for log in logs]
    assert spline(logs) == pytest.approx(dense, abs=0.01)
