"""The side of `cuqipy_speed.py` that runs in CUQIpy's environment, and so without splitmc."""

import sys
import time
from pathlib import Path

import cuqi
import numpy as np
import scipy.sparse as sp

DRAWS = 8
LIMITS = (10, 50, 60, 70, 80, 100, 130)


def run(model, data, noise_std, prior, **options):
    """The draws after a first one, and the seconds that each takes."""
    likelihood = cuqi.distribution.Gaussian(model(prior), sqrtcov=noise_std, name="y")
    target = cuqi.distribution.JointDistribution(prior, likelihood)(y=data)
    np.random.seed(1)  # noqa: NPY002 - CUQIpy draws from the global state
    sampler = cuqi.sampler.LinearRTO(target, **options)
    sampler.sample(1)
    start = time.perf_counter()
    sampler.sample(DRAWS)
    return sampler.get_samples().samples.T[1:], (time.perf_counter() - start) / DRAWS


def main(folder):
    A, stored = sp.csr_matrix(sp.load_npz(folder / "A.npz")), np.load(folder / "problem.npz")
    b, mean, noise_std = stored["b"], stored["mean"], float(stored["noise_std"])
    (m, n), At = A.shape, A.T.tocsr()
    runs = {"version": cuqi.__version__, "limits": LIMITS}

    # Stored by diagonals, since CUQIpy takes minutes to inspect any other sparse format.
    L = sp.kron(sp.csr_matrix(stored["down"]), sp.csr_matrix(stored["across"]), format="dia")
    prior = cuqi.distribution.Gaussian(mean, sqrtprec=L, name="x")
    runs["default"], runs["default_seconds"] = run(cuqi.model.LinearModel(A), b, noise_std, prior)

    # The whitened matrix in its factors, which is several times faster than stored.
    P, Q = np.linalg.inv(stored["down"]), np.linalg.inv(stored["across"])

    def color(z):
        return (P @ z.reshape(len(P), -1) @ Q.T).ravel()

    model = cuqi.model.LinearModel(
        lambda x: A @ color(x),
        lambda y: (P.T @ (At @ y).reshape(len(P), -1) @ Q).ravel(),
        range_geometry=m,
        domain_geometry=n,
    )
    prior = cuqi.distribution.Gaussian(np.zeros(n), 1.0, name="x")
    for name, limit in [*zip(map(str, LIMITS), LIMITS, strict=True), ("converged", 5000)]:
        z, runs[f"{name}_seconds"] = run(
            model, b - A @ mean, noise_std, prior, maxit=limit, tol=1e-8
        )
        runs[name] = np.array([mean + color(draw) for draw in z])
    np.savez(folder / "runs.npz", **runs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
