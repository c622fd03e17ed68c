"""Large problems with unknown scales: the borehole, and the deblurring of an image."""

import numpy as np
import scipy.sparse as sp
from common import best_time, cell, judged, timed
from linear_cases import compile_loops, noise_std, touch_memory, whitener

import splitmc as sm
from splitmc.models import tomography


def borehole():
    compile_loops()
    example = tomography.borehole_example()
    A, b, L, mean = example.A, example.b, whitener(example), example.prior.mean

    def statistics(noise, scale):
        return {"noise_std": noise, "prior": sm.GaussianPrior(mean, whitener=L, scale=scale)}

    def draws(*scales):
        problem = sm.LinearProblem(A, b, **statistics(*scales))
        return sm.sample(problem, draws=10_000, rng=1, progress=False)

    case = "Borehole, 10,000 draws by `sample`"
    touch_memory(2 * 10_000 * A.shape[1])
    known = best_time(lambda: draws(noise_std(example), 1.0))
    unknown = best_time(lambda: draws("unknown", "unknown"))
    yield case, "exact, both scales known", known, ""
    yield case, "exact, both unknown", unknown, f"{unknown / known:.2f} × that"

    exact = draws("unknown", "unknown").posterior
    names = "x", "noise_std", "prior_scale"
    moments = {
        name: (exact[name].values.mean((0, 1)), exact[name].values.std((0, 1))) for name in names
    }
    del exact
    for derivative in ({"jacobian": lambda x: A}, {"vjp": lambda x, v: A.T @ v}, {}):
        built, problem = timed(
            sm.NonlinearProblem,
            lambda x: A @ x,
            b,
            **derivative,
            **statistics("unknown", "unknown"),
        )
        seconds, run, verdict = judged(problem, rng=1)
        off = max(
            np.abs((run.posterior[name].values.mean((0, 1)) - centre) / std).max()
            for name, (centre, std) in moments.items()
        )
        method = f"hmc, with {next(iter(derivative), 'no derivative')}"
        result = f"{described(verdict)}; means within {off:.2f} std of the exact"
        yield "Borehole as a `NonlinearProblem`, both unknown", method, built + seconds, result
        del run


def blurred_image(width, noise, side=64):
    """A disc and two bars, under a Gaussian blur of `width` pixels."""
    row, column = np.indices((side, side)) / side
    truth = 1.0 * (np.hypot(row - 0.35, column - 0.35) < 0.2)
    truth += 0.6 * ((np.abs(row - 0.75) < 0.08) & (np.abs(column - 0.5) < 0.35))
    truth += 0.8 * ((np.abs(row - 0.35) < 0.25) & (np.abs(column - 0.8) < 0.05))
    blur = np.exp(-((np.subtract.outer(*[np.arange(side)] * 2) / width) ** 2) / 2)
    blur = sp.csr_array(np.where(blur > 1e-3, blur, 0) / (width * np.sqrt(2 * np.pi)))
    A = sp.kron(blur, blur, format="csr")
    b = A @ truth.ravel() + noise * np.random.default_rng(0).standard_normal(side**2)
    step, same = (
        sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1),
        sp.eye_array(side),
    )
    edges = sp.vstack([sp.kron(step, same), sp.kron(same, step)])
    prior = sm.SparsePrior(edges, mean=np.zeros((side, side)))
    return sm.LinearProblem(A, b.reshape(side, side), noise_std="unknown", prior=prior)


def deblurring():
    for width, noise in ((1, 0.02), (2, 0.01), (3, 0.01), (2, 0.001)):
        built, problem = timed(blurred_image, width, noise)
        seconds, run, verdict = judged(problem, rng=1)
        found = float(run.posterior["noise_std"].mean())
        case = f"64 × 64 pixels, a blur of {width}, noise {noise}"
        yield (
            case,
            "gibbs, `SparsePrior`",
            built + seconds,
            f"{described(verdict)}; noise {cell(found)}",
        )


def described(verdict):
    word = "converged" if verdict.converged else "NOT CONVERGED"
    return f"{word}, worst ESS {verdict.min_ess_bulk:,.0f}"
