import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import splitmc as sm
from splitmc import plots
from splitmc.reporting import summary_text

RNG = np.random.default_rng(0)


def warnings_of(A, b, **statistics):
    run = sm.sample(sm.LinearProblem(A, b, **statistics), rng=1, progress=False)
    return [text for text in sm.diagnose(run).warnings if text.startswith("The data")]


def test_scales_that_the_data_determine_get_no_remark():
    A = RNG.standard_normal((60, 20))
    b = A @ RNG.standard_normal(20) + 1e-5 * RNG.standard_normal(60)
    assert warnings_of(A, b, noise_std="unknown", prior=sm.GaussianPrior(std="unknown")) == []


def test_a_noise_that_the_prior_could_absorb_has_only_an_upper_limit():
    (text,) = warnings_of(np.eye(30), RNG.standard_normal(30), noise_std="unknown")
    assert "noise_std undetermined, but for an upper limit" in text


def test_a_scale_that_the_data_do_not_see_is_undetermined():
    prior = sm.GaussianPrior(std=stats.lognorm(0.5))
    (text,) = warnings_of(1e-4 * np.eye(30), RNG.standard_normal(30), noise_std=1.0, prior=prior)
    assert "prior_scale undetermined: its posterior is much like its prior" in text


def test_a_prior_in_the_wrong_unit_is_named():
    (text,) = warnings_of(np.ones((200, 1)), RNG.normal(0, 50, 200), noise_std=stats.halfnorm())
    assert "pull noise_std above" in text


@pytest.fixture(scope="module")
def named():
    t = np.linspace(0, 1, 30)
    prior = {"slope": stats.uniform(0, 5), "offsets": stats.norm(np.zeros(2))}
    problem = sm.NonlinearProblem(
        lambda slope, offsets: slope * t + offsets[np.arange(30) % 2],
        2 * t + 0.1 * RNG.standard_normal(30),
        noise_std="unknown",
        noise_groups=np.where(t < 0.5, "<b>early", "$late$"),
        prior=prior,
    )
    return sm.sample(problem, draws=100, rng=1, workers=1, check=False, progress=False)


def test_the_page_and_the_summary_name_parameters_and_scales(named, tmp_path):
    page = sm.report(named, tmp_path / "run.html").read_text("utf-8")
    for words in ("Pairs of parameters", "offsets[1]", "noise_std[&lt;b&gt;early]", "Scales"):
        assert words in page
    assert "could not be drawn" not in page
    assert "<b>early" not in page
    text = summary_text(named, sm.diagnose(named))
    assert all(name in text for name in ("slope", "offsets[0]", "noise_std[$late$]"))


def test_the_figures_show_what_is_asked_for(named):
    pairs = plots.plot_pairs(named, ["slope", "offsets"], ax=Figure().add_subplot())
    assert len(pairs.child_axes) == 6
    scale = plots.plot_scale(named, "noise_std", 1, ax=Figure().add_subplot())
    assert [text.get_text() for text in scale.get_legend().texts] == ["Posterior", "Prior"]
    with pytest.raises(sm.InputError, match="has noise_std"):
        plots.plot_scale(named, "slope", ax=Figure().add_subplot())
