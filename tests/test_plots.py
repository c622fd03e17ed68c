import numpy as np
import pytest
from made_runs import cortex, picture_run, tank
from matplotlib.figure import Figure

import splitmc as sm
from splitmc import plots


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize(
    "name", sorted({*plots.__all__} - {"plot_pairs", "plot_scale", "plot_slices"})
)
def test_every_figure_draws_on_the_given_axis(name, ax):
    run = tank(rings=3) if name == "plot_image" else cortex(window=True)
    assert getattr(plots, name)(run, ax=ax) is ax
    assert ax.has_data()
    assert ax.get_title()


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("quantity", ["mean", "draw", "map", "truth"])
def test_a_conductivity_diverges_about_the_background(quantity, known, ax):
    plots.plot_image(tank(rings=4, known=known, sharp=known), quantity, ax=ax)
    triangles = ax.collections[0]
    assert triangles.norm(2.0) == pytest.approx(0.5, abs=0.01)
    assert triangles.colorbar.ax.get_ylabel() == "Conductivity (S/m)"
    assert [text.get_text() for text in ax.texts] == [str(i + 1) for i in range(16)]


def test_a_weak_conductivity_is_labelled_in_millisiemens(ax):
    run = tank(rings=3)
    for name in ("conductivity", "background"):
        run["posterior"][name].values[:] /= 100
    bar = plots.plot_image(run, ax=ax).collections[0].colorbar.ax
    assert bar.get_ylabel() == "Conductivity (mS/m)"
    assert bar.get_yticklabels()[2].get_text() == "20"


def test_a_grid_is_drawn_with_row_0_on_top(ax):
    image = plots.plot_image(picture_run("grid"), ax=ax).images[0]
    np.testing.assert_allclose(image.get_array(), np.arange(12).reshape(4, 3).T, atol=0.2)
    assert ax.yaxis_inverted()


def test_a_mesh_is_zero_on_its_boundary(ax):
    values = plots.plot_image(picture_run("mesh"), "median", ax=ax).collections[0].get_array()
    np.testing.assert_allclose(values, [*range(7), *[0] * 12], atol=0.3)


@pytest.mark.parametrize(("view", "stars"), [("left", 2), ("top", 2), ("right", 0)])
def test_true_dipoles_are_marked_in_their_own_hemisphere(view, stars, ax):
    assert len(plots.plot_cortex(cortex(), view, ax=ax).lines[0].get_xdata()) == stars


def test_jagged_data_are_drawn_against_their_prediction(ax):
    run = picture_run("grid")
    for name in ("observed", "predicted"):
        run["fit"][name].values[..., ::2] *= -1
    points = plots.plot_fit(run, ax=ax).lines[0].get_xydata()
    np.testing.assert_allclose(points[:, 0], run["fit/observed"])
    np.testing.assert_allclose(points[:, 1], run["fit/predicted"].mean("sample"))


def test_the_interval_of_a_time_course_spans_a_parcel_that_may_be_idle(ax):
    plots.plot_time_courses(cortex(window=True), ax=ax)
    heights = [band.get_paths()[0].vertices[:, 1] for band in ax.collections]
    assert [(y.min(), y.max()) for y in heights] == [(1, 2), (0, 2), (0, 2)]


def test_an_empty_estimate_names_no_parcel(ax):
    run = cortex()
    run["estimates/theta_ias"].values[:] = [0.1, 0.2, 0.1, 0.1]
    assert "none above the noise" in plots.plot_ias(run, ax=ax).get_title()
    assert not ax.texts


def test_rivals_correlate_negatively(ax):
    correlation = plots.plot_competition(cortex(), ax=ax).images[0].get_array()
    assert (correlation[1, 2], correlation[0, 1]) == pytest.approx((-1, 0))


@pytest.mark.parametrize(
    ("plot", "run", "argument", "words"),
    [
        (plots.plot_image, tank, "variance", "one of mean, std"),
        (plots.plot_image, cortex, "mean", "no grid or mesh"),
        (plots.plot_trace, cortex, "x", "only: theta"),
        (plots.plot_cortex, cortex, "below", "one of left"),
    ],
)
def test_what_a_run_lacks_is_refused(plot, run, argument, words, ax):
    with pytest.raises(sm.InputError, match=words):
        plot(run(), argument, ax=ax)
