"""The samplers of each kind of problem. A new sampler is one file and one line here."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from splitmc.samplers.kernel import Kernel


@dataclass(frozen=True)
class Sampler:
    """Where a kernel lives, and its defaults.

    Attributes:
        home: "module:class", inside `splitmc.samplers`.
        draw_kind: "mcmc" for a MarkovKernel, and otherwise what an IndependentKernel draws from.
        draws: The default number of draws per chain.
        warmup: The default number of warm-up steps per chain.
        max_draws: Where set, a command without --draws goes on until the verdict passes, for at
            most this many draws per chain.
    """

    home: str
    draw_kind: Literal["mcmc", "exact", "approximate"]
    draws: int = 1000
    warmup: int = 0
    max_draws: int | None = None

    @property
    def markov(self) -> bool:
        return self.draw_kind == "mcmc"

    def kernel_class(self) -> Callable[..., Kernel]:
        module, name = self.home.split(":")
        return getattr(import_module(f"splitmc.samplers.{module}"), name)

    def option_defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.kernel_class()).parameters.values()
        return {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}


# The first of each kind is its default.
SAMPLERS: dict[str, dict[str, Sampler]] = {
    "linear": {
        "exact": Sampler("gaussian.exact:Exact", "exact"),
    },
    "nonlinear": {
        "hmc": Sampler("nonlinear.hmc:Hmc", "mcmc", draws=1000, warmup=300, max_draws=10_000),
        "pcn": Sampler("nonlinear.pcn:Pcn", "mcmc", draws=2500, warmup=2500),
        "linear": Sampler("nonlinear.linearised:Linear", "approximate"),
        "laplace": Sampler("nonlinear.linearised:Laplace", "approximate"),
    },
    "group_sparse": {
        "collapsed": Sampler(
            "sparse.collapsed:Collapsed", "mcmc", draws=500, warmup=150, max_draws=5000
        ),
        "gibbs": Sampler("sparse.gibbs:Gibbs", "mcmc", warmup=500),
    },
}
