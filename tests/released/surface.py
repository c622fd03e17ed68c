"""The public surface of splitmc, as `docs/api.md` and the commands define it, and its snapshot.

    python tests/released/surface.py

adds what is new to `surface.json`. It refuses to record a break, so it only ever adds.
"""

import dataclasses
import inspect
import json
import re
import sys
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np

import splitmc as sm
from splitmc import plots
from splitmc.cli.main import main
from splitmc.models import eit, meg, tomography

SNAPSHOT = Path(__file__).with_name("surface.json")

# Only the attributes and methods that the docs name are public. List a new one here.
MEMBERS = {
    "GaussianSampler": ["mean", "std", "method", "description", "draw", "blocks"],
    "InclusionPrior": ["problem"],
    "ObjectPrior": ["problem"],
    "LinearProblem": ["predict", "residual"],
    "NonlinearProblem": ["predict", "residual"],
    "Study": ["problem", "conditions", "condition", "check"],
    "diagnose()": ["as_dict"],
    "find_map()": ["x", "converged", "scales"],
    "ias()": ["x", "theta", "converged", "empty", "objective"],
    "read_setup()": ["recording"],
    "read_recordings()[0]": ["currents", "measurements", "voltages", "tank", "name"],
}

_SETUP = """
domain = {radius = 1}
electrodes = {count = 8, width = 0.1}
measurement = {currents = "adjacent", voltages = "adjacent", amplitude = 1}
"""


def plain(value):
    """A value as the snapshot holds it."""
    return json.loads(json.dumps(value, default=repr))


def of_callable(function):
    parameters = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            parameters["*" if p.kind == p.VAR_POSITIONAL else "**"] = {"required": False}
            continue
        entry = {"required": p.default is p.empty}
        if p.default is not p.empty:
            entry["default"] = plain(p.default)
        if p.kind != p.KEYWORD_ONLY:
            entry["position"] = position
        if p.kind != p.POSITIONAL_ONLY:
            entry["keyword"] = True
        parameters[p.name] = entry
    return parameters


def of_command(command):
    """Flags go by their spelling and arguments by their place: Python's names for them are free."""
    context = click.Context(command, **command.context_settings)
    parameters, position = {}, 0
    for p in command.params:
        is_flag = getattr(p, "is_flag", False)
        # Click's versions differ in how they mark a default that was never given.
        default = p.get_default(context)
        default = default if isinstance(default, str | int | float | tuple | list | Path) else None
        entry = {
            "kind": "switch" if is_flag else p.param_type_name,
            "nargs": p.nargs,
            "multiple": p.multiple,
            "required": p.required,
            "default": bool(default) if is_flag else plain(default),
        }
        if isinstance(p.type, click.Choice):
            entry["choices"] = list(p.type.choices)
        if isinstance(p, click.Argument):
            position += 1
            parameters[f"argument {position}"] = entry
        else:
            parameters |= dict.fromkeys([*p.opts, *p.secondary_opts], entry)
    for name in command.context_settings.get("help_option_names", ()):
        parameters[name] = {"kind": "switch", "required": False}
    return parameters


def commands(command=main, name="splitmc"):
    yield f"$ {name}", of_command(command)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from commands(command.get_command(context, word), f"{name} {word}")


def names():
    for module, prefix in (
        (sm, "splitmc"),
        (plots, "splitmc.plots"),
        (eit, "splitmc.models.eit"),
        (meg, "splitmc.models.meg"),
        (tomography, "splitmc.models.tomography"),
    ):
        for name in filter(partial(hasattr, module), module.__all__):
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield f"{prefix}.{name}", {}
                for base in (ValueError, UserWarning):
                    if issubclass(value, base):
                        yield f"{prefix}.{name} is a {base.__name__}", {}
            else:
                yield f"{prefix}.{name}", of_callable(value) if callable(value) else {}


@cache
def problems():
    A, b = np.array([[1.0, 0.5, 0.0, 0.2], [0.0, 1.0, -0.5, 0.1]]), np.array([3.0, -0.2])
    return {
        "LinearProblem": sm.LinearProblem(A, b, noise_std=0.5),
        "NonlinearProblem": sm.NonlinearProblem(lambda x: A @ x, b, noise_std=0.5, size=4),
        "GroupSparseProblem": sm.GroupSparseProblem(A, b, groups=[0, 0, 1, 1], noise_std=0.1),
    }


