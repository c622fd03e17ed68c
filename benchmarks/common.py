"""What the benchmarks share: the data folder, clocks, a memory gauge and the table."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import psutil

SPLITMC = str(Path(sys.executable).with_name("splitmc"))


def data_folder():
    """The real measurements: $SPLITMC_DATA, or ../shared/data beside the checkout, or None."""
    if named := os.environ.get("SPLITMC_DATA"):
        if not Path(named).is_dir():
            raise SystemExit(f"SPLITMC_DATA names {named}, which is not a folder")
        return Path(named).resolve()
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    return default if default.is_dir() else None


def timed(function, *args, **kwargs):
    """(seconds on the wall clock, result) of one call."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def judged(problem, **options):
    """(seconds, run, verdict) of one call of `sample`, which includes its own verdict."""
    import splitmc as sm

    with warnings.catch_warnings(action="ignore", category=sm.ConvergenceWarning):
        seconds, run = timed(sm.sample, problem, progress=False, **options)
    return seconds, run, sm.diagnose(run)


def best_time(function, repeats=3):
    """The shortest of several calls, in seconds. Each result is dropped before the next call."""
    return min(timed(function)[0] for _ in range(repeats))


def run_peer(python, script, argument):
    """Run one of these scripts in a peer's environment. Its output shows only if it fails."""
    command = [python, "-W", "ignore", Path(__file__).with_name(script), argument]
    if (done := subprocess.run(command, capture_output=True)).returncode:
        raise RuntimeError(f"{script} failed:\n{done.stderr.decode()[-2000:]}")


def run_measured(command, **options):
    """Run a command, and return (seconds, peak bytes, standard output).

    The peak is that of the resident memory summed over the process and all its descendants,
    sampled 20 times a second. `options` go to `subprocess.Popen`. A failure raises.
    """
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        root = psutil.Process(process.pid)
        while True:
            with suppress(psutil.Error):
                tree = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in tree))
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.05)[0]
                break
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command, output)
    return time.perf_counter() - start, peak, output


def judged_command(words, out=None):
    """(seconds, peak bytes, verdict as JSON) of a sampling command, with seed 1."""
    with tempfile.TemporaryDirectory() as folder:
        out = out or Path(folder, "run.nc")
        command = [SPLITMC, *map(str, words), "--seed", "1", "--out", out, "--force", "--quiet"]
        seconds, peak, _ = run_measured(command)
        return seconds, peak, json.loads(run_measured([SPLITMC, "report", out, "--json"])[2])


def markdown_table(header, rows):
    """A table as text. Floats get three significant digits, and None an empty cell."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def cell(value):
    """One value as `markdown_table` prints it."""
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else str(value)


def machine_line():
    """The processor, the memory and the numerical libraries, in one sentence."""
    import numpy
    import scipy
    from threadpoolctl import threadpool_info

    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    blas = next((pool for pool in threadpool_info() if pool["user_api"] == "blas"), None)
    library = "the system's BLAS"
    if blas:
        kernel = f" ({blas['architecture']} kernel)" if "architecture" in blas else ""
        library = f"{blas['internal_api']} {blas['version']}{kernel}"
    return (
        f"{processor}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; Python {platform.python_version()}, "
        f"NumPy {numpy.__version__}, SciPy {scipy.__version__}, {library}."
    )
