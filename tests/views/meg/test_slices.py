import numpy as np
import pytest
from made_runs import cortex
from matplotlib.figure import Figure
from views.meg.scenes import mixed, patches, volume

import splitmc as sm
from splitmc import plots

# The same voxels, stored with z first and x last and reversed.
TURNED = np.array([[0, 0, -5.0, 50], [0, 5, 0, -70], [5, 0, 0, -20], [0, 0, 0, 1]])


def panels(run, **options):
    ax = plots.plot_slices(run, ax=Figure().add_subplot(), **options)
    return [panel for panel in ax.child_axes if panel.get_title()]


def brightest(panel):
    mesh = panel.collections[0]
    values, corners = mesh.get_array(), mesh.get_coordinates()
    i, j = np.unravel_index(values.argmax(), values.shape)
    return ((corners[i, j] + corners[i + 1, j + 1]) / 2).tolist()


@pytest.mark.parametrize("grid", [volume(), volume(TURNED, (17, 29, 21))])
def test_the_slices_cut_each_separate_peak(grid):
    sources = [((25, 20, 55), 0.5), ((-25, -40, 70), 1), ((-10, -40, 70), 0.6), ((0, 50, 60), 0.1)]
    found = panels(patches(grid, *sources, width=0.005))
    levels = ["x = −25", "y = −40", "z = 30", "x = 25", "y = 20", "z = 15"]
    assert [panel.get_title() for panel in found] == [f"{level} mm" for level in levels]
    assert [brightest(panel) for panel in found[:3]] == [[-40, 30], [-25, 30], [-25, -40]]
    assert [text.get_text() for text in found[1].texts] == ["left", "right"]
    assert not found[1].xaxis_inverted()


def test_a_flat_peak_is_cut_in_its_middle():
    run = patches(volume(), ((10, -20, 60), 5))
    run["summary/source_nearby"].values[:] = run["summary/source_nearby"] > 1
    titles = [panel.get_title() for panel in panels(run)]
    assert titles == ["x = 10 mm", "y = −20 mm", "z = 20 mm"]


def test_the_cortex_of_a_mixed_space_is_outlined_in_the_frame_of_the_grid():
    coronal = panels(patches(mixed(), ((-10, 0, 60), 1)))[1]
    outline = np.vstack(coronal.collections[1].get_segments())
    np.testing.assert_allclose([outline.min(0), outline.max(0)], [[-55, -25], [55, 65]], atol=1)


def test_a_run_without_a_grid_is_refused():
    with pytest.raises(sm.InputError, match="no volume grid"):
        panels(cortex())
