"""A table in any dress reads as the clean one, or is refused. It is never misread."""

import codecs
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from files.any_array import read_array
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from splitmc.errors import InputError
from splitmc.files import limits
from splitmc.files.arrays import load, read_vector, readings

NAN = np.nan
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
TABLES = arrays(
    float, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=7), elements=NUMBERS
)
ENCODINGS = {
    "utf-8": b"",
    "utf-8-sig": b"",
    "utf-16": b"",
    "utf-16-le": b"",
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-32": b"",
    "cp1252": b"",
    "cp850": b"",
}
SPELLINGS = [repr, "{:.17e}".format, "{:+.17E}".format, lambda x: f"{x:.17E}".replace("E", "D")]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("mes données") / "été 1.csv"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@st.composite
def dressed(draw, tables, separators=(",", ", ", ";", "\t", " ", "    ", "|")):
    """A table, and the bytes of a file that holds it. NaN is written in any of its spellings."""
    table, separator = draw(tables), draw(st.sampled_from(separators))
    spell, quote = draw(st.sampled_from(SPELLINGS)), draw(st.sampled_from(["", '"']))
    mark = "." if "," in separator and not quote else draw(st.sampled_from(".,"))
    gap = draw(st.sampled_from(["NaN", "NA", "#N/A", "" if separator.strip(" ") else "nan"]))
    if mark == "," and spell is repr:  # 1,234 could be a thousand
        spell = SPELLINGS[1]
    tail = draw(st.sampled_from(["", separator]))

    def line(cells):
        return separator.join(quote + cell + quote for cell in cells) + tail

    lines = [
        line(gap if np.isnan(x) else spell(x).replace(".", mark) for x in row)
        for row in table.tolist()
    ]
    for extra in draw(st.lists(st.sampled_from(["", "  ", "# 3, 4; 5", "% 1 2"]), max_size=3)):
        lines.insert(draw(st.integers(0, len(lines))), extra)
    if draw(st.booleans()):
        lines.insert(0, line(f"U{k}_µV" for k in range(table.shape[1])))
    titles = [[], ["Mesure de la cuve à 20 °C"], ["Tank A, second try; salt water", ""]]
    lines = draw(st.sampled_from(titles)) + lines + [""] * draw(st.integers(0, 3))
    encoding = draw(st.sampled_from(sorted(ENCODINGS)))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    return table, ENCODINGS[encoding] + text.encode(encoding)


@st.composite
def with_gaps(draw):
    """A table with missing values anywhere but in one row and one column."""
    table = draw(TABLES)
    gaps = draw(arrays(bool, table.shape))
    gaps[draw(st.integers(0, len(table) - 1))] = False
    gaps[:, draw(st.integers(0, table.shape[1] - 1))] = False
    return np.where(gaps, NAN, table)


@settings(max_examples=150)
@given(dressed(TABLES))
def test_a_table_in_any_dress_reads_as_the_clean_one(write, case):
    table, content = case
    assert_array_equal(read_array(write(content), what="data"), table, strict=True)


@settings(max_examples=100)
@given(dressed(arrays(float, st.tuples(st.integers(2, 9), st.just(1)), elements=NUMBERS), [";"]))
def test_a_column_in_any_dress_reads_as_the_clean_one(write, case):
    column, content = case
    assert_array_equal(read_vector(write(content), what="data"), column[:, 0], strict=True)


@settings(max_examples=100)
@given(dressed(with_gaps()))
def test_missing_values_keep_their_places(write, case):
    table, content = case
    assert_array_equal(read_array(write(content), what="data", missing=True), table, strict=True)


@settings(max_examples=100)
@given(TABLES, st.data(), st.sampled_from(["1.2.3", "4.5x", "--1.0", "1.0e", "#DIV/0!", "1_0"]))
def test_a_spoilt_cell_anywhere_is_refused(write, table, data, spoilt):
    rows = [list(map(repr, row)) for row in table.tolist()]
    row, column = (data.draw(st.integers(0, side - 1)) for side in table.shape)
    rows[row][column] = spoilt
    with pytest.raises(InputError, match=f"line {row + 1}"):
        read_array(write("\n".join(map(",".join, rows))), what="data")


