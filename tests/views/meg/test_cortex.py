import numpy as np
import pytest
from made_runs import cortex
from matplotlib.figure import Figure
from views.meg.scenes import mixed, patches, surface, volume

import splitmc as sm
from splitmc import plots
from splitmc.results.reading import of_object
from splitmc.views.meg import blocks
from splitmc.views.meg.inflation import inflated
from splitmc.views.meg.raster import rasterise


def lit(ax):
    """The coloured pixels, as shares of the picture's width and height."""
    image = np.asarray(ax.images[0].get_array(), dtype=int)
    assert not ax.yaxis_inverted()
    return (np.argwhere(np.ptp(image[..., :3], axis=2) > 30) / image.shape[:2])[:, ::-1]


def test_a_source_shows_on_its_own_side_and_nowhere_else():
    run = patches(surface(), ((-45, 40, 25), 1), width=0.008)  # left, front, up and outside
    ax = plots.plot_cortex(run, "all", ax=Figure().add_subplot())
    found = {panel.get_label(): lit(panel) for panel in ax.child_axes if panel.images}
    corners = {name: tuple(at.mean(axis=0) > 0.5) for name, at in found.items() if len(at)}
    assert len(found) == 8
    assert corners == {"left": (0, 1), "top": (0, 1), "front": (1, 1)}


def test_the_inner_face_shows_in_the_medial_view():
    true = {"true_sources": (("dipole", "xyz"), [[0.012, -0.04, -0.015]])}
    run = patches(surface() | true, ((12, -40, -15), 1), width=0.008)
    ax = plots.plot_cortex(run, "right-medial", ax=Figure().add_subplot())
    assert tuple(lit(ax).mean(axis=0) > 0.5) == (1, 0)
    star = ax.lines[0].get_xydata() / ax.images[0].get_size()[::-1]
    np.testing.assert_allclose(star, [lit(ax).mean(axis=0)], atol=0.03)
    outside = plots.plot_cortex(run, "right", ax=Figure().add_subplot())
    assert len(lit(outside)) == len(outside.lines[0].get_xdata()) == 0


@pytest.mark.parametrize("order", [1, -1])
def test_a_furrow_is_dark_and_is_lifted_whatever_the_order_of_the_corners(order):
    constants = surface()
    points, triangles = constants["cortex_points"][1], constants["cortex_triangles"][1]
    triangles[:] = triangles[:, ::order]
    furrow = (points[:, 0] < -0.045) & (np.abs(points[:, 1]) < 0.006)
    points[furrow, 0] += 0.015
    banks = (points[:, 0] < -0.045) & (np.abs(points[:, 1]) < 0.018)
    left = inflated(of_object(patches(constants)))[0]
    assert left.folds[furrow[left.vertices]].max() < 0
    x = left.points[:, 0]
    assert x[furrow[left.vertices]].mean() - x[banks[left.vertices]].mean() < 0.004


def test_a_pixel_takes_its_value_from_the_nearest_triangle():
    far = [[0, 0, 0], [8, 0, 0], [0, 8, 0]]
    near = [[0, 0, 1], [0, 3, 1], [3, 0, 1]]
    points = np.array(near + far, dtype=float)
    seen = rasterise(points, np.arange(6).reshape(2, 3), (10, 9)) @ np.c_[points, np.ones(6)]
    x, y = np.meshgrid(np.arange(9), np.arange(10))
    expected = np.stack([x, y, x + y <= 3, 1 + 0 * x], axis=-1) * (x + y <= 8)[..., None]
    np.testing.assert_allclose(seen.reshape(10, 9, 4), expected, atol=1e-12)


def without(constants, prefix):
    return {name: value for name, value in constants.items() if not name.startswith(prefix)}


@pytest.mark.parametrize(
    ("constants", "headings"),
    [
        (surface(), ["The cortex"]),
        (volume(), ["The volume"]),
        (mixed(), ["The cortex", "The volume"]),
        (without(mixed(), ("grid", "source_voxel")), ["The cortex", "All sources"]),
    ],
)
def test_the_page_leaves_no_source_out(constants, headings, monkeypatch):
    monkeypatch.setattr(blocks, "picture", lambda *_, **__: None)
    assert [block.heading for block in blocks.places(of_object(patches(constants)))] == headings


def test_a_run_without_positions_is_refused():
    run = cortex()
    del run["constant_data"]["source_positions"]
    with pytest.raises(sm.InputError, match="where its sources lie"):
        plots.plot_cortex(run, ax=Figure().add_subplot())
