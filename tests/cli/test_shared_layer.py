"""The flags, exit statuses, batches and `resume`, on the toy command."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import toys
from click.testing import CliRunner
from toys import assert_same_run

import splitmc as sm
from splitmc import reporting
from splitmc.cli import example
from splitmc.cli.batch import unique_names
from splitmc.cli.jobs import Job
from splitmc.cli.main import COMMANDS, main
from splitmc.run.record import tracks
from splitmc.samplers.table import SAMPLERS, Sampler

SHORT = "--sampler pcn --chains 2 --warmup 30 --draws 60 --seed 1 --workers 1"


def splitmc(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Work in a folder with a.txt and b.txt. `toy.fail(call, error)` breaks the next model."""
    monkeypatch.setitem(sys.modules, "splitmc.cli.eit", SimpleNamespace(command=toys.command))
    monkeypatch.setattr(reporting, "report", toys.plain_page)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    np.savetxt("a.txt", toys.B)
    np.savetxt("b.txt", -toys.B)
    curved, visits, built = toys.curved, [], []

    def model(b=toys.B, visit=lambda: None):
        built.append(b[0])
        return curved(b, visits.pop(0) if visits else visit)

    monkeypatch.setattr(toys, "curved", model)
    return SimpleNamespace(
        built=built, visits=visits, fail=lambda *how: visits.append(toys.failing_at(*how))
    )


def test_help_loads_nothing_heavy_and_every_command_has_an_example():
    lines = [[name] for name in COMMANDS] + [["example", name] for name in example.command.commands]
    code = (
        "import sys; from splitmc.cli.main import main\n"
        f"for words in {[[], *lines]}: main([*words, '--help'], standalone_mode=False)\n"
        "print('numpy' in sys.modules)"
    )
    text = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert text.endswith("False\n")
    pages = text.split("Usage: ")[1:]
    assert len(pages) == len(lines) + 1
    assert all("Example" in help_page for help_page in pages)


def test_a_command_writes_its_result_and_page_and_equals_python(toy):
    result = splitmc(f"eit a.txt {SHORT}")
    assert result.stdout.startswith("NOT CONVERGED")
    assert "180/180" in result.stderr
    assert sorted(os.listdir()) == ["a.txt", "b.txt", "run.html", "run.nc"]
    run = sm.load("run.nc")
    assert run.attrs["command"] == f"splitmc eit a.txt {SHORT}"
    assert_same_run(run, toys.sample(toys.curved(), "pcn"))
    assert "exists already" in splitmc(f"eit a.txt {SHORT}", 2).stderr
    assert not splitmc(f"eit b.txt {SHORT} --force --quiet").stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("missing.txt", "missing.txt holds no numbers"),
        ("a.txt --draws 0", "--draws"),
        ("a.txt --max-time nan", "--max-time"),
        ("a.txt --seed -1", "--seed"),
        ("a.txt --sampler gibbs", "hmc, pcn"),
        ("a.txt --out a.txt --force", "end in .nc"),
        ("a.txt --out no/run.nc", "does not exist"),
        ("a.txt --out run.nc --out-dir runs", "not both"),
        ("a.txt b.txt", "--out-dir"),
        ("a.txt b.txt --out-dir a.txt", "cannot be used"),
    ],
)
def test_bad_input_gives_status_2_and_one_message_and_leaves_nothing(line, words, toy):
    result = splitmc(f"eit {line}", 2)
    assert words in result.stderr
    assert result.stderr.count("Error") == 1
    assert sorted(os.listdir()) == ["a.txt", "b.txt"]


def test_a_users_own_page_is_refused_before_sampling(toy):
    Path("run.html").write_text("mine")
    assert "run.html exists" in splitmc(f"eit a.txt {SHORT}", 2).stderr
    assert not toy.built


