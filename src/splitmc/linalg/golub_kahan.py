"""Damped least squares, min ‖Ax − b‖² + ‖x‖², by Golub–Kahan bidiagonalisation.

The columns of b are solved together: each has its own recurrence, and all share each product.
Errors are measured in the norm of AᵀA + I. Both residuals below bound that error from above.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import qr

from splitmc._types import Array
from splitmc.linalg.maps import Products

Product = Callable[[Array], Array]

BLOCK = 32


def solve_damped(
    A: Products, b: Array, n: int, *, tolerance: float, max_iterations: int, kept_vectors: int
) -> tuple[Array, float]:
    """The solutions (n, k) for b (m, k), and a bound on the error of the worst.

    For m < n this solves the adjoint equations (AAᵀ + I)z = b, with x = Aᵀz, and otherwise the
    normal equations (AᵀA + I)x = Aᵀb, so that the basis lies in the smaller space. The residual is
    then computed afresh, and the process restarts from it while that helps.

    Args:
        A: The (m, n) matrix.
        b: The right-hand sides.
        n: The number of unknowns.
        tolerance: The error to reach.
        max_iterations: The most steps to take in all.
        kept_vectors: The first run keeps at most this many vectors per column, and
            reorthogonalises against them. Any further run keeps none, and takes two passes.
    """
    adjoint = len(b) < n
    first, second = (A.adjoint, A.forward) if adjoint else (A.forward, A.adjoint)
    x, z = np.zeros((n, b.shape[1])), np.zeros(b.shape)
    residual = b if adjoint else A.adjoint(b)
    error = _norms(residual).max()
    while error > tolerance and max_iterations > 0:
        limit = min(max_iterations, kept_vectors or max_iterations)
        update, steps = _solve_shifted(
            first, second, residual, tolerance / 2, limit, keep=kept_vectors > 0
        )
        if adjoint:
            z += update
            x += A.adjoint(update)
            residual = b - A.forward(x) - z
        else:
            x += update
            residual = A.adjoint(b - A.forward(x)) - x
        previous, error = error, _norms(residual).max()
        if steps < limit and error > previous / 2:
            break
        max_iterations, kept_vectors = max_iterations - steps, 0
    return x, float(error)


def _solve_shifted(
    first: Product, second: Product, rhs: Array, tolerance: float, limit: int, keep: bool
) -> tuple[Array, int]:
    """Solve (F Fᵀ + I)z = rhs, where `first` is Fᵀ and `second` is F, and count the steps.

    With the lower bidiagonal C of the α and β, z = U ξ for (C Cᵀ + I)ξ = β₁e₁, and the residual's
    norm is β_{ℓ+1} α_ℓ |ξ_ℓ|. The tridiagonal system is eliminated as it grows.
    """
    basis: list[Array] = []
    rows = []
    # pivot = α² + rest, where rest ≥ 1 follows a recurrence that has no subtraction.
    rest, load = np.ones(rhs.shape[1]), _norms(rhs)
    for _, alpha, beta in _bidiagonalise(first, second, rhs, basis if keep else None):
        pivot = alpha**2 + rest
        ratio = alpha * beta / pivot
        rows.append((load / pivot, ratio))
        rest, load = 1 + beta**2 * rest / pivot, -ratio * load
        if np.abs(load).max() <= tolerance or len(rows) == limit:
            break
    weights = [np.zeros_like(load)]
    for solved, ratio in reversed(rows):
        weights.append(solved - ratio * weights[-1])
    vectors = basis if keep else (u for u, _, _ in _bidiagonalise(first, second, rhs, None))
    z = np.zeros(rhs.shape)
    for weight, u in zip(weights[:0:-1], vectors, strict=False):
        z += weight * u
    return z, len(rows)


def _bidiagonalise(
    first: Product, second: Product, start: Array, basis: list[Array] | None
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield (u_j, α_j, β_{j+1}) for α_j v_j = Fᵀu_j − β_j v_{j−1}, β_{j+1}u_{j+1} = Fv_j − α_j u_j.

    A `basis` collects the u, and each new one is reorthogonalised against it.
    """
    u = start.copy()
    _normalise(u)
    v = first(u)
    while True:
        alpha = _normalise(v)
        following = second(v)
        following -= alpha * u
        if basis is not None:
            basis.append(u)
            for earlier in basis:
                following -= np.einsum("ij,ij->j", earlier, following) * earlier
        beta = _normalise(following)
        yield u, alpha, beta
        u = following
        v *= -beta
        v += first(u)


def dominant_part(
    A: Products, shape: tuple[int, int], max_rank: int, enough: Callable[[int, float], bool]
) -> tuple[Array, Array, Array]:
    """Orthonormal U and V, and B, with UᵀA = B Vᵀ, where U holds A's large singular directions.

    This is the block form of the process, from a random start and reorthogonalised on both sides.
    It ends at `max_rank`, or once `enough(rank, norm)`, given the norm of the newest rows of B.
    """
    m, n = shape
    rank = min(max_rank, m, n)
    rng = np.random.default_rng(0)
    U, V = np.empty((m, rank), order="F"), np.empty((n, rank), order="F")
    B = np.zeros((rank, rank))
    v = rng.standard_normal((n, min(BLOCK, rank)))
    for done in range(0, rank, BLOCK):
        stop = min(done + BLOCK, rank)
        U[:, done:stop] = u = _orthonormal(A.forward(v)[:, : stop - done], U[:, :done], rng)
        image = A.adjoint(u)
        V[:, done:stop] = v = _orthonormal(image, V[:, :done], rng)
        B[done:stop, :stop] = image.T @ V[:, :stop]
        if enough(stop, float(np.linalg.norm(B[done:stop, :stop], 2))):
            break
    return U[:, :stop].copy(order="F"), B[:stop, :stop], V[:, :stop]


def _orthonormal(block: Array, basis: Array, rng: np.random.Generator) -> Array:
    """An orthonormal basis for the part of `block` outside `basis`.

    Noise at the level of rounding turns directions that have run out into new random ones.
    """
    noise = 1e-15 * (np.linalg.norm(block) or 1.0) / np.sqrt(block.size)
    block = block + noise * rng.standard_normal(block.shape)
    for _ in range(3):
        lengths = _norms(block)
        block, triangle = qr(block - basis @ (basis.T @ block), mode="economic", check_finite=False)
        if np.linalg.svd(triangle / lengths, compute_uv=False)[-1] > 0.1:
            break
    return block


def _norms(block: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", block, block))


def _normalise(block: Array) -> Array:
    """Scale the columns to length one, in place, and return their lengths. Zero stays zero."""
    norms = _norms(block)
    block /= np.where(norms > 0, norms, 1.0)
    return norms
