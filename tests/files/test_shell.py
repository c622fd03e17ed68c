import shlex

import pytest

from splitmc.files import shell


def test_a_posix_shell_gets_back_each_word(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", False)
    words = ["resume", "it's a run.nc", "$HOME", ""]
    assert shlex.split(shell.command_line(*words)) == ["splitmc", *words]


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\runs\tank.nc", r"C:\runs\tank.nc"),
        (r"C:\my runs\tank.nc", r'"C:\my runs\tank.nc"'),
        ("a&b.nc", '"a&b.nc"'),
        ("it's.nc", '"it\'s.nc"'),
        ("my runs\\", '"my runs\\\\"'),
        ('say "a"', '"say ""a"""'),
        ("", '""'),
    ],
)
def test_windows_gets_double_quotes_and_only_where_it_needs_them(word, typed, monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    assert shell.command_line("resume", word) == f"splitmc resume {typed}"
