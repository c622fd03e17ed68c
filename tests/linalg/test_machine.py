import pytest

from splitmc.linalg import machine


@pytest.mark.parametrize(
    ("needed", "words"),
    [(3e9, "3.0 GB of memory, and 2.0 GB"), (2.004e9, "2.004 GB of memory, and 2.000 GB")],
)
def test_the_memory_needed_and_the_memory_free_look_different(monkeypatch, needed, words):
    monkeypatch.setattr(machine, "available_memory", lambda: 2e9)
    with pytest.raises(machine.TooLargeError, match=words):
        machine.require_memory(needed, "This", "Take less.")
