"""Small group-sparse problems, their posteriors by quadrature, and a plain loop over a kernel."""

import numpy as np

import splitmc as sm


def small_problem(sizes=(2, 3), m=4, columns=None, seed=0, twins=False, **hyper):
    """Groups in shuffled order. With `twins`, the first two are nearly the same, and strong."""
    rng = np.random.default_rng(seed)
    blocks = [rng.standard_normal((m, size)) for size in sizes]
    shape = (sizes[0],) if columns is None else (sizes[0], columns)
    signal = blocks[0] @ rng.standard_normal(shape)
    if twins:
        blocks[1] = 1.5 * blocks[0] + 0.02 * rng.standard_normal(blocks[0].shape)
    order = rng.permutation(sum(sizes))
    noise_std = 0.05 if twins else 0.4
    return sm.GroupSparseProblem(
        np.hstack(blocks)[:, order],
        signal + noise_std * rng.standard_normal(signal.shape),
        groups=np.repeat(np.arange(len(sizes)), sizes)[order],
        noise_std=noise_std,
        **hyper,
    )


def quadrature(problem, points=56):
    """Mean and variance of log θ and of the flat x, side by side, from a grid over log θ."""
    A, B, group_of = problem.dictionary.matrix, problem.whitened, problem.dictionary.group_of
    axes = [np.linspace(np.log(scale) - 3.5, 10, points) for scale in problem.hyper_scale]
    u = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    variances = np.exp(u)[:, group_of]
    K = np.eye(len(A)) + (A * variances[:, None]) @ A.T
    inverse = np.linalg.inv(K)
    solved = inverse @ B
    log_density = -(B.shape[1] * np.linalg.slogdet(K)[1] + np.sum(B * solved, axis=(1, 2))) / 2
    log_density -= np.sum(problem.hyper_shape * u + problem.hyper_scale * np.exp(-u), axis=1)
    weights = np.exp(log_density - log_density.max())
    weights /= weights.sum()
    mean_x = variances[:, :, None] * (A.T @ solved)
    spread_x = variances - variances**2 * np.sum(A * (inverse @ A), axis=1)
    first = np.hstack([u, mean_x.reshape(len(u), -1)])
    second = np.hstack([u**2, (mean_x**2 + spread_x[:, :, None]).reshape(len(u), -1)])
    return weights @ first, weights @ second - (weights @ first) ** 2


def run_chain(kernel, draws, warmup=100, seed=0, start=None):
    """log θ and the flat x, side by side, as (draw, unknown)."""
    rng = np.random.default_rng(seed)
    state, rows = kernel.init(rng, start), []
    for step in range(warmup):
        state = kernel.step(state, rng, step / warmup)[0]
    for _ in range(draws):
        state = kernel.step(state, rng, None)[0]
        variables = kernel.variables(state, rng)
        rows.append(np.append(np.log(variables["theta"]), variables["x"]))
    return np.array(rows)
