"""The side of `cuqipy_gibbs.py` that runs in CUQIpy's environment, and so without splitmc."""

import sys
import time
from pathlib import Path

import cuqi
import numpy as np
from cuqi import distribution, sampler

WARMUP, DRAWS = 200, 5000


def run(model, data, sparse, inner):
    """Draws of x, the noise level and the prior's scale as rows, and their seconds."""
    np.random.seed(1)  # noqa: NPY002 - CUQIpy draws from the global state
    d, s = distribution.Gamma(1, 1e-4, name="d"), distribution.Gamma(1, 1e-4, name="s")
    zero = np.zeros(model.domain_dim)
    if sparse:
        x = distribution.LMRF(zero, lambda d: 1 / d, name="x")
    else:
        x = distribution.GMRF(zero, lambda d: d, name="x")
    y = distribution.Gaussian(model(x), lambda s: 1 / s, name="y")
    scale = sampler.ConjugateApprox() if sparse else sampler.Conjugate()
    start = time.perf_counter()
    chain = sampler.HybridGibbs(
        distribution.JointDistribution(d, s, x, y)(y=data),
        {"x": inner, "d": scale, "s": sampler.Conjugate()},
    )
    chain.warmup(WARMUP).sample(DRAWS)
    seconds, found = time.perf_counter() - start, chain.get_samples()
    x, s, d = (np.atleast_2d(found[name].samples)[:, -DRAWS:] for name in "xsd")
    return np.vstack([x, s**-0.5, d ** (-1.0 if sparse else -0.5)]).T, seconds


def main(path):
    np.random.seed(0)  # noqa: NPY002
    model, data, _ = cuqi.testproblem.Deconvolution1D(phantom="square").get_components()
    runs = {"version": cuqi.__version__, "A": model.get_matrix().toarray(), "b": np.asarray(data)}
    for name, sparse, inner in (
        ("LinearRTO, 15 iterations", False, sampler.LinearRTO(maxit=15)),
        ("LinearRTO, converged", False, sampler.LinearRTO(maxit=1000, tol=1e-8)),
        ("UGLA, 50 iterations", True, sampler.UGLA()),
        ("UGLA, converged", True, sampler.UGLA(maxit=1000, tol=1e-8)),
    ):
        runs[f"draws {name}"], runs[f"seconds {name}"] = run(model, data, sparse, inner)
    np.savez(path, **runs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
