"""Linear problems whose posterior is known in every singular direction."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator

import splitmc as sm


def dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def matrix_free(A):
    """An operator that takes one vector at a time, and gives no sight of its matrix."""
    return LinearOperator(A.shape, matvec=lambda v: A @ v, rmatvec=lambda u: A.T @ u, dtype=float)


def positive_definite(size, storage, rng):
    """A well-conditioned symmetric matrix. A Kronecker one needs a size that is a multiple of 2."""
    if storage == "kronecker":
        factors = positive_definite(2, "dense", rng), positive_definite(size // 2, "banded", rng)
        return sm.Kronecker(*factors)
    if storage == "dense":
        scale = rng.uniform(0.5, 2, size)
        return toeplitz(0.7 ** np.arange(size)) * np.outer(scale, scale)
    off = rng.uniform(-1, 0, size - 1)
    matrix = sp.diags_array([off, rng.uniform(2.1, 3, size), off], offsets=[-1, 0, 1]).tocsr()
    order = rng.permutation(size) if storage == "sparse" else np.arange(size)
    return matrix[order][:, order]


def whitener(size, storage, tall, rng):
    """A well-conditioned whitener that is not symmetric."""
    if storage == "kronecker":
        return sm.Kronecker(
            whitener(2, "dense", tall, rng), whitener(size // 2, "banded", tall, rng)
        )
    square = sp.diags_array(rng.uniform(-2, -0.5, size)) @ positive_definite(size, storage, rng)
    if not tall:
        return square
    extra = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    return np.vstack([square, dense(extra)]) if storage == "dense" else sp.vstack([square, extra])


STORAGES = ["dense", "banded", "sparse", "kronecker"]
PRIORS = [("std", "")] + [
    (kind, storage)
    for kind in ("covariance", "precision", "square", "tall")
    for storage in STORAGES
]


def prior_and_covariance(kind, storage, size, rng):
    """The arguments of a prior, with a mean that is not zero, and its dense covariance."""
    if kind == "std":
        value = rng.uniform(0.5, 2, size)
        covariance = np.diag(value**2)
    elif kind in ("covariance", "precision"):
        value = positive_definite(size, storage, rng)
        covariance = dense(value) if kind == "covariance" else np.linalg.inv(dense(value))
    else:
        kind, value = "whitener", whitener(size, storage, kind == "tall", rng)
        covariance = np.linalg.inv(dense(value).T @ dense(value))
    return {"mean": rng.standard_normal(size), kind: value}, covariance


@dataclass
class Case:
    """A problem, and the map from x to coordinates in which its posterior is standard normal."""

    problem: sm.LinearProblem
    mean: np.ndarray
    std: np.ndarray
    standardiser: np.ndarray

    def standardised(self, x):
        return (x - self.mean) @ self.standardiser.T


def case(m, n, singular_values, prior=("std", ""), noise="std", wrap=np.asarray, seed=0):
    """A problem built from the singular values of its whitened matrix. The rest of them are 0."""
    rng = np.random.default_rng(seed)
    arguments, covariance = prior_and_covariance(*prior, n, rng)
    if noise == "std":
        noise_std = rng.uniform(0.5, 2, m)
        noise_argument, noise_root = {"noise_std": noise_std}, np.diag(noise_std)
    else:
        noise_argument = {"noise_cov": positive_definite(m, noise, rng)}
        noise_root = np.linalg.cholesky(dense(noise_argument["noise_cov"]))
    root = np.linalg.cholesky(covariance)
    U, V = (np.linalg.qr(rng.standard_normal((size, size)))[0] for size in (m, n))
    rank = len(singular_values)
    s = np.append(singular_values, np.zeros(n - rank))
    to_singular = V.T @ np.linalg.inv(root)
    A = noise_root @ U[:, :rank] @ (s[:rank, None] * to_singular[:rank])
    data = rng.standard_normal(m)
    data[:rank] += s[:rank] * rng.standard_normal(rank)
    b = A @ arguments["mean"] + noise_root @ U @ data
    mean = arguments["mean"] + root @ V[:, :rank] @ (data[:rank] * (s / (1 + s**2))[:rank])
    problem = sm.LinearProblem(wrap(A), b, **noise_argument, prior=sm.GaussianPrior(**arguments))
    std = np.linalg.norm(root @ V / np.hypot(1, s), axis=1)
    return Case(problem, mean, std, np.hypot(1, s)[:, None] * to_singular)


def covariance_error(white):
    """The largest error of a mean, variance or covariance of white draws, in standard errors."""
    size, n = white.shape
    second = (white.T @ white / size - np.eye(n)) / np.sqrt(1 + np.eye(n))
    return max(np.abs(white.mean(axis=0)).max(), np.abs(second).max()) * np.sqrt(size)
