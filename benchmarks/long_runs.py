"""Long runs: two workers' throughput, the cost of checkpoints, kills, memory and time limits.

    python benchmarks/long_runs.py [throughput] [kills] [memory] [time-limit] [--scale 0.1]

With no part named, all run. `--scale` shortens or lengthens them.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from common import machine_line, markdown_table, run_measured, timed

import splitmc as sm

ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
SPLITMC = [sys.executable, "-c", "from splitmc.cli.main import main; main()"]


def child(function, *arguments):
    """The command that calls a function of this file in a new process."""
    return [sys.executable, __file__, "--child", json.dumps([function.__name__, *arguments])]


def eit_run(out, scale, workers, scheduler=None):
    """Sample the EIT example, and print the seconds of the set-up, of all, and of saving."""
    from splitmc.models.eit import example
    from splitmc.run.checkpoint import Checkpoint
    from splitmc.run.driver import Driver
    from splitmc.run.record.store import Store

    calls = {"set_up": [], "_save": [], "append": []}

    def clock(owner, name):
        method = getattr(owner, name)

        def clocked(*arguments):
            seconds, result = timed(method, *arguments)
            calls[name].append((time.perf_counter(), seconds))
            return result

        setattr(owner, name, clocked)

    for owner, name in ((Driver, "set_up"), (Checkpoint, "_save"), (Store, "append")):
        clock(owner, name)
    options = {"warmup": round(100 * scale), "draws": round(300 * scale), "workers": workers}
    if scheduler:
        from distributed import Client

        options["executor"] = Client(scheduler)
        options["executor"].wait_for_workers(2)
    sm.sample(example(), rng=1, out=out, progress=False, check=False, **options)
    ended = max(when for when, _ in calls["append"])
    spent = {name: sum(seconds for _, seconds in times) for name, times in calls.items()}
    gaps = np.diff([when for when, _ in calls["_save"]] + [ended])
    figures = {"sampling": ended - calls["set_up"][0][0], "gap": gaps.max()}
    print(
        json.dumps(
            figures | {"set_up": spent["set_up"], "saving": spent["_save"] + spent["append"]}
        )
    )


@contextmanager
def dask_cluster(folder):
    """A scheduler and two workers on the loopback address. Yields the scheduler's address."""
    file = folder / "scheduler.json"
    common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *common], stderr=subprocess.DEVNULL)
        for role in roles
    ]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            if processes[0].poll() is not None:
                raise SystemExit("dask scheduler did not start")
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def throughput(folder, scale):
    """All runs make the same four chains, so two separate runs do twice the work of one."""

    def start(name, *arguments):
        command = child(eit_run, str(folder / f"{name}.nc"), scale, *arguments)
        return subprocess.Popen(command, stdout=subprocess.PIPE, env=ONE_THREAD)

    def figures(process):
        return json.loads(process.communicate()[0])

    pair = [figures(process) for process in [start("first", 1), start("second", 1)]]
    runs = {"two workers": figures(start("local", 2))}
    with dask_cluster(folder) as address:
        runs["two Dask workers"] = figures(start("dask", None, address))
    draws = [
        sm.load(folder / f"{n}.nc").posterior["conductivity"] for n in ("first", "local", "dask")
    ]
    same = [np.array_equal(draws[0], other) for other in draws[1:]]
    ideal = 1 / sum(1 / run["sampling"] for run in pair)
    rows = [
        [name, run["sampling"], share, f"{run['saving'] / run['sampling']:.1%}", run["gap"], equal]
        for name, run, share, equal in [
            *[("one worker, beside another", run, None, None) for run in pair],
            *[
                (name, run, f"{ideal / run['sampling']:.0%}", equal)
                for (name, run), equal in zip(runs.items(), same, strict=True)
            ],
        ]
    ]
    header = ["Run", "Sampling, s", "Throughput", "Saving", "Longest gap, s", "Same draws"]
    return markdown_table(header, rows)


