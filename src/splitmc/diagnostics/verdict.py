"""Whether to believe a run. The summary, the page, `--json` and `--check` all ask here."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from splitmc.diagnostics import findings, mixing, scales
from splitmc.diagnostics.findings import Expectations
from splitmc.diagnostics.screening import Screen, extremes, screen
from splitmc.problems.validation import positive_number
from splitmc.results.quantities import finite_residuals
from splitmc.results.reading import Result
from splitmc.run.options import DEFAULT_ESS

_WORST = 3


@dataclass(frozen=True)
class Verdict:
    """The fields of `splitmc report --json`. A figure that does not exist is None.

    Attributes:
        converged: Whether there are no `failures`.
        max_rhat: The largest rank-normalised split R-hat of any unknown.
        min_ess_bulk: The smallest bulk effective sample size.
        min_ess_tail: The smallest effective sample size of the 5 % and 95 % quantiles.
        seconds: The time that the run took.
        warnings: Sentences that say what is wrong and what to do, the failures first.
        failures: The warnings that keep the run from counting as converged.
        draw_kind: "mcmc", or for independent draws "exact" or "approximate".
        chains: The number of chains.
        draws: The stored draws per chain.
        unknowns: The number of values in one draw.
        required_ess: The bulk ESS that was asked of every unknown.
        max_mcse: The largest Monte Carlo standard error of a mean, in standard deviations.
        ess_per_second: `min_ess_bulk` over `seconds`.
        acceptance_rate: The mean over all draws.
        divergences: The number of divergent transitions.
        residual_rms: The root mean square of the whitened residual: near 1 for a sound fit.
        worst: The unknowns that mix worst, each with its `name`, its `variable` and flat `index`,
            and its `rhat`, `rhat_limit`, `ess_bulk` and `ess_tail`.
        parcels: For a group-sparse run, each group's `name` and `probability` of being active,
            most probable first.
    """

    converged: bool
    max_rhat: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None
    seconds: float | None
    warnings: list[str]
    failures: list[str]
    draw_kind: str
    chains: int
    draws: int
    unknowns: int
    required_ess: float
    max_mcse: float | None
    ess_per_second: float | None
    acceptance_rate: float | None
    divergences: int | None
    residual_rms: float | None
    worst: list[dict[str, Any]]
    parcels: list[dict[str, Any]] | None = None

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        fields = asdict(self)
        if self.parcels is None:
            del fields["parcels"]
        return fields


def judge(result: Result, expected: Expectations, min_ess: float | None) -> Verdict:
    """The verdict that `diagnose` describes, without `parcels`."""
    usual = result.attrs.get("until_ess", DEFAULT_ESS)
    min_ess = positive_number(usual if min_ess is None else min_ess, "min_ess")
    found = list(findings.of_run(result))
    extreme: dict[str, float | None] = {}
    worst = []
    if result.draw_kind == "mcmc" and result.draws >= mixing.MIN_DRAWS:
        screened = screen(result, expected.ties, expected.restless)
        broken = [screened.unknowns[i] for i in np.flatnonzero(~screened.finite)]
        found += findings.of_values(result, broken)
        found += findings.of_chains(result, screened, min_ess)
        extreme, worst = extremes(result, screened), _worst(result, screened)
    else:
        found += findings.of_values(result, _not_finite(result))

    total = result.chains * result.draws * result.thin
    bulk = extreme.get("ess_bulk")
    ess_mean = extreme.get("ess_mean") if result.draw_kind == "mcmc" else total
    acceptance, divergences = _acceptance(result), findings.events(result, "diverging")
    rms = _residual_rms(result)
    found += findings.of_sampler(result, acceptance, divergences)
    found += [*findings.of_fit(result, rms, expected), *findings.of_model(result, expected)]
    found += [*scales.of_signal(result), *scales.of_scales(result)]
    failures = [finding.text for finding in found if finding.fails]
    return Verdict(
        converged=not failures,
        max_rhat=extreme.get("rhat"),
        min_ess_bulk=bulk,
        min_ess_tail=extreme.get("ess_tail"),
        seconds=_figure(result.seconds),
        warnings=failures + [finding.text for finding in found if not finding.fails],
        failures=failures,
        draw_kind=result.draw_kind,
        chains=result.chains,
        draws=result.draws,
        unknowns=result.unknowns,
        required_ess=min_ess,
        max_mcse=ess_mean**-0.5 if ess_mean else None,
        ess_per_second=bulk / result.seconds if bulk and result.seconds else None,
        acceptance_rate=acceptance,
        divergences=divergences,
        residual_rms=rms,
        worst=worst,
    )


def _figure(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _not_finite(result: Result) -> list[tuple[str, int]]:
    broken = []
    for name in result.fields:
        finite = np.ones(result.size(name), dtype=bool)
        for _, _, block in result.draw_blocks(name):
            finite &= np.isfinite(block).all(axis=0)
        broken += [(name, int(index)) for index in np.flatnonzero(~finite)]
    return broken


def _worst(result: Result, screened: Screen) -> list[dict[str, Any]]:
    """The first unknown that is broken or stuck, the worst by R-hat, then the worst by ESS."""
    figures = screened.figures
    picks = list(np.flatnonzero(~screened.finite | screened.stuck.any(axis=1))[:1])
    if not np.isnan(figures["rhat"]).all():
        picks.append(np.nanargmax(figures["rhat"]))
    picks += list(np.argsort(figures["ess_bulk"])[:1])
    enough = np.minimum(figures["ess_bulk"], figures["ess_tail"] / findings.TAIL_SHARE)
    picks += list(np.argsort(enough)[:_WORST])
    return [
        {
            "name": result.label(*screened.unknowns[i]),
            "variable": screened.unknowns[i][0],
            "index": screened.unknowns[i][1],
            **{k: _figure(figures[k][i]) for k in ("rhat", "rhat_limit", "ess_bulk", "ess_tail")},
        }
        for i in list(dict.fromkeys(picks))[:_WORST]
    ]


def _acceptance(result: Result) -> float | None:
    if not (result.draws and result.has("sample_stats", "acceptance_rate")):
        return None
    rates = result.values("sample_stats", "acceptance_rate")
    known = rates[np.isfinite(rates)]
    return float(known.mean()) if known.size else None


def _residual_rms(result: Result) -> float | None:
    if not (result.own and result.has("fit", "residual")):
        return None
    residual = finite_residuals(result)
    with np.errstate(over="ignore"):
        return _figure(np.sqrt(np.mean(residual**2))) if residual.size else None
