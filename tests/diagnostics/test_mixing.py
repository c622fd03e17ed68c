import arviz
import numpy as np
import pytest
from made_runs import chains

from splitmc.diagnostics import mixing


def repeated(x):
    """Draws of a Metropolis chain that rejects two proposals in three."""
    return np.repeat(x[:, ::3], 3, axis=1)[:, : x.shape[1]]


SHAPES = {
    "normal": lambda x: x,
    "heavy tail": lambda x: np.exp(4 * x),
    "repeated": repeated,
    "three values": lambda x: np.clip(np.round(x), -1, 1),
    "mostly tied": lambda x: np.maximum(x, 1),
    "chains apart": lambda x: x + np.arange(len(x))[:, None, None],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("count", "draws", "rho"), [(4, 300, 0.8), (2, 101, -0.5), (3, 24, 0.0)])
def test_figures_equal_those_of_arviz(shape, count, draws, rho):
    x = np.moveaxis(SHAPES[shape](chains(4, count=count, draws=draws, rho=rho)), 2, 0)
    for ours, one in zip(mixing.figures(x, len(x)), x, strict=True):
        theirs = {
            "rhat": arviz.rhat(one, method="rank"),
            "ess_bulk": arviz.ess(one, method="bulk"),
            "ess_tail": arviz.ess(one, method="tail", prob=(0.05, 0.95)),
            "ess_mean": arviz.ess(one, method="mean"),
        }
        np.testing.assert_allclose([ours[key] for key in theirs], list(theirs.values()), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_figures_do_not_depend_on_the_unit(unit):
    x = np.moveaxis(chains(draws=200, rho=0.5), 2, 0)
    np.testing.assert_allclose(
        mixing.figures(unit * x, 3).tolist(), mixing.figures(x, 3).tolist(), rtol=1e-4
    )


def test_the_rhat_limit_widens_with_the_unknowns_and_narrows_with_the_ess():
    ess = np.array([100.0, 2000.0, 1e5])
    few, many = (mixing.rhat_limit(ess, 8, 500, unknowns) for unknowns in (1, 20_000))
    assert few[0] == many[0] == 1.05
    assert 1.01 <= few[1] < many[1] < 1.02
    assert few[2] == many[2] == 1.01
