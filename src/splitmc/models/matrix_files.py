"""A linear problem from the files of its matrix, its data, its noise and its prior."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from os.path import isfile
from typing import Any, Literal

import numpy as np
from scipy.sparse import issparse

from splitmc.errors import InputError
from splitmc.files.arrays import read_matrix, read_vector
from splitmc.files.limits import shape_text
from splitmc.files.paths import suggestion
from splitmc.files.shell import flag_name
from splitmc.problems.layout import Layout
from splitmc.problems.linear import LinearProblem
from splitmc.problems.priors.field import ArrayPrior
from splitmc.problems.priors.gaussian import GaussianPrior
from splitmc.problems.priors.matern import MaternPrior
from splitmc.problems.priors.sparse import SparsePrior
from splitmc.problems.scales.scale import UNKNOWN
from splitmc.problems.validation import positive_vector, vector

# The variables to look for in a file that holds several. Other flags look for their own name.
_USUAL_NAMES = {
    "matrix": ("A",),
    "data": ("b", "y"),
    "prior_mean": ("prior_mean", "x0"),
    "prior_whitener": ("prior_whitener", "L"),
    "prior_sparse": ("prior_sparse", "D"),
}
_MATRIX_PRIORS = tuple(
    f"prior_{word}" for word in ("whitener", "covariance", "precision", "sparse", "points")
)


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
        raise InputError(
            "State the noise, with --noise-std or --noise-cov. --noise-std unknown infers it."
        )
    # Beside a matrix, --prior-std can only be its unknown factor, or a Matérn field's own.
    beside = sources.get("prior_std") == UNKNOWN or "prior_points" in sources
    kind = files.one_of(*["prior_std"] * (not beside), *_MATRIX_PRIORS) or files.one_of("prior_std")

    b = _read(read_vector, sources["data"], "data")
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

    prior = _prior(files, kind, n, unknowns)
    statistics: dict[str, Any] = {}
    if noise == "noise_cov":
        statistics[noise] = files.matrix(noise, axis=0, size=m, of="data")
    for name in {"noise_std", "noise_scale"} & sources.keys():
        statistics[name] = files.scale(name, m)
    if "noise_groups" in sources:
        labels = files.numbers("noise_groups", m, positive=False)
        statistics["noise_groups"] = labels if np.any(labels % 1) else labels.astype(np.int64)
        if not any(isinstance(value, str) for value in statistics.values()):
            raise InputError("--noise-groups needs --noise-std unknown or --noise-scale unknown.")
    if "noise_df" in sources:
        statistics["noise_df"] = float(sources["noise_df"])
    layout = Layout(
        constants=constants,
        settings={**sources, "shape": shape and list(shape), "order": order},
        notes=tuple(files.notes),
    )
    with files.naming(noise) if len(statistics) == 1 and kind != "prior_sparse" else nullcontext():
        return LinearProblem(A, b, **statistics, prior=prior, layout=layout)


def _prior(files: "_Files", kind: str | None, n: int, unknowns: str) -> ArrayPrior:
    given = files.sources
    mean = files.numbers("prior_mean", n, positive=False) if "prior_mean" in given else 0.0
    if "correlation_length" in given and kind != "prior_points":
        raise InputError("--correlation-length needs the unknowns' places, in --prior-points.")
    if kind in (None, "prior_std"):
        if not {"prior_std", "prior_scale"} & given.keys():
            files.notes.append(
                "No prior was given, so each unknown has the prior standard deviation 1."
            )
        std = files.scale("prior_std", n) if kind else 1.0
        return GaussianPrior(mean, std=std, scale=files.scale("prior_scale", 1, 1.0))
    flag = files.one_of("prior_std", "prior_scale") or "prior_scale"
    scale = files.scale(flag, 1, UNKNOWN if kind in ("prior_sparse", "prior_points") else 1.0)
    matrix = files.matrix(kind, axis=int(kind != "prior_points"), size=n, of=unknowns)
    length = files.scale("correlation_length", 1, UNKNOWN)
    with files.naming(kind):
        if kind == "prior_points":
            return MaternPrior(
                matrix.toarray() if issparse(matrix) else matrix, scale, length, mean
            )
        if kind == "prior_sparse":
            return SparsePrior(matrix, scale, mean=mean)
        return GaussianPrior(mean, **{kind.removeprefix("prior_"): matrix}, scale=scale)


class _Files:
    """Reads what each flag names, so that every message tells the flag and the file."""

    def __init__(self, sources: dict[str, str]) -> None:
        self.sources = sources
        self.notes: list[str] = []

    def scale(self, name: str, size: int, default: Any = None) -> Any:
        """The word "unknown", or else as `numbers`."""
        if name not in self.sources:
            return default
        return UNKNOWN if self.sources[name] == UNKNOWN else self.numbers(name, size)

    def one_of(self, *names: str) -> str | None:
        given = [name for name in names if name in self.sources]
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(map(flag_name, given))}.")
        return given[0] if given else None

    def matrix(self, name: str, *, axis: int, size: int, of: str) -> Any:
        """A matrix with `size` entries along `axis`, transposed if it fits only so."""
        source, side = self.sources[name], ("row", "column")[axis]
        matrix = _read(read_matrix, source, name)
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
        source = self.sources[name]
        try:
            values: Any = float(source)
        except ValueError:
            if source.replace(",", "", 1).lstrip("-").isdigit():
                raise InputError(
                    f"{flag_name(name)} takes a decimal point: {source.replace(',', '.')}."
                ) from None
            if (near := suggestion(source, [UNKNOWN])) and source.isalpha() and not isfile(source):
                hint = near * (source != UNKNOWN) or " It cannot be inferred."
                raise InputError(f"{flag_name(name)} {source} is not a file.{hint}") from None
            values = _read(read_vector, source, name)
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
        return f"{self.sources[name]} ({flag_name(name)})"


def _read(reader: Callable[..., Any], source: str, name: str) -> Any:
    return reader(source, what=flag_name(name), prefer=_USUAL_NAMES.get(name, (name,)))
