import pytest
from heads import head, write_files
from scipy.io import savemat

from splitmc.models.meg import Study


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("head"))


@pytest.fixture
def study(files):
    """Makes a Study of the small head's objects, with some of them replaced."""
    made = head()
    usual = {"forward": made.forward, "evoked": made.evokeds[0], "cov": made.cov}
    return lambda **changes: Study(**{"parcels": files["parcels"]} | usual | changes)


@pytest.fixture
def saved(tmp_path):
    """Saves variables as a MATLAB file, and gives its path."""

    def save(name, **variables):
        savemat(tmp_path / f"{name}.mat", variables)
        return tmp_path / f"{name}.mat"

    return save
