"""The report: one HTML file that needs nothing else."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from splitmc.diagnostics.verdict import Verdict
from splitmc.reports import summary
from splitmc.reports.view import View
from splitmc.reports.writing import check_target, is_page, write_page
from splitmc.results.reading import Result

_LONGEST_SETTING = 600


def check_page_path(path: Path, force: bool, source: Path | None = None) -> None:
    """Refuse a path for a report. An earlier report may be replaced without `force`."""
    check_target(path, force or is_page(path, "report"), source)


def write_report(path: Path, view: View, verdict: Verdict) -> None:
    from splitmc.reports import blocks

    result = view.result
    parts = {}
    if result.draws:
        general = (blocks.field_blocks, blocks.parameter_blocks, blocks.fit_blocks)
        parts["Result"] = [*view.blocks(), *(block for each in general for block in each(view))]
        parts["Chains"] = list(blocks.chain_blocks(view, verdict))
    recorded = {k: result.attrs[k] for k in ("sampler", "seed", "warmup") if k in result.attrs}
    origin = {} if result.own else result.groups["posterior"].attrs
    write_page(
        path,
        "report",
        title=result.path.name if result.path else path.stem,
        model=view.subject(),
        description=summary.description(result),
        status=summary.status(verdict),
        meaning=summary.meaning(verdict),
        verdict=verdict,
        figures=summary.figure_rows(view, verdict),
        facts=result.decoded("facts"),
        notes=result.decoded("notes"),
        parts=parts,
        own=result.own,
        command=_command(result),
        settings=list(_flattened(recorded | result.decoded("settings") | origin)),
        versions=result.decoded("versions"),
    )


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
