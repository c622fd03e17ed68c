"""MATLAB files that hold more than numbers, through every model that reads them."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from files.any_array import read_array
from matlab_files import WRITERS, Declared, Object, save_v7
from numpy.testing import assert_array_equal
from tanks import pair_patterns

from splitmc.errors import InputError
from splitmc.files.variables import read_variables
from splitmc.models.eit.inputs.recordings import read_recordings
from splitmc.models.matrix_files import read_problem
from splitmc.models.meg import Study

MATRIX = np.array([[1.5, 0, 3], [0, -2, 1]])
STRING, HANDLE = Object("string"), Object("function_handle")
OBJECTS = {
    "note": (STRING, "string.*cellstr"),
    "day": (Object("datetime"), "datetime.*seconds"),
    "sheet": (Object("table"), "table.*table2array"),
    "sort": (Object("categorical"), "categorical.*cellstr"),
    "f": (HANDLE, "function_handle.*matrix"),
    "old": (Object("inline"), "object of class inline.*plain array"),
    "own": (Object("lab.Tank"), "object of class lab.Tank.*plain array"),
}
CLUTTER = {name: value for name, (value, _) in OBJECTS.items()}
MEG = {"Gain": MATRIX, "F": MATRIX[:, :1], "NoiseCov": np.eye(2), "labels": np.arange(3)}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(variables):
        WRITERS[request.param](tmp_path / "a.mat", variables)
        return str(tmp_path / "a.mat")

    return save


@pytest.mark.parametrize(
    "variables",
    [
        CLUTTER | {"a": MATRIX},
        {"a": MATRIX, "nothing": Object("function_handle", empty=True)} | CLUTTER,
        {"s": CLUTTER | {"a": MATRIX}, "z": "text"},
        {"c": [*CLUTTER.values()], "records": (CLUTTER, CLUTTER), "a": MATRIX},
    ],
)
def test_the_only_array_among_objects_needs_no_name(saved, variables):
    assert_array_equal(read_array(saved(variables), what="data"), MATRIX)


def test_what_follows_objects_in_a_cell_or_a_struct_array_is_read(saved):
    record = CLUTTER | {"a": MATRIX, "words": "π and µ"}
    found = read_variables(saved({"c": [*record.values()], "s": (record, record)}))
    for array, words in (found["c"][-2:], (found["s"][1]["a"], found["s"][1]["words"])):
        assert_array_equal(array, MATRIX)
        assert words == "π and µ"


def test_an_object_that_is_asked_for_is_named_with_its_remedy(saved):
    path = saved(CLUTTER | {"s": CLUTTER, "a": MATRIX})
    for name, (_, words) in OBJECTS.items():
        for place, field in ((name, ""), (f"s.{name}", ""), (name, ".volts")):
            with pytest.raises(InputError, match=f"a.mat:{place} is a MATLAB {words}"):
                read_array(f"{path}:{place}{field}", what="data")
    with pytest.raises(InputError, match="sheet is a MATLAB table"):
        read_array(saved({"about": "text", "sheet": Object("table")}), what="data")


def test_sizes_are_checked_beside_objects(saved):
    path = saved(CLUTTER | {"huge": Declared((10**6, 10**6)), "a": MATRIX})
    with pytest.raises(InputError, match=r"huge declares 1000000 x 1000000 .*the limit"):
        read_array(path, what="data")
    assert_array_equal(read_array(f"{path}:a", what="data"), MATRIX)


@pytest.mark.parametrize("compress", [True, False])
def test_a_file_that_is_cut_before_the_end_of_its_array_is_refused(tmp_path, compress):
    path = tmp_path / "a.mat"
    save_v7(path, {"note": STRING, "s": {"f": HANDLE}, "a": MATRIX}, compress)
    content, taken = path.read_bytes(), []
    for size in range(1, len(content)):
        path.write_bytes(content[:size])
        with suppress(InputError):
            assert_array_equal(read_array(path, what="data"), MATRIX)
            taken.append(size)
    assert min(taken) > len(content) - 130  # All that follows it is the objects' contents.


def test_no_changed_byte_changes_a_compressed_array(tmp_path):
    path = tmp_path / "a.mat"
    save_v7(path, {"note": STRING, "a": MATRIX})
    content = path.read_bytes()
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        with suppress(InputError):
            assert_array_equal(read_array(f"{path}:a", what="data"), MATRIX)


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_what_scipy_writes_comes_back(tmp_path, options):
    long = np.random.default_rng(0).normal(size=(500, 400))
    mask = sp.csc_array(MATRIX != 0)
    mask.data[0] = False
    variables = {"long": long, "zeros": 0 * long, "mask": mask, "names": ["one", "three"]}
    scipy.io.savemat(tmp_path / "a.mat", variables, **options)
    found = read_variables(tmp_path / "a.mat")
    assert_array_equal(found["long"], long)
    assert_array_equal(found["zeros"], 0 * long)
    assert_array_equal(found["mask"].toarray(), mask.toarray())
    assert found["names"] == ["one", "three"]


def test_a_linear_problem(saved):
    def problem(variables):
        path = saved(variables)
        return read_problem({"matrix": path, "data": path, "noise_std": "1"}, None, "C")

    assert_array_equal(problem(CLUTTER | {"A": MATRIX, "b": MATRIX[:, 0]}).b, MATRIX[:, 0])
    with pytest.raises(InputError, match="A is a MATLAB function_handle"):
        problem({"A": HANDLE, "b": MATRIX[:, 0]})


def test_a_tank(saved):
    voltages = np.random.default_rng(0).normal(size=(16, 16))
    tank = {"CurrentPattern": pair_patterns(16), "MeasPattern": pair_patterns(16), "Uel": voltages}
    [frame] = read_recordings(saved(CLUTTER | tank))
    assert_array_equal(frame.voltages, voltages)
    for name in tank:
        with pytest.raises(InputError, match=f"{name} is a MATLAB table"):
            read_recordings(saved(tank | {name: Object("table")}))


def test_a_head(saved):
    unused = {"Comment": STRING, "History": [Object("datetime")], "trials": Object("table")}
    problem = Study(*[saved(CLUTTER | MEG | unused | {"nAvg": 4})] * 4).problem()
    found = problem.dictionary.matrix.T @ problem.b
    np.testing.assert_allclose(found, 4 * MATRIX.T @ MATRIX[:, 0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"channels": STRING}, "channels is a MATLAB string"),
        ({"channels": ["one", STRING]}, r"channels\{2\} is a MATLAB string"),
        ({"names": STRING}, "names is a MATLAB string"),
        ({"labels": Object("categorical")}, "labels is a MATLAB categorical"),
        ({"Time": Object("duration")}, "Time is a MATLAB duration"),
        (
            {"Scouts": ({"Label": STRING, "Vertices": 1},) * 2, "TessNbVertices": 3},
            "Scouts.Label is a MATLAB string",
        ),
    ],
)
def test_an_object_that_a_head_needs_is_not_passed_over(saved, changes, words):
    with pytest.raises(InputError, match=words):
        Study(*[saved(MEG | changes)] * 4).problem()
