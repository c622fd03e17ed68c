"""A user's forward model and its derivatives, as functions of flat x that give flat real data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.problems.calling.arguments import Arguments
from splitmc.problems.data import Data

_NUMERICAL = (np.linalg.LinAlgError, FloatingPointError, OverflowError)
_PERHAPS_NUMERICAL = (ArithmeticError, ValueError, RuntimeError)
_NEVER_NUMERICAL = (InputError, NotImplementedError, RecursionError)


class UserModel:
    """Each method gives NaN where the user's function does, or where its solver fails.

    With `strict`, they let every exception through. Without, an exception is a solver's failure if
    it belongs to the point: it is of a numerical kind, it comes again there, and it does not come
    where the model last worked. Any other is a bug or a broken machine, and a chain that took it
    for a rejection would be wrong.
    """

    def __init__(
        self,
        forward: Callable[..., Any],
        jacobian: Callable[..., Any] | None,
        vjp: Callable[..., Any] | None,
        data: Data,
        arguments: Arguments,
    ) -> None:
        self.forward, self.jacobian, self.vjp = forward, jacobian, vjp
        self.data, self.arguments = data, arguments
        self._good: Array | None = None

    def whole(self, point: Any) -> np.ndarray:
        """The prediction for all the user's data, flat, at a point in the user's form."""
        value, data = self.arguments.call(self.forward, point), self.data
        if type(value) is np.ndarray and value.shape == data.shape and value.dtype == np.float64:
            return value.flatten()
        return checked(value, "forward(x)", data.shape, data.complex).ravel()

    def values(self, x: Array, strict: bool = False) -> Array:
        """The prediction for `b`, (m,)."""
        return self.many(x[None], strict)[0]

    def many(self, x: Array, strict: bool = False) -> Array:
        """The predictions for the rows of x."""
        found = np.full((len(x), self.data.size), np.nan, complex if self.data.complex else float)
        # A sampler tries wild points, and counts those that fail.
        with np.errstate(all="ignore"):
            points = self.arguments.rows(x)
            for k in np.flatnonzero(np.isfinite(x).all(axis=1)):
                try:
                    found[k], self._good = self.whole(points[k]), x[k]
                except Exception as error:
                    if strict or not self._failed_there(error, self._forward_at, x[k]):
                        raise
        return found if self.data.whole else self.data.stacked(found.T).T

    def slopes(self, x: Array, strict: bool = False) -> Any:
        """The user's Jacobian, (m, n), dense or sparse. It may be a buffer of theirs."""
        shape = len(self.data.b), len(x)
        return self._attempt(self._jacobian_at, x, shape, strict)

    def pull_back(self, x: Array, v: Array, strict: bool = False) -> Array:
        """The user's vjp, which must follow `values` at the same x."""
        return self._attempt(lambda x: self._vjp_at(x, v), x, x.shape, strict)

    def _attempt(
        self, function: Callable[[Array], Any], x: Array, shape: tuple[int, ...], strict: bool
    ) -> Any:
        def after_forward(x: Array) -> None:
            self._forward_at(x)
            function(x)

        with np.errstate(all="ignore"):
            try:
                return function(x)
            except Exception as error:
                if strict or not self._failed_there(error, after_forward, x, self._forward_at):
                    raise
        return np.full(shape, np.nan)

    def _failed_there(
        self,
        error: Exception,
        function: Callable[[Array], Any],
        x: Array,
        control: Callable[[Array], Any] | None = None,
    ) -> bool:
        solvers = "converge" in type(error).__name__.lower()
        if isinstance(error, _NUMERICAL) or solvers:
            return True
        if isinstance(error, _NEVER_NUMERICAL) or not isinstance(error, _PERHAPS_NUMERICAL):
            return False
        good = self._good
        return _raises(function, x) and (good is None or not _raises(control or function, good))

    def _forward_at(self, x: Array) -> Any:
        return self.whole(self.arguments.of(x))

    def _jacobian_at(self, x: Array) -> Any:
        assert self.jacobian is not None
        data, arguments, name = self.data, self.arguments, "jacobian(x)"
        matrix = arguments.joined(arguments.call(self.jacobian, arguments.of(x)), name, data.size)
        shape = data.size, len(x)
        ready = sp.issparse(matrix) or type(matrix) is np.ndarray
        if not (ready and matrix.shape == shape and matrix.dtype == np.float64):
            inner = arguments.fields["x"].shape if not arguments.named else (len(x),)
            shaped = not sp.issparse(matrix) and np.shape(matrix) in (
                (*data.shape, *inner),
                (*data.shape, len(x)),
                (data.size, *inner),
            )
            matrix = checked(matrix, name, np.shape(matrix) if shaped else shape, data.complex)
            matrix = matrix.reshape(shape)
        matrix, slopes = data.stacked(matrix), arguments.slopes(x)
        if slopes is None:
            return matrix
        return matrix @ sp.diags_array(slopes) if sp.issparse(matrix) else matrix * slopes

    def _vjp_at(self, x: Array, v: Array) -> Array:
        assert self.vjp is not None
        data, arguments, name = self.data, self.arguments, "vjp(x, v)"
        value = arguments.call(self.vjp, arguments.of(x), data.unstacked(v).reshape(data.shape))
        shape = x.shape if arguments.named else arguments.fields["x"].shape
        pull = checked(arguments.joined(value, name, 1), name, shape, data.complex).real.ravel()
        slopes = arguments.slopes(x)
        return pull if slopes is None else pull * slopes


def _raises(function: Callable[[Array], Any], x: Array) -> bool:
    try:
        function(x)
    except Exception:
        return True
    return False


def checked(value: Any, name: str, shape: tuple[int, ...], complex_too: bool = False) -> np.ndarray:
    """A copy of what a user's function returned, which may be a buffer that it reuses.

    Masked entries become NaN, and one NaN or infinity stands for an array of them.
    """
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    if array.dtype.kind not in "fiub" + "c" * complex_too:
        hint = " For complex data, b must be complex too." * (array.dtype.kind == "c")
        raise InputError(
            f"{name} must return real numbers, but it returned {array.dtype} values.{hint}"
        )
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.size == 1 and not np.isfinite(array).all():
        return np.full(shape, np.nan)
    flat = array.shape == (np.prod(shape),) and name.startswith(("forward", "vjp"))
    if not flat and array.squeeze().shape != tuple(k for k in shape if k != 1):
        raise InputError(f"{name} returned the shape {array.shape} where {shape} is needed.")
    return array.reshape(shape)