@settings(max_examples=200)
@given(st.binary(max_size=40) | st.text('0112.,;-e \t\n\n"#xN|', max_size=40))
@example('""\n1')
def test_any_content_gives_finite_numbers_or_an_input_error(write, content):
    with suppress(InputError):
        values = read_array(write(content), what="data")
        assert values.ndim == 2
        assert np.isfinite(values).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.0D-3 0.1-100\n2.d0 −.5", [[1e-3, 1e-101], [2, -0.5]]),
        ("sep=;\na;b\n1,5;2\n3;4,25\n;\n", [[1.5, 2], [3, 4.25]]),
        ("1.5, 2 # first\n3, 4\n\x1a", [[1.5, 2], [3, 4]]),
        ("name,a,b\nE1,1,2\nE2,3,4\nE3,5,6", [[1, 2], [3, 4], [5, 6]]),
        ("12:00:01;1;2\n12:00:02;3;4\n12:00:03;5;6", [[1, 2], [3, 4], [5, 6]]),
        ('"V1" "V2"\n"1" 0.5 2\n"2" 3 4', [[0.5, 2], [3, 4]]),
        (",,\n,1.5,2\n,3,4", [[1.5, 2], [3, 4]]),
        ("1.5 mV\n2.5 mV\n3.5 mV\n4.5 mV", [[1.5], [2.5], [3.5], [4.5]]),
        ("Salt water at 20 °C\n1.5 2\n3 4", [[1.5, 2], [3, 4]]),
        ("03.01.2024\n1.5\n2.5", [[1.5], [2.5]]),
        ("Salt water\n1.0;1.5\n2.0;2.5", [[1, 1.5], [2, 2.5]]),
        ("Run 3\n\n1.5 2\n3 4", [[1.5, 2], [3, 4]]),
        ("1,5\n2,7", [[1, 5], [2, 7]]),
        ("1,5\n-0,7", [[1.5], [-0.7]]),
        ("0,1,2\n3,4,5", [[0, 1, 2], [3, 4, 5]]),
    ],
)
def test_forms_that_programs_write(write, text, expected):
    assert_array_equal(read_array(write(text), what="data"), expected)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("columns", [None, list("abc")])
def test_the_numbering_of_pandas_is_not_data(write, index, columns):
    table = np.random.default_rng(0).normal(size=(4, 3))
    text = pd.DataFrame(table, columns=columns).to_csv(index=index)
    assert_array_equal(read_array(write(text), what="data"), table)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("x [m] y [m] z [m]", "xyz"),
        ("z (mm)  y (mm)  x (mm)", "zyx"),
        ("y / m x / m z / m", "yxz"),
        ("x mm y mm z mm", ""),
        ("x and y of the wall", ""),
    ],
)
def test_headings_between_blanks_stay_with_their_columns(write, header, names):
    assert load(write(f"{header}\n1.5 2 3\n4 5 6\n"), "data").names == list(names)


def test_a_row_that_begins_with_nan_is_no_label(write):
    found = read_array(write("0,5 1,5\nNaN 2,5"), what="data", missing=True)
    assert_array_equal(found, [[0.5, 1.5], [NAN, 2.5]])


def test_a_vector_takes_commas_as_decimal_marks(write):
    assert_array_equal(read_vector(write("1,5\n2,7\n3"), what="data"), [1.5, 2.7, 3])


def test_empty_rows_are_offered_first_as_missing_and_then_as_nothing(write):
    table = load(write("\n1.5\n\n2.5\n\n"), "data")
    first, second = readings(table, "data", missing=True)
    assert_array_equal(first[:, 0], [1.5, NAN, 2.5])
    assert_array_equal(second[:, 0], [1.5, 2.5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("# nothing\n\n", "holds no numbers"),
        ("a,b\nc,d", "no row of numbers"),
        ("1,2,3\n4,5,6\n7,8", "line 3 has 2 cells.*truncated"),
        ("1.5,2\n3,inf", "infinite value at line 2, column 2"),
        ("1.5,2\n3,1e999", "infinite value at line 2, column 2"),
        ("# title\n1.5,,2\n3,4,5", "empty cell or NaN at line 2, column 2"),
        ("1.5;2\n3,5;4", "both '3,5' in line 2 and '1.5' in line 1"),
        ("1,234\t5\n6\t7", "decimal comma or a thousands separator"),
        ("2;3\n1.234,5;4", "thousands separator"),
        ("1.234,5;2.234,5;-3.234,5", "thousands separator"),
        ("1.5 V\n2.5 V\n3.5 mV\n4.5 V", "line 3: the unit changes from V to mV"),
        ("1.0E-03-2.0E-03\n1.0E-03 2.0E-03", "line 1 holds numbers that are spoilt"),
        ("1.5 2.5\n3.5\t4.5\n5\t6", "line 1 holds numbers that are.*separated unlike"),
        ("1+2i,3\n4,5-1i", "complex. Save the real part"),
        (" (1.0e+00+2.0e+00j)\n (3.0e+00-1.0e+00j)", "complex"),
        ("0,1\n0.5,0.7\n0.2,0.3", "column numbers or data"),
        (b"PK\x03\x04abc", "workbook.*CSV"),
        (b"\x93NUMPY\x01", r"suffix \.npy"),
        (b"1,2\n\x00\x00\x00\x00\x00", "not plain text"),
        ("1,2\n3,4".encode("utf-16")[:-1], "truncated or damaged utf-16"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(write, content, cause):
    with pytest.raises(InputError, match=f"été 1.csv.*{cause}"):
        read_array(write(content), what="data")


def test_the_size_limit_of_text(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 5)
    with pytest.raises(InputError, match=r"above the limit.*\.npy"):
        read_array(write("1,2\n3,4"), what="data")
