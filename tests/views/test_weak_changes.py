import numpy as np
import pytest
from made_runs import tank
from matplotlib.figure import Figure

import splitmc as sm
from splitmc import plots


@pytest.fixture
def ax():
    return Figure().add_subplot()


def weak(**constants):
    """The objects of `tank`, 1 % below and above a background that is itself 1 % uncertain."""
    run = tank(rings=4)
    values, level = run["posterior/conductivity"].values, run["posterior/background"].values
    values[:] = level[..., None] * (values / level[..., None]) ** (0.01 / np.log(4))
    run["constant_data/true_conductivity"].values[:] = values.mean(axis=(0, 1))
    for name, value in {"contrast": 1.005, **constants}.items():
        run[f"constant_data/{name}"] = value
    return run


@pytest.mark.parametrize("quantity", ["mean", "draw"])
def test_a_change_of_one_per_cent_fills_the_colours(quantity, ax):
    drawn = plots.plot_image(weak(), quantity, ax=ax).collections[0]
    shades = np.asarray(drawn.norm(drawn.get_array()))
    assert shades.min() < 0.1 < 0.9 < shades.max()
    assert np.median(shades) == pytest.approx(0.5, abs=0.02)
    bar = drawn.colorbar
    assert bar.ax.get_ylabel() == "Change from the background (%)"
    labels = [text.get_text() for text in bar.ax.get_yticklabels()]
    assert labels == ["−1", "−0.5", "0", "+0.5", "+1"]
    np.testing.assert_allclose(np.exp(bar.get_ticks()), [0.99, 0.995, 1, 1.005, 1.01])


@pytest.mark.parametrize(
    ("quantity", "contrast", "label"),
    [
        ("p_conductive", None, "P(σ > background + 0.5 %)"),
        ("p_resistive", 1.25, "P(σ < background − 20 %)"),
        ("p_resistive", 2, "P(σ < background / 2)"),
    ],
)
def test_a_small_contrast_is_labelled_in_per_cent(quantity, contrast, label, ax):
    plots.plot_image(weak(), quantity, contrast=contrast, ax=ax)
    assert ax.collections[0].colorbar.ax.get_ylabel() == label


def test_the_spread_of_a_weak_change_leaves_out_that_of_the_background(ax):
    drawn = plots.plot_image(weak(), "std", ax=ax).collections[0]
    np.testing.assert_allclose(drawn.get_array(), 0.1 * 0.01 / np.log(4), rtol=0.15)
    assert drawn.colorbar.ax.get_ylabel() == "% of the background"


@pytest.mark.parametrize("body", [0, 1])
def test_only_a_body_has_its_sides_named(body, ax):
    plots.plot_image(weak(body=np.int8(body)), ax=ax)
    assert [text.get_text() for text in ax.texts[16:]] == ["R", "L", "front", "back"] * body


def test_the_captions_suit_a_body_and_its_small_contrast(tmp_path):
    page = sm.report(weak(body=np.int8(1)), tmp_path / "run.html").read_text("utf-8")
    for words in ("from the feet", "no medical device", "more than 0.5 % above"):
        assert words in page
    assert "could not be drawn" not in page
