"""Runs that the first release began go on with its reading of the files.

The readers take `corrected=False` for that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from splitmc.errors import InputError

_WARNING = (
    "An earlier release began this run, so it goes on with that release's model, in which the "
    "reference, the channels, the rank, the orientations or the parcels were wrong for these "
    "files. Its draws are kept. Start afresh with --force to have the corrected model."
)


@dataclass(frozen=True)
class EarlierProblem:
    """`Layout.earlier`, for a function that builds the uncorrected problem."""

    build: Callable[[], Any]

    def __call__(self) -> Any:
        problem = self.build()
        warnings = (*problem.layout.warnings, _WARNING)
        problem.layout = replace(problem.layout, warnings=warnings, earlier=None)
        return problem

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get None in its place, and so no copy of the inputs."""
        return type(None), ()

    @contextmanager
    def despite_refusal(self) -> Iterator[None]:
        """Hand this on as a refusal's `earlier`, since the first release may have accepted."""
        try:
            yield
        except InputError as error:
            vars(error)["earlier"] = self
            raise
