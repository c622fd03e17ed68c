import json
import time
import warnings

import arviz
import numpy as np
import pytest
import toys
from montecarlo import worst_moment_error
from toys import assert_same_run, sample

import splitmc as sm
from splitmc.samplers.gaussian.exact import Exact
from splitmc.samplers.nonlinear.pcn import Pcn


def closed_form():
    covariance = np.linalg.inv(np.eye(3) + toys.A.T @ toys.A / 0.25)
    return covariance @ (toys.PRIOR_MEAN + toys.A.T @ toys.B / 0.25), np.diag(covariance)


def test_blocks_of_independent_draws_have_the_posteriors_moments():
    x = sample(toys.linear(), draws=8000).posterior["x"].values
    mean, variance = closed_form()
    assert worst_moment_error(x, mean, variance) < 4
    assert worst_moment_error(x, mean, 1.2 * variance) > 4
    assert len(np.unique(x)) == x.size  # No block and no chain repeats another's stream.


def test_defaults_depend_on_the_kind_of_draws():
    independent = sm.sample(toys.linear(), progress=False)
    assert independent.posterior["x"].shape == (1, 1000, 3)
    chains = sm.sample(toys.curved(), draws=5, warmup=0, workers=1, progress=False, check=False)
    assert chains.posterior["x"].shape == (4, 5, 3)
    assert chains.attrs["sampler"] == "mixture"
    assert len(np.unique(chains.posterior["x"][:, 0, 0])) == 4


def test_arviz_takes_the_result_as_its_own():
    assert len(arviz.summary(sample(toys.curved(), "pcn"))) == 3


def test_the_recorded_seed_repeats_a_run():
    for rng in (None, np.random.default_rng(3), np.random.SeedSequence(3), 2**70):
        run = sample(toys.linear(), rng=rng)
        assert_same_run(run, sample(toys.linear(), rng=int(run.attrs["seed"])))
    other = sample(toys.linear(), rng=2)
    assert not np.array_equal(other.posterior["x"], sample(toys.linear()).posterior["x"])


def test_init_is_one_point_or_a_row_for_each_chain():
    starts = np.array([[1.0, 2.0, 3.0], [-1.0, 0.0, 1.0]])
    for init, expected in ((starts, starts), (starts[0], starts[[0, 0]])):
        run = sample(toys.curved(), "pcn", init=init, warmup=0, draws=1, step=1e-9)
        np.testing.assert_allclose(run.posterior["x"][:, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "nuts"}, "hmc, pcn"),
        ({"draws": 0}, "draws"),
        ({"draws": 2.5}, "draws"),
        ({"warmup": -1}, "warmup"),
        ({"chains": True}, "chains"),
        ({"workers": 0}, "workers"),
        ({"thin": 0}, "thin"),
        ({"rng": -1}, "rng"),
        ({"rng": "a"}, "rng"),
        ({"max_time": float("nan")}, "max_time"),
        ({"until_ess": 0}, "until_ess"),
        ({"executor": 3}, "executor"),
        ({"seed": 1}, "The seed is rng"),
        ({"init": [1.0, 2.0]}, "init"),
        ({"init": [1.0, 2.0, np.nan]}, "init"),
        ({"resume": True, "force": True}, "no force"),
    ],
)
def test_bad_arguments_are_refused_and_leave_nothing(options, words, tmp_path):
    with pytest.raises(sm.InputError, match=words):
        sample(toys.curved(), out=tmp_path / "run.nc", **options)
    assert not list(tmp_path.iterdir())


def test_only_a_problem_is_sampled():
    with pytest.raises(sm.InputError, match="not a ndarray"):
        sm.sample(toys.A)


def test_a_failed_verdict_warns_unless_check_is_off():
    with pytest.warns(sm.ConvergenceWarning, match="has not converged"):
        sample(toys.curved(), "pcn", check=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sm.ConvergenceWarning)
        sample(toys.curved(), "pcn", check=False)
        sample(toys.linear(), check=True)


def test_a_solvers_warning_reaches_the_user_and_the_result(monkeypatch):
    block = Exact.block

    def doubtful(self, rng, size):
        warnings.warn("The solver gave up.", sm.ConvergenceWarning, stacklevel=1)
        return block(self, rng, size)

    monkeypatch.setattr(Exact, "block", doubtful)
    with pytest.warns(sm.ConvergenceWarning, match="gave up") as caught:
        run = sample(toys.linear(), workers=2)
    assert len(caught) == 1
    assert json.loads(run.attrs["solver_warnings"]) == ["The solver gave up."]


