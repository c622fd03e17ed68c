"""How the runs in `format_1/` were made, apart from `toy/`. All their data are simulated.

This runs only against commit cdcd4c7, the first release. The files stand for those that users have
on their disks, so they are never made afresh: if a test of them fails, mend the code. A new format
gets a folder and a script of its own.

    PYTHONPATH=src:tests python tests/released/make_format_1.py /tmp/study

A run records its working folder, so name a neutral one. It must not exist, and is deleted at the
end. What the release itself reads from each run, and draws next, goes to `format_1/expected/`.
"""

import json
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

import heads
import numpy as np
import scipy.io
import scipy.sparse
import tanks
from released import readings

import splitmc as sm

RELEASE = "cdcd4c7"
STORED = Path(__file__).parent / "format_1"
SPLITMC = [sys.executable, "-c", "from splitmc.cli.main import main; main()"]

TANK = "--reference water.csv --setup tank.toml --elements 200"
HEAD = (
    "--forward head-fwd.fif.gz --evoked head-ave.fif.gz --cov head-cov.fif.gz "
    "--parcels lh.atlas.annot rh.atlas.annot --condition 'left touch'"
)
ARRAYS = "--forward arrays.npz --evoked arrays.npz --noise-std 0.1 --parcels arrays.npz"
MATRIX = "--matrix A.npz --noise-std 0.05 --prior-whitener prior.mat:L --shape 6 5"
TWO = "--chains 2 --workers 1"

# Each result, with its command. A run that is to be stopped has the signal, and the draws per chain
# that its checkpoint must have by then, or None for no checkpoint at all.
RUNS = {
    "eit/smooth.nc": [f"eit target.csv {TANK} {TWO} --warmup 60 --draws 12"],
    "eit/inclusions.nc": [f"eit target.csv {TANK} {TWO} --prior inclusions --warmup 40 --draws 6"],
    "eit/laplace.nc": [
        "eit target.csv --setup tank.toml --elements 200 --sampler laplace --draws 12"
    ],
    "eit/killed.nc": [f"eit target.csv {TANK} {TWO} --warmup 60 --draws 60", signal.SIGKILL, 6],
    "meg/window.nc": [f"meg {HEAD} {TWO} --window 0.054 0.066 --warmup 60 --draws 6"],
    "meg/killed.nc": [f"meg {HEAD} {TWO} --time 0.06 --warmup 60 --draws 90", signal.SIGKILL, 8],
    "meg/converged.nc": [f"meg {ARRAYS} --chains 2 --workers 2 --until-ess 100"],
    "meg/interrupted.nc": [
        f"meg {ARRAYS} {TWO} --sampler gibbs --warmup 20 --draws 600 --thin 3",
        signal.SIGTERM,
        20,
    ],
    "linear/image.nc": [f"linear {MATRIX} --data monday.csv --order F --draws 120"],
    "linear/unbegun.nc": [f"linear {MATRIX} --data monday.csv --draws 30", signal.SIGKILL, None],
    "linear/runs/tuesday.nc": [f"linear {MATRIX} --data monday.csv --data tuesday.csv --draws 20"],
}
EXPORTS = {"eit": [".npz", ".mat", ".vtu"], "meg": [".npz", ".mat", ".csv"]}


def write_tank(folder, rng):
    tank = tanks.SimulatedTank(tanks.disc(0.15), 45 * np.arange(8), width=0.04)
    tanks.write_setup(folder, electrodes={"count": 8, "width": 0.04})
    pairs = tanks.pair_patterns(8)
    objects = [(0.06, 0.03, 0.04, 0.1), (-0.06, -0.04, 0.035, 8)]
    for name, inclusions in (("water", ()), ("target", objects)):
        voltages = pairs.T @ tank.potentials(1e-3 * pairs, inclusions)
        voltages += 2e-4 * rng.standard_normal(voltages.shape)
        np.savetxt(folder / f"{name}.csv", voltages, "%.7g", ",")


def write_head(folder, rng):
    with chdir(folder):  # A forward solution records the working folder too.
        made = heads.head()
    made.forward.save(folder / "head-fwd.fif.gz", verbose="error")
    made.mne.write_evokeds(folder / "head-ave.fif.gz", made.evokeds, verbose="error")
    made.cov.save(folder / "head-cov.fif.gz", verbose="error")
    for side in ("lh", "rh"):
        heads.write_annot(folder / f"{side}.atlas.annot")
    lead_field = rng.standard_normal((10, 12))
    data = lead_field[:, 4] + 0.1 * rng.standard_normal(10)
    labels = np.repeat(["frontal", "temporal", "parietal", "occipital"], 3)
    np.savez(folder / "arrays.npz", lead_field=lead_field, data=data, labels=labels)


