"""The samplers of each kind of problem. A new sampler is one file and one line here."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from splitmc.errors import InputError
from splitmc.problems.traits import Trait, listed
from splitmc.samplers.kernel import Kernel

_PLAIN = frozenset({Trait.MANY, Trait.AFFINE})


@dataclass(frozen=True)
class Sampler:
    """Where a kernel lives, and its defaults.

    Attributes:
        home: "module:class" or a function that picks one, inside `splitmc.samplers`.
        draw_kind: "mcmc" for a MarkovKernel, and otherwise what an IndependentKernel draws from.
        draws: The default number of draws per chain.
        warmup: The default number of warm-up steps per chain.
        max_draws: Where set, a command without --draws goes on until the verdict passes, for at
            most this many draws per chain. So does `sample`, if the problem is hierarchical.
        takes: The traits that a problem may have.
        needs: Those that it must have.
        slow_with: Those of them with which it must be named, since a later one is quicker.
        hierarchical: The home of the kernel for a hierarchical problem, if that is another.
    """

    home: str
    draw_kind: Literal["mcmc", "exact", "approximate"]
    draws: int = 1000
    warmup: int = 0
    max_draws: int | None = None
    takes: frozenset[Trait] = _PLAIN
    needs: frozenset[Trait] = frozenset()
    slow_with: frozenset[Trait] = frozenset()
    hierarchical: str | None = None

    @property
    def markov(self) -> bool:
        return self.draw_kind == "mcmc"

    def kernel_class(self, traits: Collection[Trait] = ()) -> Callable[..., Kernel]:
        module, name = ((is_hierarchical(traits) and self.hierarchical) or self.home).split(":")
        return getattr(import_module(f"splitmc.samplers.{module}"), name)

    def option_defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.kernel_class()).parameters.values()
        return {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}


_ALL = frozenset(Trait)
_WORDS = {"group_sparse": "group-sparse", "objects": "solid-object", "patches": "patch"}
_STUDENT = _PLAIN | {Trait.STUDENT}

# The default is the first of its kind that takes the problem.
SAMPLERS: dict[str, dict[str, Sampler]] = {
    "linear": {
        "exact": Sampler(
            "gaussian.exact:Exact",
            "exact",
            takes=frozenset({Trait.SCALES}),
            hierarchical="scales.exact:ExactScales",
        ),
        "gibbs": Sampler(
            "scales.gibbs:linear_chain", "mcmc", warmup=300, max_draws=10_000, takes=_ALL
        ),
    },
    "nonlinear": {
        "exact": Sampler(
            "nonlinear.affine:ExactAffine",
            "exact",
            takes=_PLAIN | {Trait.SCALES, Trait.LENGTH},
            needs=frozenset({Trait.AFFINE}),
        ),
        "mixture": Sampler(
            "small.kernel:MixtureKernel",
            "mcmc",
            warmup=50,
            max_draws=10_000,
            takes=_ALL - {Trait.MANY},
            slow_with=frozenset({Trait.LENGTH, Trait.SPARSE}),
        ),
        "hmc": Sampler(
            "nonlinear.hmc:Hmc",
            "mcmc",
            warmup=300,
            max_draws=10_000,
            takes=_ALL,
            hierarchical="nonlinear.joint_hmc:hierarchical_hmc",
        ),
        "pcn": Sampler("nonlinear.pcn:Pcn", "mcmc", draws=2500, warmup=2500, takes=_STUDENT),
        "linear": Sampler("nonlinear.linearised:Linear", "approximate"),
        "laplace": Sampler("nonlinear.linearised:Laplace", "approximate"),
    },
    "series": {"exact": Sampler("scales.series:ExactSeries", "exact", draws=250, takes=_ALL)},
    "objects": {
        "jumps": Sampler(
            "objects.kernel:Jumps", "mcmc", draws=500, warmup=50, max_draws=10_000, takes=_ALL
        )
    },
    "patches": {
        "patches": Sampler(
            "patches.kernel:PatchWalk", "mcmc", draws=500, warmup=50, max_draws=10_000, takes=_ALL
        )
    },
    "group_sparse": {
        "collapsed": Sampler(
            "sparse.collapsed:Collapsed",
            "mcmc",
            draws=500,
            warmup=150,
            max_draws=5000,
            takes=_ALL,
            hierarchical="sparse.scaled:ScaledCollapsed",
        ),
        "gibbs": Sampler("sparse.gibbs:Gibbs", "mcmc", warmup=500),
    },
}


def is_hierarchical(traits: Collection[Trait]) -> bool:
    """Whether the noise or the prior is more than one fixed Gaussian."""
    return bool(set(traits) - _PLAIN)


def choose(kind: str, traits: frozenset[Trait], name: Any, options: Collection[str]) -> str:
    """The sampler that was named, or else the first that takes the problem and these options."""
    table = {each: sampler for each, sampler in SAMPLERS[kind].items() if sampler.needs <= traits}
    able = [each for each, sampler in table.items() if traits <= sampler.takes]
    if name is None:
        quick = [each for each in able if not traits & table[each].slow_with]
        fit = (e for e in quick if not options or {*options} <= table[e].option_defaults().keys())
        return next(fit, quick[0])
    if not isinstance(name, str) or name not in table:
        raise InputError(
            f"A {_WORDS.get(kind, kind)} problem has no sampler {name!r}. "
            f"Choose from: {', '.join(able)}."
        )
    if name not in able:
        lacks = listed(traits - table[name].takes)
        raise InputError(
            f"The sampler {name} cannot take {lacks}. For this problem choose from: "
            f"{', '.join(able)}."
        )
    return name