def test_without_draws_a_command_runs_to_convergence_or_to_the_cap(toy, monkeypatch):
    line = "eit a.txt --sampler pcn --warmup 50 --seed 1 --workers 1 --force"
    for cap, word in ((120, "NOT CONVERGED"), (5000, "Converged")):
        monkeypatch.setitem(
            SAMPLERS["nonlinear"], "pcn", Sampler("nonlinear.pcn:Pcn", "mcmc", max_draws=cap)
        )
        assert splitmc(line).stdout.startswith(word)
        assert (sm.load("run.nc").attrs["draws"] == cap) == (cap == 120)


@pytest.mark.parametrize("sampler", ["pcn", "laplace"])
def test_a_large_posterior_is_thinned_evenly_however_the_run_got_there(sampler, toy, monkeypatch):
    monkeypatch.setattr(tracks, "POSTERIOR_BYTES", 2 * 24 * 50)
    line = f"eit a.txt {SHORT} --sampler {sampler}"
    assert "thinned to one draw in 4" in splitmc(f"{line} --draws 192").stdout
    splitmc(f"{line} --draws 192 --thin 1 --out all.nc")
    run, whole = sm.load("run.nc"), sm.load("all.nc")
    np.testing.assert_array_equal(run.posterior["x"], whole.posterior["x"][:, ::4])
    np.testing.assert_array_equal(run.summary["x_mean"], whole.summary["x_mean"])
    splitmc(f"{line} --draws 32 --out grown.nc")
    splitmc("resume grown.nc --draws 192 --workers 1")
    splitmc(f"{line} --draws 192 --max-time 10000 --out timed.nc")
    assert_same_run(run, sm.load("grown.nc"))
    assert_same_run(run, sm.load("timed.nc"))


@pytest.mark.parametrize("call", [1, 30, 150], ids=["set-up", "warm-up", "draws"])
def test_an_interrupted_command_is_resumed_from_anywhere_and_after_a_move(call, toy, tmp_path):
    toy.fail(call, KeyboardInterrupt())
    assert "splitmc resume my.nc" in splitmc(f"eit a.txt {SHORT} --out my.nc", 130).stderr
    assert "splitmc resume my.nc" in splitmc(f"eit a.txt {SHORT} --out my.nc", 2).stderr
    if call > 1:
        assert "interrupted" in splitmc("report my.nc --check", 3).stdout
    os.chdir(tmp_path)
    shutil.move("work", "moved")
    splitmc("resume moved/my.nc --workers 1")
    assert Path.cwd() == tmp_path
    assert sorted(os.listdir("moved")) == ["a.txt", "b.txt", "my.html", "my.nc"]
    assert_same_run(sm.load("moved/my.nc"), toys.sample(toys.curved(), "pcn"))


def test_resume_extends_a_run_and_refuses_changed_input(toy):
    splitmc(f"eit a.txt {SHORT}")
    os.remove("run.html")
    assert "is finished" in splitmc("resume run.nc").stderr
    assert os.path.exists("run.html")
    os.rename("run.nc", "renamed.nc")
    splitmc("resume renamed.nc --draws 90 --workers 1")
    assert not os.path.exists("run.nc")
    assert_same_run(sm.load("renamed.nc"), toys.sample(toys.curved(), "pcn", draws=90))
    assert splitmc("resume renamed.nc --until-ess 150 --workers 1").stdout.startswith("Converged")
    assert "already" in splitmc("resume renamed.nc --draws 50", 2).stderr
    shutil.copy("b.txt", "a.txt")
    assert "another problem" in splitmc("resume renamed.nc --draws 9000", 2).stderr


def test_resume_says_what_it_cannot_resume(toy):
    assert "does not exist" in splitmc("resume run.nc", 2).stderr
    assert "not a result" in splitmc("resume a.txt", 2).stderr
    toys.sample(toys.linear(), out="run.nc")
    assert "resume=True" in splitmc("resume run.nc --draws 100", 2).stderr


