"""MATLAB, NumPy and Matrix Market files."""

import gzip
import io
import os

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from files.any_array import read_array
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from matlab_files import save_v73
from numpy.testing import assert_array_equal

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.arrays import read_matrix, read_vector
from splitmc.files.variables import read_variables

MATRIX = np.array([[1.5, 0, 3], [0, -2, 0]])

DENSE = {
    "v5.mat": lambda path, a: scipy.io.savemat(path, {"a": a}),
    "v7.MAT": lambda path, a: scipy.io.savemat(path, {"a": a}, do_compression=True),
    "v73.mat": lambda path, a: save_v73(path, {"a": a}),
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
}
SPARSE = {name: DENSE[name] for name in ("v5.mat", "v73.mat")} | {
    "a.npz": sp.save_npz,
    "a.mtx": scipy.io.mmwrite,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("données brutes")


def saved(folder, name, value, writers=DENSE):
    writers[name](str(folder / name), value)
    return folder / name


def finite(kinds, dimensions):
    elements = {"allow_nan": False, "allow_infinity": False}
    return arrays(
        st.sampled_from(kinds), array_shapes(min_dims=2, max_dims=dimensions), elements=elements
    )


@settings(max_examples=60)
@given(st.sampled_from(sorted(DENSE)), finite(["f8", "f4", ">f8", "i2", "u1", "i8", "?"], 3))
def test_a_dense_array_of_any_type_comes_back_as_float64(folder, name, array):
    found = read_array(saved(folder, name, array), what="data")
    assert_array_equal(found, array.astype(float), strict=True)


@given(st.sampled_from(sorted(SPARSE)), finite(["f8", "i2"], 2))
def test_a_sparse_matrix_stays_sparse_unless_an_array_is_wanted(folder, name, array):
    path = saved(folder, name, sp.csc_array(array), SPARSE)
    matrix = read_matrix(path, what="matrix")
    assert matrix.format == "csr"
    assert_array_equal(matrix.toarray(), array.astype(float), strict=True)
    assert_array_equal(read_array(path, what="matrix"), array)


@pytest.mark.parametrize("name", DENSE)
@pytest.mark.parametrize("shape", [(6,), (1, 6), (6, 1)])
def test_a_vector_is_a_row_or_a_column(folder, name, shape):
    found = read_vector(saved(folder, name, MATRIX.reshape(shape)), what="data")
    assert_array_equal(found, MATRIX.ravel(), strict=True)


@pytest.mark.parametrize("name", DENSE)
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (MATRIX, "one row or one column, but it is 2 x 3"),
        (np.array([[1 + 2j, 3]]), "complex. Save its real part"),
        (np.array([[1, -np.inf]]), r"infinite value at entry \(1, 2\)"),
        (np.array([[np.nan, 1]]), "NaN"),
        (np.empty((0, 3)), "empty array"),
    ],
)
def test_what_is_no_vector_of_real_numbers_is_refused(folder, name, value, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_vector(saved(folder, name, value), what="data")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_variables_are_chosen_by_name(tmp_path, save):
    path = tmp_path / "all.mat"
    save(path, {"A": MATRIX, "note": "été", "run": {"volts": 2 * MATRIX}})
    assert read_variables(path)["note"] == "été"
    assert_array_equal(read_array(f"{path}:A", what="data"), MATRIX)
    assert_array_equal(read_array(f"{path}:run.volts", what="data"), 2 * MATRIX)
    assert_array_equal(read_array(path, what="data", prefer=["b", "A"]), MATRIX)
    for source, cause in [
        (path, r"several arrays: A \(2 x 3\), run.volts \(2 x 3\). Name one"),
        (f"{path}:a", "Did you mean 'A'"),
        (f"{path}:note", "holds text"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_array(source, what="data")


@settings(max_examples=60)
@given(st.sampled_from(sorted(DENSE)), st.floats(0, 0.99))
def test_a_truncated_file_is_refused(folder, name, share):
    path = saved(folder, name, MATRIX)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=name):
        read_array(path, what="data")


@pytest.mark.parametrize("name", ["a.mat", "a.npy", "a.npz", "a.mtx"])
def test_text_under_a_binary_suffix_is_refused(tmp_path, name):
    (tmp_path / name).write_text("1 2 3\n" * 50)
    with pytest.raises(InputError, match=f"{name}.*(another kind|not a MATLAB file)"):
        read_array(tmp_path / name, what="data")


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_python_objects_are_never_loaded(folder, name):
    with pytest.raises(InputError, match="never loaded"):
        read_array(saved(folder, name, np.array([{}], dtype=object)), what="data")


def test_declared_sizes_are_checked_before_memory_is_taken(tmp_path):
    header = io.BytesIO()
    shape = (10**6, 10**6)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("a", shape, chunks=(10, 10), dtype="f8")
    banner = "%%MatrixMarket matrix coordinate real general\n"
    (tmp_path / "wide.mtx").write_text(f"{banner}{10**9} {10**9} 1\n1 1 1.0\n")
    sp.save_npz(tmp_path / "too large as an array.npz", sp.coo_array(shape))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"{path.name}.*above the limit"):
            read_array(path, what="data")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_matrix_market_in_any_encoding(folder, encoding):
    path = saved(folder, "a.mtx", sp.csr_array(MATRIX), SPARSE)
    path.write_text(path.read_text(), encoding=encoding)
    assert_array_equal(read_array(path, what="matrix"), MATRIX)


MARKET = "%%MatrixMarket matrix coordinate real general\n% made, here\n1 2 2\n1 1 1.5\n1 2 2e-3\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "change",
    [
        ("\n", "\r"),
        ("\n", "\r\n"),
        ("e-3", "D-3"),
        ("e-3", "d-3"),
        ("e-3", "e−3"),
        ("%%", "\n%%"),
        ("e-3\n", "e-3\n\x1a"),
        ("1.5\n", "1.5 % first\n\n"),
    ],
)
def test_matrix_market_as_other_programs_write_it(tmp_path, pack, change):
    path = tmp_path / ("a.mtx" if pack is bytes else "A.MTX.GZ")
    path.write_bytes(pack(MARKET.replace(*change).encode()))
    assert_array_equal(read_array(path, what="matrix"), [[1.5, 0.002]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("1.5", "1,5"), "comma in line 4"),
        (("1.5", "1 500.5"), "line 4: '1 1 1 500.5' is no entry"),
        (("1.5", "1.500.5"), "line 4: '1 1 1.500.5' is no entry"),
        (("2e-3", "0.2-100"), "line 5: '1 2 0.2-100' is no entry"),
        (("2e-3", "2 mV"), "line 5: '1 2 2 mV' is no entry"),
        (("real", "integer"), "line 4: .* declared 'coordinate integer'"),
        (("real", "pattern"), "line 4: .* declared 'coordinate pattern'"),
        (("1 2 2\n", "1 2 400000000\n"), "bytes cannot hold 400,000,000 entries"),
        (("1 2 2\n", "1 2 500000001\n"), "above the limit"),
    ],
)
def test_bad_matrix_market(tmp_path, change, cause):
    (tmp_path / "a.mtx").write_text(MARKET.replace(*change))
    with pytest.raises(InputError, match=cause):
        read_matrix(tmp_path / "a.mtx", what="matrix")


