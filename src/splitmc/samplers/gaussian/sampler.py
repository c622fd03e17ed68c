"""Independent draws from the posterior of a linear problem."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice

import numpy as np

from splitmc._types import Array, Seed
from splitmc.errors import ConvergenceWarning, InputError
from splitmc.linalg.machine import (
    TooLargeError,
    in_threads,
    keep_freed_memory,
    require_memory,
    spans,
    thread_count,
)
from splitmc.problems.linear import LinearProblem
from splitmc.problems.traits import listed
from splitmc.problems.validation import count, positive_number
from splitmc.problems.whitened import Whitened
from splitmc.samplers.gaussian.choice import METHODS, methods_by_time
from splitmc.samplers.gaussian.form import Form
from splitmc.samplers.gaussian.lanczos import LanczosForm
from splitmc.samplers.gaussian.normal import NormalForm
from splitmc.samplers.gaussian.split import split_form

TOLERANCE = 1e-4
MAX_ITERATIONS = 5000

# Beyond this whitened singular value, rounding passes a hundredth of a standard deviation.
_LARGEST_SINGULAR_VALUE = 1e13


class GaussianSampler:
    """The Gaussian posterior of a `LinearProblem`: its mean, its standard deviations, and draws.

    Args:
        problem: The problem.
        method: "split" works in data space, and suits fewer data than unknowns. "normal" solves
            the normal equations. "lanczos" needs only products with A and Aᵀ. "auto" takes the
            one with the least estimated time that fits in memory.
        tolerance: For "lanczos", the largest error of a draw, in posterior standard deviations
            along any direction. A solve that misses it gives a `ConvergenceWarning`.
        max_iterations: For "lanczos", the most steps in one solve.
        low_memory: For "lanczos", solve in two passes, and keep only a few vectors.
        threads: By default, as many as BLAS may use. The draws do not depend on it.

    Attributes:
        method: The method in use, never "auto".
        description: The method and its form, in words.
        mean: The posterior mean, (n,). A shape that the prior gives x stands for n throughout.
    """

    def __init__(
        self,
        problem: LinearProblem,
        method: str = "auto",
        *,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
        low_memory: bool = False,
        threads: int | None = None,
    ) -> None:
        if not isinstance(problem, LinearProblem):
            raise InputError(
                f"GaussianSampler needs a LinearProblem, not a {type(problem).__name__}. "
                "splitmc.sample takes every kind of problem."
            )
        if problem.traits:
            raise InputError(
                f"GaussianSampler cannot take {listed(problem.traits)}, since the posterior is "
                "then no Gaussian. splitmc.sample can."
            )
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
        limits = positive_number(tolerance, "tolerance"), count(max_iterations, "max_iterations")
        self._threads = None if threads is None else count(threads, "threads")
        keep_freed_memory()
        self._model = model = Whitened(problem)

        threads = self._thread_count()
        forms: dict[str, Callable[..., Form]] = {
            "split": partial(split_form, model, threads),
            "normal": partial(NormalForm, model, threads),
            "lanczos": partial(LanczosForm, model, *limits, low_memory=low_memory),
        }
        self.method, self._form = _chosen_form(model, method, forms)
        self.description = f"{self.method} ({self._form.description})"
        self._shape = problem.hierarchy.fields["x"].shape
        self._mean = problem.prior.mean + model.prior.color(self._form.mean)
        self.mean: Array = self._mean.reshape(self._shape).copy()
        if not self._form.largest_singular_value < _LARGEST_SINGULAR_VALUE:
            warnings.warn(
                f"The data are {self._form.largest_singular_value:.0e} times more precise than "
                "the prior, which is beyond double precision: the mean and the spread may be "
                "wrong. Check the units of A, the noise and the prior.",
                ConvergenceWarning,
                stacklevel=2,
            )

    def __repr__(self) -> str:
        m, n = self._model.shape
        return f"<GaussianSampler: {m} data, {n} unknowns, {self.description}>"

    @cached_property
    def std(self) -> Array:
        """The posterior standard deviations, (n,).

        They are exact for "split" and "normal". For "lanczos" they are an estimate, with a
        standard error of at most about 3 %.
        """
        return np.sqrt(self._form.variances(self._thread_count())).reshape(self._shape)

    def draw(self, size: int, rng: Seed = None) -> Array:
        """`size` independent draws, as (size, n). `rng` is a seed or a Generator."""
        size, n = count(size, "size", 0), len(self._mean)
        require_memory(
            8.0 * size * n,
            f"An array of {size:,} draws of {n:,} unknowns",
            "Take them block by block, with GaussianSampler.blocks, or take fewer.",
        )
        draws = np.empty((size, n))
        jobs = list(self._streams(size, _generator(rng)))
        in_threads(lambda job: self._fill(job[1], draws[job[0]]), jobs, self._thread_count())
        return draws.reshape(size, *self._shape)

    def blocks(self, size: int, rng: Seed = None) -> Iterator[Array]:
        """The draws of `draw(size, rng)` as a series of arrays (k, n), in constant memory."""
        streams = self._streams(count(size, "size", 0), _generator(rng))
        threads = self._thread_count()

        def block(job: tuple[slice, np.random.Generator]) -> Array:
            rows = np.empty((job[0].stop - job[0].start, len(self._mean)))
            return self._fill(job[1], rows).reshape(-1, *self._shape)

        def batches() -> Iterator[Array]:
            while jobs := list(islice(streams, threads)):
                yield from in_threads(block, jobs, threads)

        return batches()

    @property
    def _block_size(self) -> int:
        """A whole number of the form's rounds, so that a block repays its overhead."""
        rows = self._form.rows_at_once
        return rows * max(1, min(2**22 // len(self._mean), 512) // rows)

    def _thread_count(self) -> int:
        return self._threads or thread_count()

    def _streams(
        self, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.random.Generator]]:
        """The blocks, each with its own stream. They depend on the problem and `size` alone."""
        entropy = rng.integers(2**63, size=4).tolist()
        width = min(self._block_size, max(32, -(-size // 8)))
        return (
            (slice(first, min(first + width, size)), np.random.default_rng([*entropy, first]))
            for first in range(0, size, width)
        )

    def _fill(self, rng: np.random.Generator, out: Array) -> Array:
        """Fill the rows of `out` with draws, on the calling thread."""
        for rows in spans(len(out), self._form.rows_at_once):
            done = rows.start
            for z in self._form.deviations(rng, out[rows]):
                np.add(self._model.prior.color(z).T, self._mean, out=out[done : done + z.shape[1]])
                done += z.shape[1]
        return out


def _chosen_form(
    model: Whitened, method: str, forms: dict[str, Callable[..., Form]]
) -> tuple[str, Form]:
    """The method and its form. "auto" goes on to the next where one does not fit in memory."""
    if method != "auto":
        return method, forms[method]()
    for name in methods_by_time(model):
        with suppress(TooLargeError):
            return name, forms[name]()
    return "lanczos", forms["lanczos"](low_memory=True)


def _generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a whole number of at least 0, a Generator or None, not {rng!r}."
        ) from None
