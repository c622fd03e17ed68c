"""Data in their own shapes, complex data, and masked ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import splitmc as sm

RNG = np.random.default_rng(0)
A = RNG.standard_normal((12, 6)) + 1j * RNG.standard_normal((12, 6))
B = RNG.standard_normal((3, 4)) + 1j * RNG.standard_normal((3, 4))
MASK = np.arange(12).reshape(3, 4) % 5 == 0
STD = np.linspace(0.2, 0.5, 4)
PRIOR = sm.GaussianPrior(np.full((2, 3), 0.4), std=1.5)


def expected(matrix, b, mask):
    kept = ~mask.ravel()
    weights = (1 / np.tile(STD, 3))[kept]
    rows, data = matrix[kept] * weights[:, None], b.ravel()[kept] * weights
    precision = (rows.conj().T @ rows).real + np.eye(6) / 1.5**2
    return np.linalg.solve(precision, (rows.conj().T @ data).real + 0.4 / 1.5**2).reshape(2, 3)


def operator(matrix):
    return LinearOperator(matrix.shape, matrix.dot, matrix.conj().T.dot, dtype=matrix.dtype)


KINDS = pytest.mark.parametrize(
    ("matrix", "b", "mask"),
    [(A.real, B.real, 0 * MASK > 0), (A.real, B.real, MASK), (A, B, 0 * MASK > 0), (A, B, MASK)],
    ids=["image", "masked", "complex", "both"],
)


def hidden(b, mask):
    return np.ma.array(np.where(mask, np.nan, b), mask=mask)


@KINDS
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, operator])
def test_a_linear_problem(matrix, b, mask, form):
    problem = sm.LinearProblem(form(matrix), hidden(b, mask), noise_std=STD, prior=PRIOR)
    sampler = sm.GaussianSampler(problem)
    np.testing.assert_allclose(sampler.mean, expected(matrix, b, mask))
    assert sampler.draw(5).shape == (5, 2, 3)
    np.testing.assert_allclose(problem.predict(np.ones((2, 3))), matrix.sum(axis=1).reshape(3, 4))


@KINDS
@pytest.mark.parametrize("derivative", ["none", "jacobian", "vjp"])
def test_a_nonlinear_problem(matrix, b, mask, derivative):
    tensor = matrix.reshape(3, 4, 2, 3)
    derivatives = {
        "none": {},
        "jacobian": {"jacobian": lambda x: tensor},
        "vjp": {"vjp": lambda x, v: np.tensordot(v, tensor.conj(), 2)},
    }
    problem = sm.NonlinearProblem(
        lambda x: np.tensordot(tensor, x, 2),
        hidden(b, mask),
        noise_std=STD,
        prior=PRIOR,
        **derivatives[derivative],
    )
    np.testing.assert_allclose(sm.find_map(problem).x, expected(matrix, b, mask), atol=1e-4)


@KINDS
def test_a_covariance_loses_the_same_rows(matrix, b, mask):
    cov = np.diag(np.tile(STD, 3) ** 2)
    problem = sm.LinearProblem(matrix, hidden(b, mask), noise_cov=cov, prior=PRIOR)
    np.testing.assert_allclose(sm.GaussianSampler(problem).mean, expected(matrix, b, mask))


@KINDS
def test_a_group_sparse_problem(matrix, b, mask):
    kept, groups = ~mask.ravel(), [0, 0, 1, 1, 2, 2]
    parts = [np.real, np.imag][: 1 + np.iscomplexobj(b)]
    plain = [np.concatenate([part(a[kept]) for part in parts]) for a in (matrix, b.ravel())]
    first, second = (
        sm.GroupSparseProblem(*pair, groups=groups, noise_std=0.3).signature()
        for pair in ((matrix, hidden(b, mask)), plain)
    )
    np.testing.assert_allclose(
        np.hstack([*map(np.ravel, first)]), np.hstack([*map(np.ravel, second)])
    )


def test_a_result_has_the_images_shape_and_tells_of_the_mask():
    problem = sm.LinearProblem(A.real, hidden(B.real, MASK), noise_std="unknown", prior=PRIOR)
    run = sm.sample(
        problem, "gibbs", draws=5, warmup=5, init=np.ones((2, 3)), workers=1, check=False
    )
    assert run.posterior["x"].shape == (4, 5, 2, 3)
    assert "not measured: 3" in run.attrs["notes"]


def test_a_masked_datum_needs_no_label():
    b, labels = np.ma.masked_invalid([1, np.nan, 2]), [7, np.nan, 3]
    problem = sm.LinearProblem(np.eye(3), b, noise_std="unknown", noise_groups=labels)
    assert problem.hierarchy.noise.labels.tolist() == [3, 7]


def test_groups_that_form_an_image_give_an_image(tmp_path):
    labels, options = np.arange(30).reshape(5, 6) // 3, {"draws": 8, "warmup": 5, "rng": 1}
    image, flat = (
        sm.sample(
            sm.GroupSparseProblem(np.eye(30), 5.0 * (labels == 4), groups=groups, noise_std=0.1),
            **options | {"workers": 1, "check": False},
        )
        for groups in (labels, labels.ravel())
    )
    np.testing.assert_array_equal(
        image.posterior["x"], flat.posterior["x"].values.reshape(4, 8, 5, 6)
    )
    assert "could not be drawn" not in sm.report(image, tmp_path / "a.html").read_text("utf-8")


ONES = np.ma.masked_equal([1.0, 2.0], 2.0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"b": np.ma.masked_all(2)}, "no data"),
        ({"b": [1.0, np.nan]}, "masked_invalid"),
        ({"b": [1j, 1]}, "x is real"),
        ({"A": np.ma.masked_equal(np.eye(2), 0)}, "A has masked entries"),
        ({"A": [ONES, ONES]}, "A has masked entries"),
        ({"noise_std": ONES}, "masked where b is not"),
        ({"noise_std": np.ones((2, 2))}, r"shape \(2, 2\)"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(sm.InputError, match=words):
        sm.LinearProblem(**{"A": np.eye(2), "b": np.ones(2), "noise_std": 1.0} | changes)


def test_a_masked_prior_mean_is_refused():
    with pytest.raises(sm.InputError, match="masked"):
        sm.GaussianPrior(ONES, std=1.0)
