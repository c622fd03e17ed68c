"""Small problems for the driver's tests, and a command that samples one.

As a script, this is `splitmc` with the toy command in the place of `eit`, and without pages.
"""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np

import splitmc as sm
from splitmc.cli.execute import execute
from splitmc.cli.invocation import INPUT
from splitmc.cli.jobs import Job
from splitmc.cli.options import run_flags

A = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, -0.5]])
B = np.array([0.7, -0.2])
PRIOR_MEAN = np.array([0.3, 0.0, -0.2])


def linear(b=B, **options):
    prior = sm.GaussianPrior(mean=PRIOR_MEAN, std=1.0)
    return sm.LinearProblem(A, b, noise_std=0.5, prior=prior, **options)


def curved(b=B, visit=lambda: None, **options):
    """A mildly curved model, which calls `visit` at each evaluation."""

    def forward(x):
        visit()
        return A @ (x + 0.1 * np.sin(x))

    return sm.NonlinearProblem(
        forward,
        b,
        jacobian=lambda x: A * (1 + 0.1 * np.cos(x)),
        noise_std=0.5,
        prior=sm.GaussianPrior(mean=PRIOR_MEAN, std=1.0),
        **options,
    )


def sparse():
    matrix = np.random.default_rng(0).standard_normal((5, 8))
    return sm.GroupSparseProblem(matrix, 2 * matrix[:, 0], groups=list("aabbccdd"), noise_std=0.3)


PROBLEMS = {
    "exact": linear,
    "laplace": curved,
    "pcn": curved,
    "hmc": curved,
    "gibbs": sparse,
    "collapsed": sparse,
}


def sample(problem, sampler=None, **options):
    """`sm.sample`, short, seeded, silent and on this thread unless the options say otherwise."""
    usual = {"draws": 60, "warmup": 30, "chains": 2, "rng": 1, "progress": False, "check": False}
    workers = {} if "executor" in options else {"workers": 1}
    return sm.sample(problem, sampler, **usual | workers | options)


def failing_at(call, error):
    """A `visit` that raises at its `call`-th call."""
    calls = []

    def visit():
        calls.append(None)
        if len(calls) == call:
            raise error

    return visit


def assert_same_run(first, second):
    """Every stored number of the two runs is the same, bit for bit."""
    assert "posterior" in first
    for group in ("posterior", "sample_stats", "summary", "source_draws", "fit"):
        assert (group in first) == (group in second)
        for name in first[group].variables if group in first else ():
            np.testing.assert_array_equal(first[group][name], second[group][name], strict=True)


@click.command("eit")
@click.argument("files", nargs=-1, required=True, type=INPUT)
@click.option("--delay", type=float, default=0.0)
@run_flags
def command(files, delay, call):
    """Sample the curved model for each file of two numbers."""

    def job(file):
        def build(deadline):
            try:
                b = np.loadtxt(file)
            except (OSError, ValueError):
                raise sm.InputError(f"{file} holds no numbers.") from None
            return curved(b, lambda: delay and time.sleep(delay))

        return Job(Path(file).stem, build)

    execute([job(file) for file in files], call, {})


def plain_page(run, path, **options):
    Path(path).write_text('<meta name="generator" content="splitmc report 0">')


if __name__ == "__main__":
    from splitmc import reporting
    from splitmc.cli.main import main

    sys.modules["splitmc.cli.eit"] = SimpleNamespace(command=command)
    reporting.report = plain_page
    main()
