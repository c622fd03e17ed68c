import numpy as np
import pytest
from scipy import stats

from splitmc.linalg.normals import fill_normal


@pytest.fixture(scope="module")
def numbers():
    return fill_normal(np.random.default_rng(0), np.empty(10**7))


def fit(numbers):
    """The p-value of a histogram whose bins reach into the tails beyond the ziggurat's base."""
    inner = np.histogram(numbers, bins=180, range=(-4.5, 4.5))
    counts = np.r_[(numbers < -4.5).sum(), inner[0], (numbers > 4.5).sum()]
    expected = len(numbers) * np.diff(np.r_[0, stats.norm.cdf(inner[1]), 1])
    return stats.chisquare(counts, expected).pvalue


def test_the_distribution_is_normal(numbers):
    assert fit(numbers) > 0.001
    assert abs(numbers.var() - 1) < 4 * np.sqrt(2 / len(numbers))
    assert fit(1.005 * numbers) < 1e-6
    assert fit(numbers.clip(-4.04, 4.04)) < 1e-6


def test_neighbours_and_streams_are_uncorrelated(numbers):
    first = numbers[: 10**6]
    for second in (numbers[1 : 10**6 + 1], fill_normal(np.random.default_rng(1), np.empty(10**6))):
        assert abs(first @ second) < 4e3
        assert abs((first**2 - 1) @ (second**2 - 1)) < 8e3


def test_an_array_that_would_be_filled_in_a_copy_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        fill_normal(np.random.default_rng(0), np.empty((3, 4)).T)
