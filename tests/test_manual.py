"""The manual's code runs and gives what the text states, and its links and flags exist.

A page's `python` and `sh run` blocks run in their order. What a `print` shows is stated after
`# →`, and some lines of a command's output in a `text` block. A stated number may be off by 1.5
in its last digit, since chains round differently on other machines.
"""

import inspect
import re
import runpy
import shlex
import shutil
import warnings
from decimal import Decimal
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import splitmc
from splitmc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GROUP = next(value for value in vars(main).values() if isinstance(value, click.Group))
NUMBER = r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?"


def blocks_of(page):
    return re.findall(r"^```(python|sh run|text)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def agrees(stated, shown):
    """Whether the words are the same, and the numbers near. "…" stands for any rest."""
    texts = stated.replace("−", "-"), shown.replace("−", "-")
    words, others = (re.findall(r"[^\W\d]+", re.sub(NUMBER, "", text)) for text in texts)
    numbers, found = ([*map(Decimal, re.findall(NUMBER, text))] for text in texts)
    if stated.endswith("…"):
        others, found = others[: len(words)], found[: len(numbers)]
    return (words, len(numbers)) == (others, len(found)) and all(
        abs(a - b) <= Decimal("1.5").scaleb(a.as_tuple().exponent)
        for a, b in zip(numbers, found, strict=True)
    )


def run_python(code, names):
    def checked_print(*values):
        line = code.splitlines()[inspect.currentframe().f_back.f_lineno - 1]
        shown = " ".join(map(str, values))
        assert agrees(line.partition("# →")[2], shown), f"{line} shows {shown}"

    names["print"] = checked_print
    exec(code, names)


def run_commands(code):
    """Their output."""
    output = ""
    for line in code.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        if program == "python":
            runpy.run_path(*arguments, run_name="__main__")
        else:
            result = CliRunner().invoke(GROUP, arguments, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            output += result.stdout
    return output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page)], ids=lambda p: str(p.relative_to(ROOT))
)
def test_a_page_gives_what_it_states(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names, output, text = {"__name__": "__main__"}, "", page.read_text("utf-8")
    for kind, code in blocks_of(page):
        if kind == "python":
            with warnings.catch_warnings(action="error", category=splitmc.ConvergenceWarning):
                run_python(code, names)
        elif kind == "sh run":
            output = run_commands(code)
        else:
            for line in code.splitlines():
                assert any(agrees(line, shown) for shown in output.splitlines()), (line, output)
    for name in re.findall(r"Open `(\w+\.html)`", text):
        assert "<img" in Path(name).read_text("utf-8")
    assert re.search(r"# →|^assert |^```text", text, re.M) or page.name == "api.md"


@pytest.mark.parametrize(
    ("shown", "right"),
    [
        ("True [0.0791 -2. ]", True),
        ("False [0.0791 -2. ]", False),
        ("True [0.082 -2. ]", False),
        ("True [0.0791 2. ]", False),
        ("True 0.0791", False),
    ],
)
def test_a_wrong_statement_is_seen(shown, right):
    assert agrees("True, 0.080, −2.0", shown) == right


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("deblurring", r"truth at (8|9)\d%"),
        ("groundwater", r"Converged: True\nClay is likely from 0\.[45]\d to 0\.[67]\d"),
        ("spectra", r"^(substance (04|17): (1\.00|0\.99)\n){2}.*: 0\.0"),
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
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def flags_of(command):
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags_of(command.get_command(context, name))
    yield from (flag for parameter in command.params for flag in parameter.opts)


def test_the_manual_names_only_flags_that_exist():
    named = {f for page in PAGES for f in re.findall(r"`(--[a-z][a-z-]+)", page.read_text("utf-8"))}
    assert named <= {*flags_of(GROUP), "--help", "--version"}


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in splitmc.__all__ if not re.search(rf"`(sm\.)?{name}\b", text)] == []