def noted(argv):
    os.makedirs("run.nc.checkpoint", exist_ok=True)
    record = {"format": 1, "origin": {"argv": argv}}
    Path("run.nc.checkpoint/command.json").write_text(json.dumps(record))


@pytest.mark.parametrize("argv", [["export", "a.nc", "b.csv"], ["resume", "run.nc"], ["eit", 1]])
def test_resume_runs_only_sampling_commands(argv, toy):
    noted(argv)
    assert "no sampling command" in splitmc("resume run.nc", 2).stderr


def test_resume_takes_no_output_path_and_no_scheduler_from_the_file(toy, monkeypatch):
    monkeypatch.setattr("splitmc.run.workers.cluster.connect", lambda address: pytest.fail(address))
    noted(f"eit a.txt {SHORT} --out other.nc --out-dir runs --scheduler recorded".split())
    splitmc("resume run.nc --workers 1")
    assert sorted(os.listdir()) == ["a.txt", "b.txt", "run.html", "run.nc"]


def test_a_batch_goes_on_past_a_bad_input_and_skips_what_is_finished(toy):
    line = f"eit a.txt c.txt b.txt {SHORT} --out-dir runs"
    assert "c.txt holds no numbers" in splitmc(line, 1).stderr
    index = Path("runs/index.html").read_text()
    assert all(text in index for text in ("a.html", "b.html", "c.txt holds no numbers"))
    assert_same_run(sm.load("runs/b.nc"), toys.sample(toys.curved(-toys.B), "pcn"))
    stamp = os.stat("runs/a.nc").st_mtime_ns

    toy.built.clear()
    assert splitmc(line, 1).stdout.count("skipped") == 2
    assert not toy.built
    np.savetxt("c.txt", 2 * toys.B)
    assert splitmc(line).stdout.count("skipped") == 2
    assert os.stat("runs/a.nc").st_mtime_ns == stamp
    assert Path("runs/c.html").exists()

    np.savetxt("c.txt", 3 * toys.B)
    assert "runs/c.nc is a run of another problem" in splitmc(line, 1).stderr
    assert "seed was 1, not 2" in splitmc(f"{line} --seed 2", 2).stderr
    splitmc("resume runs/b.nc --draws 70 --workers 1")
    assert_same_run(sm.load("runs/b.nc"), toys.sample(toys.curved(-toys.B), "pcn", draws=70))


def test_a_batch_that_was_interrupted_or_met_a_bug_goes_on_when_run_again(toy):
    line = f"eit a.txt b.txt {SHORT} --out-dir runs"
    toy.fail(100, ZeroDivisionError("my bug"))
    toy.fail(100, KeyboardInterrupt())
    text = splitmc(line, 130).stderr
    assert all(words in text for words in ("in forward", "my bug", "same command again"))
    assert "my bug" in Path("runs/index.html").read_text()
    splitmc(line)
    assert_same_run(sm.load("runs/b.nc"), toys.sample(toys.curved(-toys.B), "pcn"))


def test_a_batch_shares_its_time_evenly(toy, monkeypatch):
    start, spent = time.monotonic(), [0.0]
    for name in ("monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: start + spent[0])
    toy.visits += [lambda: spent.__setitem__(0, spent[0] + 0.2)] * 2
    splitmc(f"eit a.txt b.txt {SHORT} --draws 1000000 --max-time 200 --out-dir runs")
    assert 180 < spent[0] <= 200
    first, second = (sm.load(f"runs/{name}.nc").attrs["draws"] for name in "ab")
    assert first == pytest.approx(second, rel=0.15)


def test_names_of_a_batch_are_safe_and_distinct():
    names = ["data", "Data", "../left/visual 0.1 s", "index", "", "data-2"]
    assert unique_names([Job(name, print) for name in names]) == [
        *("data", "Data-2", "left_visual_0.1_s", "index-2", "run", "data-2-2")
    ]