def members():
    """Those of real objects, since a class does not show the attributes that it will have."""
    with TemporaryDirectory() as folder:
        Path(folder, "tank.toml").write_text(_SETUP, "utf-8")
        np.savetxt(Path(folder, "frame.csv"), np.eye(8) - 0.125, delimiter=",")
        setup = eit.read_setup(Path(folder, "tank.toml"))
        frame = eit.read_recordings(Path(folder, "frame.csv"), setup)[0]
    linear, nonlinear, sparse = problems().values()
    verdict = sm.diagnose(sm.sample(linear, draws=5, rng=1, workers=1, progress=False))
    objects = problems() | {
        "GaussianSampler": sm.GaussianSampler(linear),
        "InclusionPrior": sm.InclusionPrior(np.linspace(0, 1, 20), 0.3),
        "ObjectPrior": sm.ObjectPrior(np.random.default_rng(0).random((50, 2))),
        "Study": meg.Study(np.eye(4), np.ones(4), parcels=[0, 0, 1, 1], noise_std=0.1),
        "diagnose()": verdict,
        "find_map()": sm.find_map(nonlinear),
        "ias()": sm.ias(sparse),
        "read_setup()": setup,
        "read_recordings()[0]": frame,
    }
    for owner, listed in MEMBERS.items():
        for name in listed:
            if hasattr(objects[owner], name):
                value = getattr(objects[owner], name)
                if inspect.isroutine(value):
                    yield f"{owner}.{name}()", of_callable(value)
                else:
                    yield f"{owner}.{name}", {}
    for field in dataclasses.fields(verdict):
        yield f"diagnose().{field.name}", {}


def _offered(problem, sampler, **options):
    """The samplers or options that `sample` lists, after a colon, when it refuses another."""
    try:
        sm.sample(problem, sampler, workers=1, progress=False, **options)
    except sm.InputError as error:
        listing = re.search(r": (\w+(?:, \w+)*)\.", str(error))
        return listing[1].split(", ") if listing else []
    raise AssertionError(f"sample took {sampler} with {options}")


def samplers():
    """Their names and options. `test_surface.py` checks the options' defaults by their draws."""
    for kind, problem in problems().items():
        for sampler in _offered(problem, "no_such_sampler"):
            options = _offered(problem, sampler, no_such_option=1)
            yield f"sample({kind}, {sampler!r})", {name: {"required": False} for name in options}


@cache
def current():
    """For each public thing, its parameters, and for each of those its properties."""
    return dict(sorted([*names(), *members(), *samplers(), *commands()]))


def pinned():
    return json.loads(SNAPSHOT.read_text("utf-8"))


def breaks(old, new):
    """The ways in which a call that worked on the surface `old` may fail or differ on `new`."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name in filter(new.__contains__, old):
        before, after = old[name], new[name]
        for key, was in before.items():
            changes = _changes(was, after[key]) if key in after else ["is gone"]
            found += [f"{name}: {key} {change}" for change in changes]
        for key, now in after.items():
            if key not in before and now["required"]:
                found.append(f"{name}: {key} is new and required")
            if "*" in before and "position" in now and "position" not in before.get(key, ()):
                found.append(f"{name}: {key} takes a place of the variable arguments")
    return found


def _changes(was, now):
    if now["required"] and not was["required"]:
        yield "has become required"
    if "choices" in now:
        if "choices" not in was:
            yield "is now limited to choices"
        elif lost := [choice for choice in was["choices"] if choice not in now["choices"]]:
            yield f"has lost the choices {lost}"
    for key in ("position", "keyword", "kind", "nargs", "multiple", "default"):
        if key not in was or (key == "default" and was["required"]):
            continue
        if key not in now or not _same(was[key], now[key]):
            yield f"has changed its {key} from {was[key]!r} to {now.get(key, 'none')!r}"


def _same(first, second):
    return first == second and isinstance(first, bool) == isinstance(second, bool)


def additions(old, new):
    """What `new` offers and `old` does not pin, where there are no `breaks`."""
    found = [name for name in new if name not in old]
    for name in filter(old.__contains__, new):
        found += [f"{name}: {key}" for key, now in new[name].items() if old[name].get(key) != now]
    return found


def as_text(surface):
    """JSON with a line for each parameter."""
    blocks = []
    for name, parameters in surface.items():
        lines = [f"\n  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in parameters.items()]
        blocks.append(f" {json.dumps(name)}: {{" + ",".join(lines) + ("\n }" if lines else "}"))
    return "{\n" + ",\n".join(blocks) + "\n}\n"


if __name__ == "__main__":
    if broken := breaks(pinned(), current()):
        sys.exit("\n".join(["The snapshot stays as it is, because of these breaks:", *broken]))
    print("\n".join(f"Pinned {name}" for name in additions(pinned(), current())) or "Nothing new.")
    SNAPSHOT.write_text(as_text(current()), "utf-8")
