"""The verdict in words, for the terminal and for the pages."""

import math
import re
import textwrap
from typing import Any

import numpy as np

from splitmc.diagnostics.findings import MAX_DIVERGING, TAIL_SHARE, counted
from splitmc.diagnostics.mixing import RHAT_STRICT
from splitmc.diagnostics.verdict import Verdict
from splitmc.files.shell import printable
from splitmc.reports.view import View
from splitmc.results.quantities import QUANTILES
from splitmc.results.reading import Result
from splitmc.results.scales import scale_names

_WIDTH = 100
_TOP_GROUPS = 5
_MOST_ROWS = 16
COMMAND = re.compile(r"(splitmc resume .*?(?:--draws \d+|$)|--[a-z-]+(?: \d+| hmc| collapsed)?)")
"""What a reader of a warning would type, which must not break across lines."""


def status(verdict: Verdict) -> tuple[str, str]:
    """The verdict in a word or two, and its tone: "good", "caution" or "bad"."""
    if not verdict.converged:
        return "Not converged", "bad"
    words = {"exact": "Exact draws", "approximate": "Approximate draws"}
    return words.get(verdict.draw_kind, "Converged"), "caution" if verdict.warnings else "good"


def printed_status(verdict: Verdict) -> str:
    """The same for a terminal, where capitals stand for a bad tone."""
    word, tone = status(verdict)
    return word.upper() if tone == "bad" else word


def meaning(verdict: Verdict) -> str:
    """What the status means for the reader."""
    if not verdict.converged:
        return "Do not rely on these results yet."
    if verdict.draw_kind == "exact":
        return "Independent draws from the posterior itself, so they count as converged."
    if verdict.draw_kind == "approximate":
        return "Independent draws from an approximation of the posterior."
    count = len(verdict.warnings)
    but = f", but read the warning{'s' * (count > 1)}" if count else ""
    return f"Every unknown passes the checks{but}."


def description(result: Result) -> str:
    """One line on what was drawn."""
    if not result.draws:
        parts = ["no draws yet"]
    elif result.draw_kind == "mcmc":
        parts = [f"{counted(result.chains, 'chain')} of {counted(result.draws, 'draw')}"]
    else:
        parts = [counted(result.chains * result.draws, "independent draw")]
    if result.thin > 1:
        parts[0] += f" (thinned to one draw in {result.thin})"
    if result.draws:
        parts.append(counted(result.unknowns, "unknown"))
    if result.own:
        parts.append(f"sampler {result.attrs.get('sampler')}")
    if result.seconds is not None:
        parts.append(duration(result.seconds))
    return ", ".join(parts)


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:.1f} min"


def whole(ess: float) -> str:
    """Rounded down, so that 399.7 does not read as the 400 that it misses."""
    return f"{math.floor(ess):,}"


def figure_rows(view: View, verdict: Verdict) -> list[tuple[str, str, str]]:
    """The figures that exist, as label, value and what is asked of it."""
    ess, sound = verdict.required_ess, view.sound_fit
    rows: list[tuple[str, Any, Any, str]] = [
        ("Largest R-hat", verdict.max_rhat, "{:.3f}".format, _rhat_aim(verdict)),
        ("Smallest bulk ESS", verdict.min_ess_bulk, whole, f"at least {ess:,.0f}"),
        ("Smallest tail ESS", verdict.min_ess_tail, whole, f"at least {TAIL_SHARE * ess:,.0f}"),
        ("Monte Carlo error", verdict.max_mcse, "{:.1%}".format, "of a standard deviation"),
        ("ESS per second", verdict.ess_per_second, _rate, "at the worst unknown"),
        ("Acceptance", verdict.acceptance_rate, "{:.0%}".format, "of the proposals"),
        (
            "Divergences",
            verdict.divergences,
            "{:,}".format,
            f"at most {MAX_DIVERGING:.0%} of draws",
        ),
        ("Residual / noise", verdict.residual_rms, "{:.2f}".format, f"{sound} for a sound fit"),
    ]
    return [(label, show(value), aim) for label, value, show, aim in rows if value is not None]


def _rhat_aim(verdict: Verdict) -> str:
    """The limit of the unknown that has the largest R-hat."""
    limit = max(verdict.worst, key=lambda w: w["rhat"] or 0, default={}).get("rhat_limit")
    if limit and limit > RHAT_STRICT:
        return f"chance allows {limit:.3f}"
    return f"at most {RHAT_STRICT}"


def _rate(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def text(view: View, verdict: Verdict) -> str:
    """The lines that a command prints when it ends."""
    result = view.result
    lines = [f"{printed_status(verdict)}. {meaning(verdict)}"]
    lines.append(f"  {description(result)}")
    rows = [(label, f"{value:<8}({aim})") for label, value, aim in figure_rows(view, verdict)]
    lines += _table(rows + list(result.decoded("facts").items()))
    if rows := view.intervals() + _parameter_rows(view):
        lines += ["Median (5 % to 95 %):", *_table(rows)]
    if verdict.parcels:
        top = [p for p in verdict.parcels[:_TOP_GROUPS] if p["probability"] >= 0.005]
        lines.append(f"Most probable {view.ranked}s:{'' if top else ' none is active'}")
        lines += _table([(parcel["name"], f"{parcel['probability']:.2f}") for parcel in top])
    remarks = [f"Note: {note}" for note in result.decoded("notes")]
    for remark in remarks + [f"Warning: {warning}" for warning in verdict.warnings]:
        glued = COMMAND.sub(lambda command: command[0].replace(" ", "\0"), remark)
        lines += textwrap.wrap(
            glued, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    # Names come from users' files, and must not steer the terminal.
    return "\n".join(map(printable, lines))


def _parameter_rows(view: View) -> list[tuple[str, str]]:
    """The sampled scales, and any few parameters that the user has named."""
    result = view.result
    rows: list[tuple[str, str]] = []
    named = result.fields.keys() - {"x"} if type(view) is View and result.own else ()
    for name in result.fields:
        if name in (*named, *scale_names(result)) and len(rows) + result.size(name) <= _MOST_ROWS:
            for index in range(result.size(name)):
                low, middle, high = np.quantile(result.series(name, index), QUANTILES)
                rows.append((result.label(name, index), f"{middle:.4g} ({low:.4g} to {high:.4g})"))
    return rows


def _table(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in rows), default=0)
    return [f"  {label:<{width}}  {text}" for label, text in rows]
