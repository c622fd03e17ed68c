"""`splitmc linear` and the two tomography examples, as a user runs them."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from click.testing import CliRunner
from montecarlo import worst_moment_error

import splitmc as sm
from splitmc.cli.main import main
from splitmc.models.matrix_files import read_problem

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((4, 6)), RNG.standard_normal(4)
L = np.vstack([np.eye(6), np.diff(np.eye(6), axis=0)])
USUAL = {"matrix": "A.npy", "data": "b.csv", "noise_std": "0.5"}


def posterior(prior_precision, prior_mean=0.0):
    covariance = np.linalg.inv(A.T @ A / 0.25 + prior_precision)
    pull = A.T @ B / 0.25 + prior_precision @ np.full(6, prior_mean)
    return covariance @ pull, np.diag(covariance)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("At.npy", A.T)
    np.savetxt("A.txt", A)
    np.savetxt("b.csv", B, header="travel time", comments="")
    sp.save_npz("A.npz", sp.csr_array(A))
    scipy.io.mmwrite("A.mtx", sp.coo_array(A))
    scipy.io.savemat("all.mat", {"A": sp.csc_array(A), "b": B, "L": L, "sigma": 0.5})
    np.savez(
        "more.npz",
        std=np.full(4, 0.5),
        cov=np.eye(4) / 4,
        precision=L.T @ L,
        covariance=np.linalg.inv(L.T @ L),
        mean=np.full(6, 2.0),
        singular=np.ones((6, 6)),
        flat=np.ones((4, 4)),
        infinite=np.full(4, np.inf),
        complex=1j * A,
    )


def splitmc(*words):
    return CliRunner().invoke(main, [*words, "--quiet", "--seed", "1", "--workers", "1"])


def flags(sources):
    given = [(name, value) for name, value in sources.items() if value]
    return [
        word for name, value in given for word in (f"--{name.replace('_', '-')}", *value.split())
    ]


@pytest.mark.parametrize(
    "change",
    [
        *({"matrix": name} for name in ("A.npy", "At.npy", "A.txt", "A.npz", "A.mtx")),
        {"matrix": "all.mat", "data": "all.mat", "noise_std": "all.mat:sigma"},
        {"noise_std": "more.npz:std"},
        {"noise_std": None, "noise_cov": "more.npz:cov"},
        {"prior_whitener": None, "prior_precision": "more.npz:precision"},
        {"prior_whitener": None, "prior_covariance": "more.npz:covariance"},
        {"prior_mean": "more.npz:mean"},
    ],
    ids=str,
)
def test_every_form_of_the_files_gives_one_posterior(change):
    sources = USUAL | {"prior_whitener": "all.mat", "prior_mean": "2"} | change
    problem = read_problem({name: value for name, value in sources.items() if value}, None, "C")
    sampler, (mean, variance) = sm.GaussianSampler(problem), posterior(L.T @ L, 2.0)
    np.testing.assert_allclose([sampler.mean, sampler.std**2], [mean, variance])
    assert bool(problem.layout.notes) == (sources["matrix"] == "At.npy")


def test_the_command_writes_the_posterior_and_its_page(tmp_path):
    more = {"prior_std": "2", "prior_mean": "-1", "shape": "2 3", "order": "F", "method": "lanczos"}
    result = splitmc("linear", *flags(USUAL | more), "--draws", "4000")
    assert result.exit_code == 0, result.output
    assert "lanczos" in result.output
    run = sm.load("run.nc")
    draws = run.posterior["x"].values
    assert worst_moment_error(draws, *posterior(np.eye(6) / 4, -1.0)) < 4.5
    assert worst_moment_error(draws, *posterior(np.eye(6))) > 10
    assert run.constant_data["grid_index"].values.tolist() == [[0, 2, 4], [1, 3, 5]]
    assert "Posterior mean" in (tmp_path / "run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "statistics"),
    [
        (
            {"noise_std": "unknown", "prior_std": "unknown"},
            {"noise_std": "unknown", "prior": sm.GaussianPrior(std="unknown")},
        ),
        (
            {"noise_scale": "unknown", "prior_whitener": "all.mat", "prior_std": "unknown"},
            {"noise_scale": "unknown", "prior": sm.GaussianPrior(whitener=L, scale="unknown")},
        ),
        (
            {"noise_std": "unknown", "noise_groups": "groups.txt", "noise_df": "4"},
            {"noise_std": "unknown", "noise_groups": [7, 3, 3, 7], "noise_df": 4},
        ),
        ({"prior_sparse": "all.mat:L"}, {"prior": sm.SparsePrior(L)}),
        (
            {"prior_points": "points.txt", "prior_std": "2", "prior_mean": "1"},
            {"prior": sm.MaternPrior(np.arange(6), 2.0, mean=1.0)},
        ),
    ],
    ids=lambda value: " ".join(value),
)
def test_the_flags_of_scales_give_the_draws_of_python(change, statistics, tmp_path):
    np.savetxt("groups.txt", [7, 3, 3, 7])
    np.savetxt("points.txt", np.arange(6))
    result = splitmc(
        "linear", *flags(USUAL | change), *["--draws", "20", "--warmup", "9", "--chains", "2"]
    )
    assert result.exit_code == 0, result.output
    problem = sm.LinearProblem(A, B, **{"noise_std": 0.5} | statistics)
    short = {"draws": 20, "warmup": 9, "chains": 2, "rng": 1, "workers": 1, "check": False}
    found, expected = sm.load("run.nc").posterior, sm.sample(problem, **short).posterior
    assert len(found.data_vars) == len(expected.data_vars) > 1
    for name in expected.data_vars:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-5)
    assert "Scales" in (tmp_path / "run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"matrix": "B.npy"}, ["B.npy", "does not exist"]),
        ({"matrix": "more.npz"}, ["more.npz", "several arrays"]),
        ({"matrix": "more.npz:complex"}, ["more.npz", "complex"]),
        ({"matrix": "all.mat:L"}, ["all.mat:L", "11 x 6", "4 data in b.csv"]),
        ({"data": "A.txt"}, ["A.txt", "one row or one column"]),
        ({"data": "more.npz:infinite"}, ["more.npz", "infinite"]),
        ({"noise_std": None}, ["--noise-std or --noise-cov"]),
        ({"noise_std": "0"}, ["--noise-std", "positive"]),
        ({"noise_std": "nan"}, ["--noise-std", "NaN"]),
        ({"noise_std": "0,5"}, ["decimal point: 0.5"]),
        ({"noise_std": "more.npz:mean"}, ["more.npz:mean", "6 entries where 4"]),
        ({"noise_cov": "more.npz:cov"}, ["only one of"]),
        ({"noise_std": None, "noise_cov": "more.npz:flat"}, ["more.npz:flat", "not positive"]),
        ({"noise_std": "unkown"}, ["Did you mean 'unknown'"]),
        ({"prior_mean": "unknown"}, ["cannot be inferred"]),
        ({"prior_std": "1", "prior_whitener": "all.mat"}, ["only one of"]),
        ({"prior_whitener": "more.npz:cov"}, ["more.npz:cov", "6 unknowns"]),
        ({"prior_whitener": "A.npy"}, ["A.npy (--prior-whitener)", "full column rank"]),
        ({"prior_covariance": "more.npz:singular"}, ["more.npz:singular", "not positive"]),
        ({"shape": "2 4"}, ["8 pixels", "6 unknowns"]),
        ({"noise_groups": "more.npz:std"}, ["--noise-groups needs"]),
        ({"noise_std": "unknown", "noise_scale": "unknown"}, ["only one of them"]),
        ({"correlation_length": "1"}, ["--prior-points"]),
        ({"prior_points": "more.npz:cov"}, ["more.npz:cov", "6 unknowns"]),
        ({"noise_df": "4", "sampler": "exact"}, ["Student's t", "gibbs"]),
        ({"tolerance": "nan"}, ["tolerance"]),
    ],
    ids=str,
)
def test_bad_input_is_named_before_sampling(change, words, tmp_path):
    before = set(tmp_path.iterdir())
    result = splitmc("linear", *flags(USUAL | change))
    assert result.exit_code == 2, result.output
    assert [word for word in words if word not in result.output] == []
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("example", "size"),
    [("fanbeam --views 6 --rays 30 --unknowns 300", 300), ("borehole --shape 40 20", 800)],
)
def test_the_examples(example, size, tmp_path):
    result = splitmc("example", *example.split(), "--draws", "200")
    assert result.exit_code == 0, result.output
    run = sm.load("run.nc")
    assert run.posterior["x"].shape == (1, 200, size)
    assert np.corrcoef(run.summary["x_mean"], run.constant_data["true_x"])[0, 1] > 0.7
    assert "Truth" in (tmp_path / "run.html").read_text("utf-8")
