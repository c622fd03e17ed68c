"""The public names and the commands' flags can only grow."""

import click
import numpy as np
import pytest
from released import surface
from released.surface import additions, breaks, of_callable, of_command

import splitmc as sm
from splitmc.models import tomography


def test_nothing_that_is_pinned_has_gone_or_changed():
    found = breaks(surface.pinned(), surface.current())
    assert not found, "\n".join(["Users rely on these. Mend the code, not the snapshot:", *found])


def test_all_that_is_public_is_pinned():
    found = additions(surface.pinned(), surface.current())
    advice = (
        "These are public, and not pinned yet. If they are meant to stay for good, run "
        "`python tests/released/surface.py` and commit tests/released/surface.json:"
    )
    assert not found, "\n".join([advice, *found])


def test_every_listed_member_exists():
    listed = [f"{owner}.{name}" for owner, names in surface.MEMBERS.items() for name in names]
    assert [name for name in listed if not {name, f"{name}()"} & surface.current().keys()] == []


# `sample` shows no signature for a sampler's options, so their defaults are stated here.
OPTIONS = {
    "exact": {"method": "auto", "tolerance": 1e-4, "max_iterations": 5000, "low_memory": False},
    "mixture": {"disperse": True},
    "hmc": {"step": None, "disperse": True},
    "pcn": {"step": None, "linearise_at": "prior", "disperse": True},
    "linear": {},
    "laplace": {},
    "collapsed": {"disperse": True},
    "gibbs": {"disperse": True},
}
SAMPLERS = {
    "LinearProblem": ["exact", "gibbs"],
    "NonlinearProblem": ["mixture", "hmc", "pcn", "linear", "laplace"],
    "GroupSparseProblem": ["collapsed", "gibbs"],
}


def sample(kind, *sampler, **options):
    short = {"draws": 4, "warmup": 10, "chains": 1, "rng": 1, "workers": 1}
    problem = surface.problems()[kind]
    return sm.sample(problem, *sampler, **short, progress=False, check=False, **options)


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in SAMPLERS for n in SAMPLERS[k]])
def test_a_samplers_options_keep_their_defaults(kind, name, tmp_path):
    usual = sample(kind, name, out=tmp_path / "run.nc")
    stated = sample(kind, name, **OPTIONS[name])
    np.testing.assert_array_equal(usual.posterior["x"], stated.posterior["x"])
    # This is refused if an option differs from the default, even where the draws do not.
    sample(kind, name, out=tmp_path / "run.nc", resume=True, **OPTIONS[name])


def test_every_pinned_option_has_its_default_stated():
    stated = {f"sample({k}, {n!r})": set(OPTIONS[n]) for k in SAMPLERS for n in SAMPLERS[k]}
    pinned = {k: set(v) for k, v in surface.pinned().items() if k.startswith("sample(")}
    assert stated == pinned, "Add the new sampler or option to SAMPLERS and OPTIONS in this file."


@pytest.mark.parametrize("kind", SAMPLERS)
def test_the_default_sampler_stays(kind):
    assert sample(kind).attrs["sampler"] == SAMPLERS[kind][0]


@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        *[("LinearProblem", "exact", {"method": m}) for m in ("split", "normal", "lanczos")],
        ("NonlinearProblem", "pcn", {"linearise_at": "map"}),
    ],
)
def test_the_other_choices_of_an_option_are_taken(kind, name, options):
    assert np.isfinite(sample(kind, name, **options).posterior["x"]).all()


@pytest.mark.parametrize("noise", [{"noise_std": 0.1}, {"noise_cov": 0.01 * np.eye(6)}])
def test_the_keywords_that_no_signature_shows_are_taken(noise):
    rays, b = tomography.fan_beam(2, 3), np.ones(6)
    keywords = noise | {"prior": sm.GaussianPrior(std=2.0)}
    grid = tomography.grid_problem(rays, b, (3, 3), (-1, 1, -1, 1), **keywords)
    mesh = tomography.mesh_problem(rays, b, *tomography.disc_mesh(9), **keywords)
    for problem in (grid, mesh):
        np.testing.assert_allclose(np.abs(problem.residual(np.zeros(9))), 10)


def function(value):
    return {"f": of_callable(value)}