def small_run(out, sampler, draws, workers):
    """A short run of a small problem, which says when its imports are over."""
    import h5netcdf  # noqa: F401

    import splitmc.sampling

    A = np.random.default_rng(0).standard_normal((6, 12))
    if sampler in ("gibbs", "collapsed"):
        problem = sm.GroupSparseProblem(A, 2 * A[:, 0], groups=np.arange(12) // 3, noise_std=0.3)
    else:
        problem = sm.NonlinearProblem(
            lambda x: A @ (x + np.sin(x) / 10),
            np.ones(6),
            lambda x: A * (1 + np.cos(x) / 10),
            noise_std=0.5,
            size=12,
        )
    if "--child" in sys.argv:
        print(flush=True)
    options = {"draws": draws, "warmup": draws // 2, "chains": 2, "rng": 1, "workers": workers}
    return splitmc.sampling.sample(
        problem, sampler, out=out, resume=bool(out), progress=False, check=False, **options
    )


def kills(folder, scale):
    """SIGKILL at seeded moments. Each sitting goes on from what the last one left."""
    rng, rows = np.random.default_rng(0), []
    plan = {"pcn": (13, 20_000), "hmc": (13, 4000), "gibbs": (12, 8000), "collapsed": (12, 2000)}
    for sampler, (wanted, draws) in plan.items():
        wanted, killed, results, equal = max(1, round(wanted * scale)), 0, 0, 0
        unbroken = small_run(None, sampler, draws, 1)
        while killed < wanted:
            out, finished = str(folder / f"{sampler}-{results}.nc"), False
            while killed < wanted and not finished:
                command = child(small_run, out, sampler, draws, 1 + int(rng.random() < 0.2))
                quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
                with subprocess.Popen(command, **quiet) as process:
                    process.stdout.readline()
                    time.sleep(rng.uniform(0, 2.5))
                    process.kill()
                if process.returncode not in (0, -signal.SIGKILL):
                    raise SystemExit(f"a sitting of {sampler} failed")
                finished = os.path.exists(out) and not os.path.exists(f"{out}.checkpoint/state.npz")
                killed += not finished
            resumed = small_run(out, sampler, draws, 1)
            results += 1
            groups = ("posterior", "sample_stats", "summary")
            equal += all(resumed[group].equals(unbroken[group]) for group in groups)
        rows.append([sampler, killed, results, equal])
    return markdown_table(["Sampler", "Kills", "Runs", "Identical to an unbroken run"], rows)


def wide_chain(out, draws):
    problem = sm.NonlinearProblem(
        lambda x: x[:1], [1.0], lambda x: np.eye(1, 2000), noise_std=1.0, size=2000
    )
    options = {"warmup": 0, "chains": 2, "workers": 1, "progress": False, "check": False}
    sm.sample(problem, "pcn", draws=draws, out=out, force=True, **options)


def memory(folder, scale):
    out, rows = folder / "run.nc", []

    def measure(name, command):
        seconds, peak, _ = run_measured(command)
        rows.append([name, seconds, peak / 1e9, out.stat().st_size / 1e9])

    for draws in (round(5000 * scale), round(50_000 * scale)):
        measure(f"pcn, 2 × {draws:,} draws of 2,000 unknowns", child(wide_chain, str(out), draws))
    for draws in (round(10_000 * scale), round(100_000 * scale)):
        flags = ["--draws", str(draws), "--out", out, "--force", "--quiet"]
        measure(f"`example borehole --draws {draws}`", [*SPLITMC, "example", "borehole", *flags])
    return markdown_table(["Run", "Seconds", "Peak memory, GB", "File, GB"], rows)


def time_limit(folder, scale):
    rows = []
    for line, limit in (
        ("eit --draws 1000000", 30),
        ("meg --draws 1000000", 20),
        ("borehole --draws 10000000", 15),
    ):
        flags = ["--max-time", str(limit * scale), "--out", folder / "run.nc", "--force", "--quiet"]
        seconds = run_measured([*SPLITMC, "example", *line.split(), *flags])[0]
        made = sm.load(folder / "run.nc").attrs
        rows.append([f"`example {line}`", limit * scale, seconds, made["warmup"], made["draws"]])
    return markdown_table(["Command", "--max-time", "Seconds", "Warm-up", "Draws"], rows)


def main():
    parts = {"throughput": throughput, "kills": kills, "memory": memory, "time-limit": time_limit}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        globals()[arguments.child[0]](*arguments.child[1:])
        return
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine_line())
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            table = parts[name](Path(folder), arguments.scale)
        print(f"\n{name}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
