"""The index page of a batch: one line for each run, and a link to its report."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from splitmc.diagnostics.verdict import Verdict
from splitmc.reports import summary
from splitmc.reports.writing import check_target, is_page, write_page


@dataclass(frozen=True)
class Entry:
    """One job of a batch: its result at `path` with its `verdict`, or the `error` that it met."""

    name: str
    path: Path | None = None
    verdict: Verdict | None = None
    error: str | None = None


def write_index(folder: str | os.PathLike[str], entries: Iterable[Entry]) -> Path:
    """Write `index.html`, or `splitmc-index.html` where another page has that name."""
    folder = Path(folder)
    path = folder / "index.html"
    if os.path.lexists(path) and not is_page(path, "index"):
        path = folder / "splitmc-index.html"
    check_target(path, force=is_page(path, "index"))
    rows = [_row(folder, entry) for entry in entries]
    counts = Counter(row["status"][0].lower().removesuffix(" draws") for row in rows)
    write_page(
        path,
        "index",
        title=folder.resolve().name,
        rows=rows,
        tally=", ".join(f"{count} {word}" for word, count in counts.items()),
        parcels=any(row["verdict"] and row["verdict"].parcels for row in rows),
        duration=summary.duration,
        whole=summary.whole,
    )
    return path


def _row(folder: Path, entry: Entry) -> dict[str, Any]:
    verdict, error, link = entry.verdict, entry.error, None
    row = {"name": entry.name, "link": None, "verdict": None}
    if error:
        return row | {"status": ("Failed", "bad"), "remarks": [error]}
    if not verdict:
        return row | {"status": ("Not run", "caution"), "remarks": []}
    if entry.path and (page := Path(entry.path).with_suffix(".html")).exists():
        link = quote(os.fsencode(Path(os.path.relpath(page, folder)).as_posix()))
    status = summary.status(verdict)
    return row | {"link": link, "verdict": verdict, "status": status, "remarks": verdict.warnings}
