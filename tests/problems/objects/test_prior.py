import numpy as np
import pytest
from plates import Plate, disc, grid
from scipy import stats

import splitmc as sm
from splitmc.problems.objects import family, outlines
from splitmc.problems.objects.births import Births
from splitmc.problems.objects.drawing import UNSEEN, Drawing
from splitmc.problems.objects.problem import Arrangement
from splitmc.problems.objects.scenes import EMPTY, scene_of
from splitmc.problems.objects.search import search

PLATE = Plate(20, 3)


def crowded(problem):
    """Two objects that overlap, and one that reaches beyond the wall."""
    scene, rng = EMPTY, np.random.default_rng(0)
    for kind, centre in ((1, 0.4 + 0.4j), (-1, 0.55 + 0.45j), (1, 0.95 + 0.8j)):
        unknowns = disc(problem.scenes.family, centre)
        unknowns[2:] = 0.6 * rng.standard_normal(len(unknowns) - 2)
        scene = scene.plus(kind, unknowns)
    return scene


@pytest.mark.parametrize("given", ["jacobian", "vjp", None])
@pytest.mark.parametrize("df", [None, 4])
def test_the_gradient_and_the_jacobian_match_differences(given, df):
    derivative = {given: getattr(PLATE, given)} if given else {}
    problem = PLATE.prior.problem(
        PLATE.forward, np.zeros(9), noise_std=0.1, noise_df=df, **derivative
    )
    scene = crowded(problem)
    target, z = Arrangement(problem, scene.kinds), scene.z
    assert len(target.cast(z).trespass) > 10

    def residual(z):
        return np.append(problem.residual(target.cast(z)), target.cast(z).trespass)

    for d in 1e-7 * np.random.default_rng(1).standard_normal((4, len(z))):
        change = (target.potential(z + d)[0] - target.potential(z - d)[0]) / 2
        assert target.potential(z)[1] @ d == pytest.approx(change, rel=1e-3)
        change = (residual(z - d) - residual(z + d)) / 2
        assert target.whitened_jacobian(z) @ d == pytest.approx(change, rel=1e-3, abs=1e-9)


def test_an_objects_density_is_scipys():
    unknowns = np.random.default_rng(2).standard_normal(family.WIDTH)
    mode = stats.multivariate_t(np.zeros(2), 0.75**2 * np.eye(2), df=4)
    expected = mode.logpdf(unknowns[4:16].reshape(6, 2)).sum()
    expected += stats.norm.logpdf(np.delete(unknowns, range(4, 16))).sum()
    found = -family.surprise(unknowns[None])[0] + family.WIDTH * stats.norm.logpdf(0)
    assert found == pytest.approx(expected)


def test_the_count_is_the_mean_number_of_objects_that_do_not_meet():
    scenes, rng = (
        Plate(count=0.3, radius=0.08).problem(np.zeros(4), 1).scenes,
        np.random.default_rng(5),
    )
    counts = [len(scenes.draw(rng).kinds) for _ in range(2000)]
    assert np.mean(counts) == pytest.approx(0.3, rel=0.15)


def test_every_birth_in_a_long_thin_domain_has_a_place():
    points = np.stack(np.meshgrid(np.arange(120.0), np.arange(4.0)), axis=-1).reshape(-1, 2)
    problem = sm.ObjectPrior(points, 0.7).problem(lambda x: x[::9], np.zeros(54), noise_std=0.1)
    births, rng = Births(problem, EMPTY), np.random.default_rng(6)
    assert np.isfinite([births.draw(k, rng)[1] for k in range(births.log_factors.size)]).all()


def test_a_scene_survives_its_flat_form():
    scene = crowded(PLATE.problem(np.zeros(9), 1.0))
    for each in (scene, EMPTY):
        again = scene_of(each.flat())
        assert again.kinds == each.kinds
        assert again.z.tolist() == each.z.tolist()


def test_a_drawing_has_the_discs_area_and_the_skin_grows_high_objects_only():
    scenes = PLATE.problem(np.zeros(9), 1.0).scenes
    scene = EMPTY.plus(1, disc(scenes.family, 0.3 + 0.3j)).plus(-1, disc(scenes.family, 0.7 + 0.6j))
    drawn = Drawing(scenes, grid(200) @ [1, 1j], skin=0.02)({"x": scene.flat()[None]})
    high, low = (np.sqrt(np.mean(sign * drawn["x"] > 1) / np.pi) for sign in (1, -1))
    assert (high, low) == pytest.approx(0.22 / np.sqrt(np.pi) + np.array([0.02, 0]), rel=0.015)
    assert drawn["object_count"].tolist() == [2]
    assert np.isnan(drawn["object_contrast"][0, 2:]).all()


def test_a_slip_moves_objects_by_its_spread():
    scenes = PLATE.problem(np.zeros(9), 1.0).scenes
    x = np.tile(EMPTY.plus(1, disc(scenes.family, 0.5 + 0.5j, -2)).flat(), (400, 1))
    unseen = np.random.default_rng(3).standard_normal((400, *UNSEEN))
    drawn = Drawing(scenes, grid(4) @ [1, 1j], slip=0.02)({"x": x, "unseen": unseen})
    centres = outlines.area_and_centroid(drawn["object_outline"][:, 0] @ [1, 1j])[1]
    assert centres.real.std() == pytest.approx(0.02 * scenes.family.radius, rel=0.15)


@pytest.mark.parametrize(
    "discs", [(), ((0.3, 0.3, 0.13, 5),), ((0.3, 0.6, 0.15, -5), (0.7, 0.4, 0.12, 5))]
)
def test_the_search_finds_the_objects_and_no_more(discs):
    plate = Plate(40, 8)
    data = plate.forward(plate.discs(*discs) + np.zeros(1600))
    problem = plate.problem(data + np.random.default_rng(4).normal(0, 0.03, 64), 0.03)
    scene = search(problem)[0].scene
    order = np.argsort(scene.kinds)
    assert sorted(scene.kinds) == [np.sign(each[3]) for each in discs]
    centres = problem.scenes.family.centres(scene.objects)[order]
    assert centres == pytest.approx([complex(*each[:2]) for each in discs], abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"points": np.arange(30.0)}, "lie in a plane"),
        ({"points": np.outer(np.arange(30.0), [1, 2])}, "along a line"),
        ({"points": np.zeros((30, 2))}, "coincide"),
        ({"radius": 20}, "Check the unit"),
        ({"outline": [[0, 0], [1e3, 0], [1e3, 1e3], [0, 1e3]]}, "small part"),
        ({"points": grid(40)[:120], "radius": 0.08}, "hardly fit"),
        ({"count": 9}, "at most 8"),
        ({"outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "once around"),
        ({"outline": [[5, 5], [6, 5], [6, 6]]}, "once around"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(sm.InputError, match=words):
        sm.ObjectPrior(**{"points": grid(10)} | arguments)
