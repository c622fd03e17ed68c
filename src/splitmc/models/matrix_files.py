"""A linear problem from the files of its matrix, its data, its noise and its prior."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from splitmc.errors import InputError
from splitmc.files.arrays import read_matrix, read_vector
from splitmc.files.limits import shape_text
from splitmc.problems.layout import Layout
from splitmc.problems.linear import LinearProblem
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.validation import positive_vector, vector

# The variables to look for in a file that holds several. Other flags look for their own name.
_USUAL_NAMES = {
    "matrix": ("A",),
    "data": ("b", "y"),
    "prior_mean": ("prior_mean", "x0"),
    "prior_whitener": ("prior_whitener", "L"),
}


def read_problem(
    sources: dict[str, str], shape: tuple[int, int] | None, order: Literal["C", "F"]
) -> LinearProblem:
    """The problem that `splitmc linear` samples.

    Args:
        sources: The flags that were given, as in {"noise_std": "0.1", "matrix": "all.mat:A"}.
        shape: The (rows, columns) of an image, if the unknowns are its pixels.
        order: x is `image.ravel(order)`.
    """
    files = _Files(sources)
    noise = files.one_of("noise_std", "noise_cov")
    if noise is None:
        raise InputError("State the noise, with --noise-std or --noise-cov.")
    kind = files.one_of("prior_std", "prior_whitener", "prior_covariance", "prior_precision")

    b = read_vector(sources["data"], what="--data", prefer=_USUAL_NAMES["data"])
    A = files.matrix("matrix", axis=0, size=len(b), of=f"data in {sources['data']}")
    m, n = A.shape
    unknowns = f"unknowns, the columns of {sources['matrix']}"
    constants: dict[str, Any] = {}
    if shape is not None:
        if shape[0] * shape[1] != n:
            raise InputError(
                f"--shape gives {shape[0] * shape[1]} pixels, but there are {n} {unknowns}."
            )
        constants["grid_index"] = ("row", "column"), np.arange(n).reshape(shape, order=order)

    mean = files.numbers("prior_mean", n, positive=False) if "prior_mean" in sources else 0.0
    if kind is None:
        files.notes.append(
            "No prior was given, so each unknown has the prior standard deviation 1."
        )
        prior = GaussianPrior(mean, std=1.0)
    elif kind == "prior_std":
        prior = GaussianPrior(mean, std=files.numbers(kind, n))
    else:
        matrix = files.matrix(kind, axis=1, size=n, of=unknowns)
        with files.naming(kind):
            prior = GaussianPrior(mean, **{kind.removeprefix("prior_"): matrix})

    if noise == "noise_std":
        level = files.numbers(noise, m)
    else:
        level = files.matrix(noise, axis=0, size=m, of="data")
    layout = Layout(
        constants=constants,
        settings={**sources, "shape": shape and list(shape), "order": order},
        notes=tuple(files.notes),
    )
    with files.naming(noise):
        return LinearProblem(A, b, **{noise: level}, prior=prior, layout=layout)


class _Files:
    """Reads what each flag names, so that every message tells the flag and the file."""

    def __init__(self, sources: dict[str, str]) -> None:
        self._sources = sources
        self.notes: list[str] = []

    def one_of(self, *names: str) -> str | None:
        given = [name for name in names if name in self._sources]
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(map(_flag, given))}.")
        return given[0] if given else None

    def matrix(self, name: str, *, axis: int, size: int, of: str) -> Any:
        """A matrix with `size` entries along `axis`, transposed if it fits only so."""
        source, side = self._sources[name], ("row", "column")[axis]
        matrix = read_matrix(source, what=_flag(name), prefer=_USUAL_NAMES.get(name, (name,)))
        if size not in matrix.shape:
            raise InputError(
                f"{self._where(name)} is {shape_text(matrix.shape)}, but it needs a {side} for "
                f"each of the {size} {of}. Check that the files belong together."
            )
        if matrix.shape[axis] == size:
            return matrix
        self.notes.append(f"{self._where(name)} was transposed, since it fits only that way.")
        return matrix.T

    def numbers(self, name: str, size: int, positive: bool = True) -> Any:
        """`size` numbers, from one number or from a file of one or of `size`."""
        source = self._sources[name]
        try:
            values: Any = float(source)
        except ValueError:
            if source.replace(",", "", 1).lstrip("-").isdigit():
                raise InputError(
                    f"{_flag(name)} takes a decimal point: {source.replace(',', '.')}."
                ) from None
            values = read_vector(source, what=_flag(name), prefer=_USUAL_NAMES.get(name, (name,)))
        return (positive_vector if positive else vector)(
            np.squeeze(values), self._where(name), size
        )

    @contextmanager
    def naming(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._where(name)}: {error}") from None

    def _where(self, name: str) -> str:
        return f"{self._sources[name]} ({_flag(name)})"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
