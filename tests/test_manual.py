"""The code in the README, the docs and examples/ runs, and the manual's links and flags exist."""

import re
import runpy
from pathlib import Path

import click
import pytest

import splitmc
from splitmc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(compile(code_of(page), str(page), "exec"), names)
    assert any(getattr(value, "__name__", "").startswith("splitmc") for value in names.values())


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("deblurring", r"truth at (8|9)\d%"),
        ("groundwater", r"Converged: True\nClay is likely from 0\.[45]\d to 0\.[67]\d"),
        ("spectra", r"^substance (04|17): 1\.00\nsubstance (04|17): 1\.00\n.*: 0\.0"),
    ],
)
def test_an_example_finds_its_truth(script, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert re.search(expected, capsys.readouterr().out)


def test_the_example_with_jax_finds_its_truth(tmp_path, monkeypatch, capsys):
    pytest.importorskip("jax")
    expected = r"Converged: True\nloss: 0\.[78]\d* .*\nnoise_std: 0\.00[45]"
    test_an_example_finds_its_truth("heat_with_jax", expected, tmp_path, monkeypatch, capsys)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def flags_of(command):
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags_of(command.get_command(context, name))
    yield from (flag for parameter in command.params for flag in parameter.opts)


def test_the_manual_names_only_flags_that_exist():
    group = next(value for value in vars(main).values() if isinstance(value, click.Group))
    named = {f for page in PAGES for f in re.findall(r"`(--[a-z][a-z-]+)", page.read_text("utf-8"))}
    assert named <= {*flags_of(group), "--help", "--version"}


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in splitmc.__all__ if not re.search(rf"`(sm\.)?{name}\b", text)] == []