def test_progress_goes_to_standard_error(capsys):
    sample(toys.curved(), "pcn", progress=True)
    captured = capsys.readouterr()
    assert "180/180" in captured.err
    assert not captured.out


def test_until_ess_goes_on_until_the_verdict_passes(tmp_path):
    options = {"draws": 20, "until_ess": 300, "max_time": None}
    run = sample(toys.curved(), "pcn", **options)
    verdict = sm.diagnose(run, min_ess=300)
    assert verdict.converged
    assert verdict.max_rhat <= 1.02
    assert 20 < verdict.draws < 2000

    broken = toys.curved(visit=toys.failing_at(250, KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        sample(broken, "pcn", out=tmp_path / "run.nc", **options)
    assert_same_run(run, sample(toys.curved(), out=tmp_path / "run.nc", resume=True, draws=None))


def test_until_ess_gives_up_on_chains_that_cannot_move():
    def forward(x):
        return toys.B if np.abs(x).max() < 1e-3 else np.full(2, np.nan)

    problem = sm.NonlinearProblem(forward, toys.B, lambda x: toys.A, noise_std=0.5, size=3)
    with pytest.warns(sm.ConvergenceWarning, match="never moved"):
        sample(problem, "pcn", until_ess=100, step=1.0, init=np.zeros(3), check=True)


@pytest.fixture
def slow_model(monkeypatch):
    """A model that takes 10 ms of a simulated clock, and that clock."""
    now = [0.0]
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: now[0])
    return toys.curved(visit=lambda: now.__setitem__(0, now[0] + 0.01)), now


def test_max_time_cuts_the_warm_up_and_the_draws(slow_model):
    problem, now = slow_model
    run = sample(problem, "pcn", draws=10**9, warmup=10**6, chains=3, max_time=20)
    assert 19 < now[0] < 20.5
    warmed = json.loads(run.attrs["settings"])["warmup_by_chain"]
    assert 0.35 * 20 < 0.01 * sum(warmed) <= 0.41 * 20
    assert run.attrs["warmup"] == min(warmed) > 0.8 * max(warmed)
    x = run.posterior["x"].values
    assert (run.attrs["complete"], run.attrs["thin"], run.attrs["draws"]) == (1, 1, x.shape[1])
    assert 0.01 * 3 * x.shape[1] > 0.55 * 20
    np.testing.assert_allclose(run.summary["x_mean"], x.mean(axis=(0, 1)), atol=1e-12)


def test_one_slow_step_does_not_use_up_a_timed_warm_up(slow_model, monkeypatch):
    problem, now = slow_model
    step, pauses = Pcn.step, [2.0]

    def first_one_slow(*arguments):
        now[0] += pauses.pop() if pauses else 0
        return step(*arguments)

    monkeypatch.setattr(Pcn, "step", first_one_slow)
    run = sample(problem, "pcn", draws=10, warmup=10**6, chains=4, max_time=20)
    assert run.attrs["warmup"] > 50


def test_max_time_that_is_ample_changes_nothing(slow_model):
    assert_same_run(sample(slow_model[0], "pcn", max_time=1000), sample(toys.curved(), "pcn"))


@pytest.mark.parametrize("sampler", toys.PROBLEMS)
def test_the_shortest_time_still_gives_a_whole_result_that_can_be_extended(sampler, tmp_path):
    options, problem = {"sampler": sampler, "out": tmp_path / "run.nc"}, toys.PROBLEMS[sampler]()
    if sampler == "laplace":  # Its search must need more than one step.
        problem = sm.NonlinearProblem(np.exp, [20.0, 30.0], noise_std=0.1, size=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.ConvergenceWarning)
        run = sample(problem, draws=10**9, max_time=1e-6, **options)
        assert run.attrs["complete"]
        assert 4 <= run.posterior.sizes["draw"] <= 32
        if sampler == "laplace":
            with pytest.raises(sm.InputError, match="another approximation"):
                sample(problem, resume=True, **options)
            return
        longer = sample(problem, resume=True, **options)
    assert longer.posterior.sizes["draw"] == 60
    np.testing.assert_array_equal(longer.posterior["x"][:, :4], run.posterior["x"][:, :4])
