import pytest
from tanks import write_setup

from splitmc.models.eit import read_recordings


@pytest.fixture
def read(tmp_path):
    def read(name, content=None, count=16, domain=None, **measurement):
        path = tmp_path / name
        if isinstance(content, dict):
            for file, text in content.items():
                (path / file).parent.mkdir(parents=True, exist_ok=True)
                (path / file).write_bytes(text.encode())
        elif content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
        setup = write_setup(
            tmp_path,
            domain={"radius": 0.15} | (domain or {}),
            electrodes={"count": count, "width": 0.01},
            measurement=measurement,
        )
        return read_recordings(path, setup)

    return read