FUNCTION = function(lambda a, b=1, *, c, d=False, **rest: None)


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda a, *, c, d=False, **rest: None, "b is gone"),
        (lambda z, b=1, *, c, d=False, **rest: None, "a is gone"),
        (lambda a, b=1, *, c, e=False, **rest: None, "d is gone"),
        (lambda a, b=1, *, c, d=False: None, "** is gone"),
        (lambda b=1, a=None, *, c, d=False, **rest: None, "a has changed its position"),
        (lambda a, new=0, b=1, *, c, d=False, **rest: None, "b has changed its position"),
        (lambda a, *, b=1, c, d=False, **rest: None, "b has changed its position"),
        (lambda a, /, b=1, *, c, d=False, **rest: None, "a has changed its keyword"),
        (lambda a, b=2, *, c, d=False, **rest: None, "b has changed its default"),
        (lambda a, b=True, *, c, d=False, **rest: None, "b has changed its default"),
        (lambda a, b=1, *, c, d=None, **rest: None, "d has changed its default"),
        (lambda a, b, *, c, d=False, **rest: None, "b has become required"),
        (lambda a, b=1, *, c, d=False, new, **rest: None, "new is new and required"),
    ],
)
def test_a_broken_signature_is_rejected(changed, complaint):
    assert any(complaint in line for line in breaks(FUNCTION, function(changed)))


def test_a_parameter_ahead_of_variable_arguments_is_rejected():
    assert breaks(function(lambda *all: None), function(lambda new=0, *all: None))
    assert not breaks(function(lambda *all: None), function(lambda *each, new=0: None))


@pytest.mark.parametrize(
    ("grown", "added"),
    [
        (lambda a, b=1, new=0, *, c, d=False, **rest: None, ["f: new"]),
        (lambda a, b=1, *, c, new=0, d=False, **rest: None, ["f: new"]),
        (lambda a, b=1, *, c=0, d=False, **rest: None, ["f: c"]),
        (lambda a, b=1, d=False, *, c, **rest: None, ["f: d"]),
        (lambda a, b=1, *, d=False, c, **others: None, []),
    ],
)
def test_a_grown_signature_is_accepted_and_waits_to_be_pinned(grown, added):
    assert breaks(FUNCTION, function(grown)) == []
    assert additions(FUNCTION, function(grown)) == added


def test_a_name_may_come_but_not_go():
    more = FUNCTION | {"g": of_callable(lambda required: None)}
    assert (breaks(FUNCTION, more), additions(FUNCTION, more)) == ([], ["g"])
    assert breaks(more, FUNCTION) == ["g is gone"]


def command(**changes):
    parameters = {
        "run": click.Argument(["run"]),
        "out": click.Option(["--out", "-o"]),
        "order": order("CF"),
        "force": click.Option(["--force"], is_flag=True),
    } | changes
    return {"c": of_command(click.Command("c", params=[p for p in parameters.values() if p]))}


def order(choices, default="C"):
    return click.Option(["--order"], type=click.Choice(list(choices)), default=default)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"out": None}, "--out is gone"),
        ({"out": click.Option(["--output", "-o"])}, "--out is gone"),
        ({"out": click.Option(["--out"])}, "-o is gone"),
        ({"out": click.Option(["--out", "-o"], required=True)}, "--out has become required"),
        ({"out": click.Option(["--out", "-o"], default="x")}, "--out has changed its default"),
        ({"out": click.Option(["--out", "-o"], nargs=2)}, "--out has changed its nargs"),
        ({"out": click.Option(["--out", "-o"], multiple=True)}, "--out has changed its multiple"),
        ({"out": click.Option(["--out", "-o"], type=click.Choice(["x"]))}, "limited to choices"),
        ({"order": order("C")}, "--order has lost the choices ['F']"),
        ({"order": order("CF", "F")}, "--order has changed its default"),
        ({"force": click.Option(["--force"])}, "--force has changed its kind"),
        ({"run": click.Option(["--run"])}, "argument 1 is gone"),
        ({"run": click.Argument(["run"], nargs=-1)}, "argument 1 has changed its nargs"),
        ({"new": click.Argument(["new"])}, "argument 2 is new and required"),
        ({"new": click.Option(["--new"], required=True)}, "--new is new and required"),
    ],
)
def test_a_broken_command_is_rejected(changes, complaint):
    assert any(complaint in line for line in breaks(command(), command(**changes)))


@pytest.mark.parametrize(
    ("changes", "added"),
    [
        ({"new": click.Option(["--new"], default=3)}, ["c: --new"]),
        ({"new": click.Argument(["new"], required=False)}, ["c: argument 2"]),
        ({"out": click.Option(["--out", "-o", "--output"])}, ["c: --output"]),
        ({"order": order("CFK")}, ["c: --order"]),
        ({"out": click.Option(["--out", "-o", "target"], help="Other words.")}, []),
    ],
)
def test_a_grown_command_is_accepted_and_waits_to_be_pinned(changes, added):
    assert breaks(command(), command(**changes)) == []
    assert additions(command(), command(**changes)) == added
