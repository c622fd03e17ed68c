"""The fit of the errors of a series."""

import numpy as np
import pytest
from linear_series import GAINS, LENGTH, SHAPES, TABLES, A, M, fields, simulated, spectrum
from scipy.optimize import minimize

from splitmc.problems.series import variances
from splitmc.problems.series.modes import modes_of
from splitmc.problems.series.variances import fit_variances


def fit_of(changes, shapes=SHAPES, optional=("gains", "wall")):
    length, modes = TABLES["correlation_length"], modes_of(changes)
    return fit_variances(A, spectrum, length, shapes, optional, 0.0, modes)


def test_an_error_that_is_there_is_found_and_one_that_is_not_is_dropped():
    rng = np.random.default_rng(12)
    fits = [fit_of(simulated(rng, sizes=(1.0,) * 4, gains=2.0)[1]) for _ in range(10)]
    assert all(fit.sizes.keys() == {"white", "gains"} for fit in fits)
    assert np.median([fit.sizes["gains"] for fit in fits]) == pytest.approx(2.0, rel=0.3)
    assert np.median([fit.length for fit in fits]) == pytest.approx(LENGTH, rel=0.3)
    assert fit_of(simulated(rng, sizes=(1.0,) * 4)[1]).sizes.keys() == {"white"}


def test_the_only_error_may_be_dropped():
    rng = np.random.default_rng(13)
    changes = rng.standard_normal((60, 2)) @ fields(rng, 2) @ A.T + rng.standard_normal((60, M))
    assert not fit_of(changes, {"gains": GAINS}).sizes


@pytest.mark.parametrize("size", [1.0, 0.03, 0.0])
def test_the_gradient_of_the_fit_matches_differences(size, monkeypatch):
    misfits = []

    def watched(misfit, start, **options):
        misfits.append((misfit, start))
        return minimize(misfit, start, **options)

    monkeypatch.setattr(variances, "minimize", watched)
    fit_of(size * simulated(np.random.default_rng(14), sizes=(1.0, 0.6), gains=1.0)[1], optional=())
    ((misfit, start),) = misfits
    p = start + np.array([0.4, -0.5, 0.8, 0.3])
    expected = [(misfit(p + step)[0] - misfit(p - step)[0]) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert misfit(p)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)
