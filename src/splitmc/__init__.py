"""Posterior sampling for linear, nonlinear and group-sparse inverse problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from splitmc._version import __version__
from splitmc.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from splitmc.linalg.operators import Kronecker, check_adjoint
    from splitmc.problems.derivatives import check_jacobian, check_vjp
    from splitmc.problems.group_sparse import GroupSparseProblem
    from splitmc.problems.inclusions import InclusionPrior
    from splitmc.problems.linear import LinearProblem
    from splitmc.problems.nonlinear import NonlinearProblem
    from splitmc.problems.objects.prior import ObjectPrior
    from splitmc.problems.priors.gaussian import GaussianPrior
    from splitmc.problems.priors.matern import MaternPrior
    from splitmc.problems.priors.sparse import SparsePrior
    from splitmc.reporting import diagnose, export, report
    from splitmc.run.stored import load
    from splitmc.samplers.gaussian.sampler import GaussianSampler
    from splitmc.samplers.nonlinear.estimate import find_map
    from splitmc.samplers.sparse.ias import ias
    from splitmc.sampling import sample

# Names load on first use, so that the command line starts without NumPy.
_HOMES = {
    "GaussianPrior": "problems.priors.gaussian",
    "GaussianSampler": "samplers.gaussian.sampler",
    "GroupSparseProblem": "problems.group_sparse",
    "InclusionPrior": "problems.inclusions",
    "Kronecker": "linalg.operators",
    "LinearProblem": "problems.linear",
    "MaternPrior": "problems.priors.matern",
    "NonlinearProblem": "problems.nonlinear",
    "ObjectPrior": "problems.objects.prior",
    "SparsePrior": "problems.priors.sparse",
    "check_adjoint": "linalg.operators",
    "check_jacobian": "problems.derivatives",
    "check_vjp": "problems.derivatives",
    "diagnose": "reporting",
    "export": "reporting",
    "find_map": "samplers.nonlinear.estimate",
    "ias": "samplers.sparse.ias",
    "load": "run.stored",
    "report": "reporting",
    "sample": "sampling",
}

__all__ = [
    "ConvergenceWarning",
    "GaussianPrior",
    "GaussianSampler",
    "GroupSparseProblem",
    "InclusionPrior",
    "InputError",
    "Kronecker",
    "LinearProblem",
    "MaternPrior",
    "NonlinearProblem",
    "ObjectPrior",
    "SparsePrior",
    "__version__",
    "check_adjoint",
    "check_jacobian",
    "check_vjp",
    "diagnose",
    "export",
    "find_map",
    "ias",
    "load",
    "report",
    "sample",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'splitmc' has no attribute {name!r}")
    return getattr(import_module(f"splitmc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