@pytest.mark.parametrize("name", ["a.mtx", "a.mtx.gz", "a.csv"])
@pytest.mark.parametrize(
    ("size", "words"),
    [(500_000_001, "500.000001 MB"), (500_400_000, "500.4 MB"), (600_000_000, "600 MB")],
)
def test_a_long_text_file_is_refused_with_figures_that_differ(tmp_path, name, size, words):
    (tmp_path / name).write_text(MARKET)
    os.truncate(tmp_path / name, size)
    with pytest.raises(InputError, match=rf"has {words}, above the limit of 500(\.0+)? MB"):
        read_matrix(tmp_path / name, what="matrix")


def test_the_limit_holds_for_matrix_market_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 10**6)
    (tmp_path / "a.mtx.gz").write_bytes(gzip.compress(MARKET.ljust(10**6 + 1).encode()))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_matrix(tmp_path / "a.mtx.gz", what="matrix")


def test_a_sparse_matrix_with_nan_is_refused(folder):
    path = saved(folder, "a.npz", sp.csr_array(MATRIX * np.nan), SPARSE)
    with pytest.raises(InputError, match="NaN or infinite"):
        read_matrix(path, what="matrix")


def test_a_wrong_path_is_explained(tmp_path):
    (tmp_path / "volts.csv").write_text("1")
    for source, cause in [
        (tmp_path / "Volts.cvs", r"\(data\) does not exist. Did you mean 'volts.csv'"),
        (tmp_path, "is a folder"),
        (f"{tmp_path / 'volts.csv'}:U", "no named variables"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_array(source, what="data")