def write_matrices(folder, rng):
    A = rng.random((18, 30)) * (rng.random((18, 30)) < 0.3)
    scipy.sparse.save_npz(folder / "A.npz", scipy.sparse.csr_array(A))
    scipy.io.savemat(folder / "prior.mat", {"L": 2 * np.eye(30) - np.eye(30, k=1)})
    for phase, day in enumerate(("monday", "tuesday")):
        b = A @ np.sin(np.arange(30) / 3 + phase) + 0.05 * rng.standard_normal(18)
        np.savetxt(folder / f"{day}.csv", b, "%.7g")


def splitmc(folder, *words):
    words = [*SPLITMC, *map(str, words)]
    return subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def stop(folder, words, result, how, draws):
    """Let a command run in short slices, as on a busy machine, and end it at the right one."""
    checkpoint = Path(f"{result}.checkpoint")
    process, seen = subprocess.Popen([*SPLITMC, *words], cwd=folder), None
    while process.poll() is None:
        time.sleep(0.003)
        if not any(checkpoint.glob("command.json" if draws is None else "*.rows")):
            continue
        process.send_signal(signal.SIGSTOP)
        earlier, seen = seen, draws and (checkpoint / "state.npz").stat().st_mtime_ns
        if draws is None or (seen != earlier and sm.load(result).attrs["draws"] >= draws):
            process.send_signal(how)
            process.send_signal(signal.SIGCONT)
            break
        time.sleep(0.3)
        process.send_signal(signal.SIGCONT)
    assert process.wait() in (-signal.SIGKILL, 130), f"{result} ended too soon"


def make(study, name, seed, command, *ending):
    folder, result = study / name.split("/")[0], study / name
    out = ["--out", result.name] if result.parent == folder else ["--out-dir", result.parent.name]
    words = [*shlex.split(command), "--seed", str(seed), *out, "--quiet"]
    if ending:
        stop(folder, words, result, *ending)
    else:
        splitmc(folder, *words)


def read(name, scratch):
    """What the release makes of a stored run, on a copy."""
    shutil.copytree(STORED, scratch / "copy")
    path, model = scratch / "copy" / name, name.split("/")[0]
    found, start, more = {}, 0, []
    if not Path(f"{path}.checkpoint/command.json").exists():
        run = sm.load(path)
        start = int(run.attrs["draws"])
        if Path(f"{path}.checkpoint").exists():
            assert start < json.loads(run.attrs["settings"])["draws_asked"]
            found["contents"] = readings.contents(run)
        else:
            more = ["--draws", start + 6]
        printed = splitmc(path.parent, "report", path.name, "--json", "--out", "page.html")
        found |= {"verdict": json.loads(printed), "page": readings.page(path.parent / "page.html")}
        suffixes = EXPORTS.get(model, [".npz", ".mat"])
        if "source_vertex" in readings.groups_of(run).get("constant_data", ()):
            suffixes = [*suffixes, ".stc", ".func.gii"]
        found["exports"] = {}
        for suffix in suffixes:
            files = sm.export(path, scratch / f"out{suffix}")
            found["exports"][suffix] = {file.name: readings.exported(file) for file in files}
    splitmc(path.parent, "resume", path.name, *more, "--workers", 1, "--quiet")
    run = sm.load(path)
    return found | {
        "stored_draws": start,
        "final_draws": int(run.attrs["draws"]),
        "first_new_draw": readings.first_new_draw(run, start),
    }


def as_text(value, indent=""):
    """JSON with a line for each array's digest."""
    if not (isinstance(value, dict) and value) or "shape" in value:
        return json.dumps(value)
    lines = [f"{indent} {json.dumps(k)}: {as_text(v, indent + ' ')}" for k, v in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main(study):
    compare = ["git", "diff", "--quiet", RELEASE, "--", "."]
    if subprocess.run(compare, cwd=Path(sm.__file__).parent).returncode:
        sys.exit(f"The splitmc in use is not that of commit {RELEASE}.")
    if (STORED / "expected").exists():
        sys.exit(f"{STORED} is made already, and is never made afresh.")
    study.mkdir()
    try:
        for model, write in {
            "eit": write_tank,
            "meg": write_head,
            "linear": write_matrices,
        }.items():
            (study / model).mkdir()
            write(study / model, np.random.default_rng(1))
        for seed, (name, how) in enumerate(RUNS.items(), 1):
            make(study, name, seed, *how)
        shutil.copytree(study, STORED, ignore=shutil.ignore_patterns("*.html"), dirs_exist_ok=True)
    finally:
        shutil.rmtree(study)

    files = sorted(file for file in STORED.rglob("*") if file.is_file())
    sums = {f.relative_to(STORED).as_posix(): readings.checksum(f.read_bytes()) for f in files}
    expected = {"checksums": sums}
    warnings.simplefilter("ignore", sm.ConvergenceWarning)
    for name in RUNS:
        with tempfile.TemporaryDirectory() as scratch:
            expected[name.removesuffix(".nc").replace("/", "-")] = read(name, Path(scratch))
    (STORED / "expected").mkdir()
    for name, found in expected.items():
        (STORED / "expected" / f"{name}.json").write_text(as_text(found) + "\n", "ascii")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
