"""Whether the draws that are asked for fit the disk or the memory."""

import shutil
from dataclasses import replace
from pathlib import Path

from splitmc.errors import InputError, told_apart
from splitmc.linalg.machine import require_memory
from splitmc.run.record.record import Record

_NUMBER_BYTES = 8
_STATISTICS_BYTES = 40  # at the least, in a step of a Markov chain
_VERDICT_BYTES = 100  # for each stored draw, while one unknown is ranked and transformed
_SLIP_DRAWS = 10**9
"""So many draws are likely a slip of the hand, so thinning unasked does not make them fit."""

_REMEDY = (
    "Ask for fewer draws, or store one in N with --thin N (in Python, thin=N). Means and standard "
    "deviations still use them all."
)


def check_room(record: Record, sizes: dict[str, int], folder: Path | None) -> int:
    """Refuse a run that cannot be stored, and return the stride that its posterior will have.

    `sizes` has the bytes of one draw in each track. Under a time limit the number of draws is only
    a cap, which is not judged.
    """
    options, markov = record.options, record.sampler.markov
    if options.max_time:
        return 1
    thinning = replace(record.thinning, planned=options.draws)
    if (total := options.chains * options.draws) >= _SLIP_DRAWS and not options.thin:
        check_room(replace(record, options=replace(options, thin=1)), sizes, folder)
    sizes = {"posterior": 0} | sizes | ({"sample_stats": _STATISTICS_BYTES} if markov else {})
    strides = {track: thinning.stride(track, sizes, options.draws) for track in sizes}
    rows = {track: options.chains * -(-options.draws // strides[track]) for track in sizes}
    stored = sum(rows[track] * (size + _NUMBER_BYTES) for track, size in sizes.items())
    what = f"A run of {total:,} draws"
    if folder:
        # The checkpoint's files and the result stand side by side at the end.
        needed = 2 * stored - sum(file.stat().st_size for file in folder.glob("*.rows"))
        if needed > 2**26 and needed > (free := shutil.disk_usage(folder).free):
            wanted, there = told_apart(needed / 1e9, free / 1e9, 1)
            raise InputError(
                f"{what} needs {wanted} GB of disk space in {folder.parent}, and {there} GB are "
                f"free. {_REMEDY}"
            )
    judged = rows["posterior"] * (_VERDICT_BYTES if markov else 2 * _NUMBER_BYTES)
    require_memory(judged if folder else stored, what, _REMEDY)
    return strides["posterior"]
