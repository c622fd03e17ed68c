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
    A, b = np.full((200, 1), 500), RNG.normal(500, 50, 200)
    (text,) = warnings_of(A, b, noise_std=stats.halfnorm())
    assert "pull noise_std above" in text


@pytest.mark.parametrize(("std", "offset"), [(1.0, 0), (1.0, 500), ("unknown", 0), (30.0, 500)])
def test_a_noise_level_that_hides_a_narrow_prior_is_named(std, offset):
    A = np.column_stack([np.random.default_rng(1).standard_normal((20, 3)), np.ones(20)])
    b = A @ [10, 20, 30, offset] + np.random.default_rng(2).standard_normal(20)
    prior = sm.GaussianPrior([0, 0, 0, offset], std=std)
    found = warnings_of(A, b, noise_std="unknown", prior=prior)
    assert ["nearly all noise" in text for text in found] == [True] * (std == 1.0)


def test_the_mean_of_noisy_data_is_a_signal():
    assert warnings_of(np.ones((50, 1)), RNG.normal(1, 0.3, 50), noise_std="unknown") == []


def test_a_short_linear_chain_is_not_sent_to_a_sampler_of_groups():
    problem = sm.LinearProblem(np.eye(3), np.ones(3), noise_std=1.0, noise_df=4)
    run = sm.sample(problem, draws=20, warmup=5, rng=1, workers=1, check=False, progress=False)
    text = " ".join(sm.diagnose(run).failures)
    assert "Draw more" in text
    assert "collapsed" not in text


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
    pairs, scale = Figure().subplots(2)
    assert plots.plot_pairs(named, ["slope", "offsets"], ax=pairs) is pairs
    assert [panel.has_data() for panel in pairs.child_axes] == [True] * 6
    assert plots.plot_scale(named, "noise_std", 1, ax=scale) is scale
    assert [text.get_text() for text in scale.get_legend().texts] == ["Posterior", "Prior"]
    with pytest.raises(sm.InputError, match="has noise_std"):
        plots.plot_scale(named, "slope", ax=Figure().add_subplot())
