"""Real processes, stopped by real signals."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
import toys

import splitmc as sm
from splitmc.run import stops
from splitmc.run.checkpoint import Folder, last_checkpoint

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

DRAWS = 2500
COMMAND = f"eit a.txt --delay 0.002 --sampler pcn --chains 2 --warmup 300 --draws {DRAWS} --seed 1"


def wait_for(condition):
    for _ in range(15_000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def saved_steps(folder):
    if not folder.state.exists():
        return 0
    return sum(chain.warmed + chain.draws for chain in last_checkpoint(folder).chains)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_command_that_is_stopped_at_random_moments_ends_with_the_same_draws(tmp_path):
    np.savetxt(tmp_path / "a.txt", toys.B)
    folder, rng = Folder(tmp_path / "run.nc"), np.random.default_rng(7)

    def stop(line, number, ready, group=False):
        with subprocess.Popen(
            [sys.executable, toys.__file__, *line.split(), "--quiet"],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                wait_for(lambda: process.poll() is not None or ready())
                time.sleep(rng.uniform(0, 0.5))
                family = psutil.Process(process.pid).children(recursive=True)
                (os.killpg if group else os.kill)(process.pid, number)
                text = process.communicate(timeout=300)[1]
            finally:
                process.kill()
        wait_for(lambda: not any(map(alive, family)))
        if number != signal.SIGKILL:
            assert process.returncode == 130
            assert "splitmc resume run.nc" in text
            assert "Traceback" not in text
        return family

    def progress(draws=0):
        before = saved_steps(folder)
        return lambda: saved_steps(folder) > before and last_checkpoint(folder).draws >= draws

    stop(f"{COMMAND} --workers 1", signal.SIGKILL, folder.command.exists)
    stop("resume run.nc --workers 1", signal.SIGKILL, progress())
    assert len(stop("resume run.nc --workers 2", signal.SIGINT, progress(), group=True)) >= 2
    assert len(stop("resume run.nc --workers 2", signal.SIGKILL, progress())) >= 2
    stop("resume run.nc --workers 1", signal.SIGTERM, progress(draws=1))
    assert 0 < sm.diagnose(folder.out).draws < DRAWS

    options = {"sampler": "pcn", "warmup": 300, "draws": DRAWS}
    resumed = toys.sample(toys.curved(), out=folder.out, resume=True, **options)
    toys.assert_same_run(resumed, toys.sample(toys.curved(), **options))


def test_a_signal_waits_for_a_shielded_step_and_handlers_are_put_back():
    before, done = signal.getsignal(signal.SIGTERM), []

    def work():
        with stops.interruptible():
            with stops.shielded():
                signal.raise_signal(signal.SIGTERM)
                done.append(True)
            stops.check()

    with pytest.raises(KeyboardInterrupt):
        work()
    assert done
    assert signal.getsignal(signal.SIGTERM) == before
    stops.check()
