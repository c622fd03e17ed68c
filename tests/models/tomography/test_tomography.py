"""Ray matrices against exact integrals, priors against their stated moments, and the examples."""

import numpy as np
import pytest

import splitmc as sm
from splitmc.models import tomography as tomo

BOUNDS = (-1.0, 2.0, 0.0, 2.0)


def lengths(rays):
    return np.linalg.norm(rays[:, 1] - rays[:, 0], axis=1)


def test_pixel_lengths_agree_with_points_along_the_rays():
    rng = np.random.default_rng(0)
    rays, image = rng.uniform(-2, 3, (40, 2, 2)), rng.uniform(size=(4, 5))
    t = (np.arange(20_000)[:, None, None] + 0.5) / 20_000
    x, y = np.moveaxis(rays[:, 0] + t * (rays[:, 1] - rays[:, 0]), -1, 0)
    row, column = np.floor((2 - y) * 2).astype(int), np.floor((x + 1) * 5 / 3).astype(int)
    values = np.pad(image, 1)[row.clip(-1, 4) + 1, column.clip(-1, 5) + 1]
    integrals = tomo.grid_matrix(rays, image.shape, BOUNDS) @ image.ravel()
    np.testing.assert_allclose(integrals, values.mean(axis=0) * lengths(rays), atol=1e-3)
    assert (integrals == 0).any()


def test_rays_along_grid_lines_and_through_corners_count_once():
    rays = np.array([[[-1, 1], [2, 1]], [[0, 2], [0, 0]], [[-1, 0], [1, 2]], [[2, 0], [2, 2]]])
    np.testing.assert_allclose(tomo.grid_matrix(rays, (2, 3), BOUNDS).sum(axis=1), lengths(rays))


def test_the_mesh_integrates_linear_functions_exactly():
    nodes, triangles = tomo.disc_mesh(100)
    inside = np.random.default_rng(0).uniform(-0.6, 0.6, (30, 2, 2))
    rays = np.vstack([inside, nodes[triangles[:30, :2]]])
    integrals = tomo.mesh_matrix(rays, nodes, triangles) @ (1 + nodes @ [2, -3])
    expected = lengths(rays) * (1 + rays.mean(axis=1) @ [2, -3])
    interior = np.r_[np.ones(30, bool), (np.linalg.norm(rays[30:], axis=2) < 0.99).any(axis=1)]
    np.testing.assert_allclose(integrals[interior], expected[interior], atol=1e-12)


def test_the_mesh_converges_at_second_order():
    rays = tomo.fan_beam(3, 20)
    start, end = (rays[:, i] @ [1, 1j] for i in (0, 1))
    distance = (start.conj() * end).imag / lengths(rays)
    exact = 4 / 3 * (1 - distance**2) ** 1.5

    def error(unknowns):
        nodes, triangles = tomo.disc_mesh(unknowns)
        assert len(tomo.interior_nodes(triangles)) == unknowns
        integrals = tomo.mesh_matrix(rays, nodes, triangles) @ (1 - (nodes**2).sum(axis=1))
        return np.linalg.norm(integrals - exact)

    assert 3 < error(200) / error(800) < 5


def test_the_grid_prior_has_its_stated_spread_and_lengths():
    whitener = tomo.grid_whitener((16, 24), std=0.3, correlation_length=(3, 8))
    G = sm.GaussianPrior(whitener=whitener).sized(16 * 24).color(np.eye(16 * 24))
    np.testing.assert_allclose(np.linalg.norm(G, axis=1), 0.3)
    correlation = (G @ G[0]).reshape(16, 24) / 0.09
    np.testing.assert_allclose([correlation[3, 0], correlation[0, 8]], 2 / np.e, atol=0.02)


def test_the_edge_prior_sums_the_squared_increments():
    nodes, triangles = tomo.disc_mesh(30)
    x, values = np.random.default_rng(0).standard_normal(30), np.zeros(len(nodes))
    values[tomo.interior_nodes(triangles)] = x
    # Each edge with an interior end lies in two triangles.
    squares = ((values[triangles] - values[np.roll(triangles, 1, axis=1)]) ** 2).sum() / 2
    white = tomo.edge_whitener(triangles, increment_std=0.5) @ x
    assert white @ white == pytest.approx(4 * squares)


def test_the_exact_fan_beam_data_are_the_integrals_of_the_truth():
    problem = tomo.fanbeam_example(views=3, rays=40, unknowns=6000, noise=1e-9)
    misfit = problem.predict(problem.layout.constants["true_x"][1]) - problem.b
    assert 0.001 < np.linalg.norm(misfit) / np.linalg.norm(problem.b) < 0.05


@pytest.mark.parametrize(
    ("example", "size"),
    [
        (tomo.fanbeam_example, {"unknowns": 1000}),
        (tomo.borehole_example, {"shape": (60, 30)}),
    ],
)
def test_the_examples_recover_their_truth(example, size):
    problem = example(**size)
    sampler, truth = sm.GaussianSampler(problem), problem.layout.constants["true_x"][1]
    assert np.corrcoef(sampler.mean, truth)[0, 1] > 0.7
    assert 0.3 < (problem.residual(sampler.mean) ** 2).mean() < 1.6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tomo.grid_matrix(np.ones((3, 4)), (2, 2), BOUNDS), "ray, end, xy"),
        (lambda: tomo.grid_matrix(np.ones((3, 2, 2)), (2, 2), BOUNDS), "ends where it starts"),
        (lambda: tomo.grid_matrix(tomo.fan_beam(1, 2), 4, BOUNDS), "rows, columns"),
        (lambda: tomo.grid_matrix(tomo.fan_beam(1, 2), (2, 2), (1, 0, 0, 1)), "xmin, xmax"),
        (lambda: tomo.mesh_matrix(tomo.fan_beam(1, 2), np.eye(3, 2), [[1, 2, 3]]), "from 0"),
        (lambda: tomo.edge_whitener([[0, 1, 2]], increment_std=1), "no interior node"),
        (lambda: tomo.borehole_example(shape=(10**7, 10**7)), "fewer pixels"),
        (lambda: tomo.fanbeam_example(unknowns=10**12), "fewer unknowns"),
        (lambda: tomo.fan_beam(2, 2, radius=5), "larger than radius"),
    ],
)
def test_bad_geometry(call, message):
    with pytest.raises(sm.InputError, match=message):
        call()
