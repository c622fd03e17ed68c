"""The report: one HTML file that needs nothing else."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from splitmc.diagnostics import summary
from splitmc.diagnostics.reading import Result, opened
from splitmc.diagnostics.verdict import Verdict, diagnose
from splitmc.diagnostics.writing import check_target, is_page, write_page

_MODELS = {
    "eit": "Electrical impedance tomography",
    "meg": "MEG source localisation",
    "linear": "Linear inverse problem",
    "nonlinear": "Nonlinear inverse problem",
    "group_sparse": "Group-sparse inverse problem",
}
_LONGEST_SETTING = 600


def check_page_path(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse a path for a report. An earlier report may be replaced without `force`."""
    check_target(path, force or is_page(path, "report"), source)


def report(
    run: Any, path: str | os.PathLike[str], *, verdict: Verdict | None = None, force: bool = False
) -> Path:
    """Write the page of a run, and return its path.

    Args:
        run: What `sample` or `load` returns, or the path of a result or of any ArviZ file.
        path: The HTML file. An earlier report there is replaced.
        verdict: What `diagnose` said of this run, to save asking again.
        force: Replace a file that is not a report.
    """
    from splitmc.diagnostics import sections

    path = Path(path).expanduser()
    with opened(run) as result:
        check_page_path(path, force, result.path)
        verdict = verdict or diagnose(result)
        parts = {}
        if result.draws:
            parts["Result"] = [*sections.result_blocks(result), *sections.fit_blocks(result)]
            parts["Chains"] = list(sections.chain_blocks(result, verdict))
        recorded = {k: result.attrs[k] for k in ("sampler", "seed", "warmup") if k in result.attrs}
        origin = {} if result.own else result.groups["posterior"].attrs
        write_page(
            path,
            "report",
            title=result.path.name if result.path else path.stem,
            model=_subject(result),
            description=summary.description(result),
            status=summary.status(verdict),
            meaning=summary.meaning(verdict),
            verdict=verdict,
            figures=summary.figure_rows(result, verdict),
            facts=result.decoded("facts"),
            notes=result.decoded("notes"),
            parts=parts,
            own=result.own,
            command=_command(result),
            settings=list(_flattened(recorded | result.decoded("settings") | origin)),
            versions=result.decoded("versions"),
        )
    return path


def _subject(result: Result) -> str:
    """The kind of run and, for MEG, the response that it is about."""
    kind = _MODELS.get(result.model, result.model or "Draws from another sampler")
    facts = result.decoded("facts")
    about = "; ".join(facts[key] for key in ("Condition", "Time") if key in facts)
    return f"{kind} ({about})" if about else kind


def _command(result: Result) -> str:
    """The recorded command, with the seed where the run picked its own."""
    command = str(result.attrs.get("command", ""))
    seeded = any(word.partition("=")[0] == "--seed" for word in command.split())
    return f"{command} --seed {result.attrs.get('seed')}" if command and not seeded else command


def _flattened(settings: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            plain = isinstance(value, bool | list)
            text = json.dumps(value, ensure_ascii=False, default=str) if plain else str(value)
            yield f"{prefix}{key}", text[:_LONGEST_SETTING] + "…" * (len(text) > _LONGEST_SETTING)
