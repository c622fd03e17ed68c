"""What can be wrong with a run, and what to do about each."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from splitmc._types import Array, Mask
from splitmc.diagnostics import mixing
from splitmc.diagnostics.screening import Screen
from splitmc.errors import told_apart
from splitmc.files.shell import command_line
from splitmc.results.reading import Result

TAIL_SHARE = 0.5
"""The tail ESS that is needed, as a share of the bulk ESS that is."""

MAX_DIVERGING = 0.01
_FEW_INDEPENDENT = 100
_LOW_ACCEPTANCE = 0.05
_FIT_CHANCE = 1e-4
_FIT_MARGIN = 1.2
_STRAYING = 2.0  # Approximate draws always come with a warning, and beyond this with a second.

_ADAPT_LONGER = "Give the step size longer to adapt with a larger --warmup"
_OTHER_SAMPLER = {"pcn": " or use --sampler hmc", "gibbs": " or use --sampler collapsed"}


class Expectations(NamedTuple):
    """What is normal in the results of one model.

    Attributes:
        ties: Whether an unknown may keep its value while its chain moves.
        restless: The field that shows whether a chain with ties moves, if not the main one.
        closest_fit: The smallest residual, over the noise, that needs no remark.
        noise_check: What to check where the fit is off.
        doubts: Gives the model's own warnings about the draws.
    """

    ties: bool = False
    closest_fit: float = 1 / _FIT_MARGIN
    noise_check: str = "the noise level (--noise-std)"
    restless: str = ""
    doubts: Callable[[Result], Iterator[str]] | None = None


class Finding(NamedTuple):
    """A sentence for the user. One that `fails` makes the run count as not converged."""

    text: str
    fails: bool = True


def of_run(result: Result) -> Iterator[Finding]:
    """Findings that need no look at the draws."""
    total = result.chains * result.draws
    if not result.complete:
        made = result.attrs.get("draws", result.draws)  # before thinning
        done = f"after {made:,} draws per chain" if total else "before its first draw"
        yield Finding(f"The run was interrupted {done}. Finish it with: {_resume(result)}")
    # A chain corrects for a poor set-up. Independent draws are only as good as their solve.
    for text in result.decoded("solver_warnings"):
        yield Finding(str(text), fails=result.draw_kind != "mcmc")
    for text in result.decoded("model_warnings"):
        yield Finding(str(text), fails=False)
    if result.draw_kind == "approximate":
        yield Finding(
            "These draws are approximate: they come from a Gaussian approximation of the "
            "posterior, whose centre and width may be off. For the posterior itself use "
            "--sampler hmc.",
            fails=False,
        )
    if not total:
        return
    if result.draw_kind != "mcmc":
        if total < _FEW_INDEPENDENT:
            yield Finding(
                f"With only {total} draws, each mean is uncertain by {total**-0.5:.0%} of its "
                "standard deviation. Ask for more with --draws.",
                fails=False,
            )
        return
    if result.draws < mixing.MIN_DRAWS:
        yield Finding(
            f"Too few draws: {result.draws} per chain give no R-hat and no effective sample size. "
            "Ask for some hundreds with --draws."
        )
    if result.chains == 1:
        yield Finding(
            "There is only one chain, so nothing shows whether another start would find another "
            "answer. Run several with --chains 4.",
            fails=False,
        )


def of_values(result: Result, unknowns: list[tuple[str, int]]) -> Iterator[Finding]:
    """For the unknowns whose draws are not all numbers."""
    if unknowns:
        yield Finding(
            f"NaN or infinite values occur in {_count(len(unknowns), result)}, the first being "
            f"{result.label(*unknowns[0])}. Check the model and the data for NaN and overflow, "
            "then run again with --force."
        )


def of_model(result: Result, expected: Expectations) -> Iterator[Finding]:
    if expected.doubts and result.draws:
        yield from (Finding(text, fails=False) for text in expected.doubts(result))


def of_chains(result: Result, screened: Screen, min_ess: float) -> Iterator[Finding]:
    """Chains that stand still, disagree, drift or are too short."""
    sampler = str(result.attrs.get("sampler"))
    linear = sampler == "gibbs" and not result.has("posterior", "theta")
    other = "" if linear else _OTHER_SAMPLER.get(sampler, "")
    stuck = screened.stuck.any(axis=1)
    if stuck.any():
        chains = np.flatnonzero(screened.stuck.any(axis=0))
        which = f"Chain{'s' * (len(chains) > 1)} {', '.join(map(str, chains))}"
        first = result.label(*screened.unknowns[stuck.argmax()])
        yield Finding(
            f"{which} never moved in {_count(stuck.sum(), result)}, the first being {first}. "
            f"{_ADAPT_LONGER}{other}."
        )

    if screened.resting.any():
        yield Finding(
            f"One value fills all draws in {_count(screened.resting.sum(), result)}, the first "
            f"being {result.label(*screened.unknowns[screened.resting.argmax()])}, so R-hat and "
            "ESS say nothing there. If you do not expect such certainty, start more --chains.",
            fails=False,
        )

    figures = screened.figures
    sizes = figures[~stuck]
    shortfalls = np.append(min_ess / sizes["ess_bulk"], TAIL_SHARE * min_ess / sizes["ess_tail"])
    rhat = np.where(stuck, np.nan, figures["rhat"])
    high = rhat > figures["rhat_limit"]
    more_draws = _more_draws(result, np.fmax.reduce(shortfalls, initial=2 if high.any() else 1))
    if high.any():
        worst = int(np.where(high, rhat, 0).argmax())
        series = result.series(*screened.unknowns[worst])
        found, limit = told_apart(rhat[worst], figures["rhat_limit"][worst], 3)
        size = f"reaches {found}" if rhat[worst] < 100 else "passes 100"
        cause, remedy = _disagreement(series, more_draws)
        yield Finding(
            f"{cause}: {'split ' * (result.chains == 1)}R-hat is too high in "
            f"{_count(high.sum(), result)}, and {size} at "
            f"{result.label(*screened.unknowns[worst])}, where the limit is {limit}. "
            f"{remedy}{other}."
        )

    for key, words, needed in (
        ("ess_bulk", "effective sample size (ESS)", min_ess),
        ("ess_tail", "effective sample size (ESS) of the tails", TAIL_SHARE * min_ess),
    ):
        low: Mask = (figures[key] < needed) & ~stuck
        if low.any():
            worst = int(np.where(low, figures[key], np.inf).argmin())
            ess = figures[key][worst]
            yield Finding(
                f"Too few effective draws: the {words} is below {needed:,.0f} in "
                f"{_count(low.sum(), result)}, and only {math.floor(ess):,} at "
                f"{result.label(*screened.unknowns[worst])}. "
                f"{more_draws}{other}."
            )
            break


def _disagreement(series: Array, more_draws: str) -> tuple[str, str]:
    """Why the half chains of one unknown differ, judged on its ranks, and the remedy."""
    halves = mixing.split(mixing.rank_shares(series)[None])[0]
    first, second = halves.mean(axis=1).reshape(-1, 2).T
    spread = halves.std(axis=1).mean()
    between = (first + second).std() / 2
    change = second - first
    if np.abs(change).min() > 0.2 * spread and (change.min() > 0 or change.max() < 0):
        return "The chains still drift", "Let them settle with a larger --warmup"
    if between > 0.5 * spread and between > 2 * np.abs(change).mean():
        return (
            "The chains sit apart, as in different modes",
            "Their pooled draws weigh the modes wrongly; try a larger --warmup and more --chains",
        )
    return "The chains do not agree yet", more_draws


def of_sampler(
    result: Result, acceptance: float | None, divergences: int | None
) -> Iterator[Finding]:
    if divergences:
        share = divergences / (result.chains * result.draws * result.thin)
        fails, percent = share > MAX_DIVERGING, told_apart(100 * share, 100 * MAX_DIVERGING, 2)[0]
        yield Finding(
            f"Divergent transitions: {divergences:,}, or {percent}% of the draws"
            + (f" (the limit is {MAX_DIVERGING:.0%}), so the" if fails else ". The")
            + f" sampler may miss a part of the posterior. {_ADAPT_LONGER}.",
            fails,
        )
    if acceptance is not None and acceptance < _LOW_ACCEPTANCE:
        yield Finding(
            f"Only {acceptance:.1%} of the proposals were accepted. {_ADAPT_LONGER}.", fails=False
        )
    if count := events(result, "nonfinite"):
        yield Finding(
            f"The model gave NaN or infinite values, or its solver failed, in "
            f"{counted(count, 'step')}. Those proposals were rejected, which treats their points "
            "as impossible. If they are not, repair the model there and run again with --force.",
            fails=False,
        )


def events(result: Result, name: str) -> int | None:
    """How often a true-or-false statistic was true, also in the draws that thinning dropped."""
    if not (result.draws and result.has("sample_stats", name)):
        return None
    stored = np.count_nonzero(result.values("sample_stats", name) > 0)
    totals = result.groups["sample_stats"].attrs if result.thin > 1 else {}
    return int(totals.get(f"{name}_total", stored * result.thin))


def of_fit(result: Result, rms: float | None, expected: Expectations) -> Iterator[Finding]:
    """At a posterior draw of a correct model, the m whitened residuals are standard normal.

    Their sum of squares is then χ² with m degrees of freedom. With thousands of data a harmless
    misfit is significant too, so it must also be large.
    """
    if rms is None:
        return
    m = result.variable("fit", "residual").shape[-1]
    low, high = np.sqrt(special.chdtri(m, [1 - _FIT_CHANCE, _FIT_CHANCE]) / m)
    noise = expected.noise_check
    limit, central = max(high, _FIT_MARGIN), rms
    if result.has("fit", "centre_residual"):
        central = np.sqrt(np.mean(result.values("fit", "centre_residual") ** 2))
    if central < limit < _STRAYING * limit < rms:
        yield Finding(
            "The estimate fits the data, but the Gaussian around it strays: its draws miss them "
            f"by {rms:.2g} times the noise, since the model bends over their spread.",
            fails=False,
        )
    elif rms > limit and not central < limit:
        word = "poor" if rms > 1.4 else "loose"
        if result.draw_kind == "approximate":
            noise = f"whether the approximation is to blame (--sampler hmc), then {noise}"
        yield Finding(
            f"The fit is {word}: the residual is {rms:.3g} times what the noise model predicts, so "
            f"the posterior may be too narrow or misplaced. Check {noise}, and that the model and "
            "the prior can explain these data.",
            fails=False,
        )
    elif rms < min(low, expected.closest_fit):
        yield Finding(
            f"The fit is closer than the noise allows: the residual is {rms:.2g} times what the "
            f"noise model predicts, so the posterior may be wider than it need be. Check {noise}.",
            fails=False,
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _count(count: int, result: Result) -> str:
    return f"{count:,} of {counted(result.unknowns, 'unknown')}"


def _resume(result: Result) -> str:
    if not result.attrs.get("command"):
        return "the same call of sample, with resume=True"
    return command_line("resume", result.path or "RUN.nc")


def _more_draws(result: Result, factor: float) -> str:
    """Ask for a quarter more draws than the ESS so far suggests, rounded up to two digits."""
    wanted = 1.25 * factor * result.draws * result.thin
    unit = 10 ** max(0, int(math.log10(wanted)) - 1)
    flag = f"--draws {math.ceil(wanted / unit) * unit}"
    if result.attrs.get("command"):
        return f"Draw more with {_resume(result)} {flag}"
    return f"Draw more with {flag}"
