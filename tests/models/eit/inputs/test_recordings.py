import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tanks import pair_patterns, pyeit_voltages, undriven, write_setup

from splitmc.errors import InputError
from splitmc.models.eit.checks.plausibility import check_fit, check_pair, check_signal
from splitmc.models.eit.inputs.recordings import drop_electrodes, read_recordings
from splitmc.models.eit.inputs.setup_file import read_setup
from splitmc.models.eit.likelihood.tank_models import homogeneous_transfer

QUIET = undriven(pair_patterns(16), pair_patterns(16))
FRAMES = np.random.default_rng(0).normal(size=(3, 16, 16))
FULL = FRAMES[0]
COLUMNS = np.array([frame.T[QUIET.T] for frame in FRAMES])  # 208 values in each frame
COLUMN = COLUMNS[0]


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    return read_setup(write_setup(tmp_path_factory.mktemp("setup")))


@pytest.fixture(scope="module")
def read(setup, tmp_path_factory):
    folder = tmp_path_factory.mktemp("voltages")

    def read(content):
        path = folder / ("run.npy" if np.ndim(content) == 3 else "run.csv")
        if isinstance(content, str):
            path.write_text(content)
        elif content.ndim == 3:
            np.save(path, content)
        else:
            np.savetxt(path, content, delimiter=",")
        return read_recordings(path, setup)

    return read


@pytest.mark.parametrize("array", [FULL, FULL.T.ravel(), FULL.T.reshape(1, -1)])
def test_all_measurements_as_a_table_a_column_or_a_row(read, array):
    [frame] = read(array)
    assert_array_equal(frame.voltages, FULL)
    assert frame.name == "run"


@pytest.mark.parametrize(
    "array",
    [
        COLUMN,
        COLUMN.reshape(16, 13).T,
        COLUMN.reshape(16, 13),
        np.column_stack([np.arange(1, 209), COLUMN]),
        np.where(QUIET, FULL, 0),
        np.where(QUIET, FULL, np.nan),
    ],
    ids=["column", "table", "transposed", "numbered", "zeros", "NaN"],
)
def test_without_the_driven_electrodes(read, array):
    [frame] = read(array)
    assert_array_equal(frame.voltages, np.where(QUIET, FULL, np.nan))


@given(st.sets(st.integers(1, 206), max_size=30), st.sampled_from(["", '""', "NaN"]))
def test_an_empty_row_is_a_missing_value_where_the_count_then_fits(read, gaps, gap):
    [frame] = read("\n".join(gap if k in gaps else str(v) for k, v in enumerate(COLUMN)) + "\n\n")
    expected = np.where(np.isin(np.arange(208), list(gaps)), np.nan, COLUMN)
    assert_array_equal(frame.voltages.T[QUIET.T], expected)


def test_masked_voltages_are_missing(setup):
    masked = np.ma.array(np.where(QUIET, FULL, 999.0), mask=~QUIET)
    assert_array_equal(setup.recording(masked).voltages, np.where(QUIET, FULL, np.nan))


def test_empty_rows_between_patterns_are_nothing(read):
    text = "\n\n".join("\n".join(map(str, pattern)) for pattern in FULL.T)
    assert_array_equal(read(text)[0].voltages, FULL)
    with pytest.raises(InputError, match=r"255 values \(270 if its empty rows are missing ones"):
        read(text.partition("\n")[2])


@pytest.mark.parametrize(
    "content",
    [
        COLUMNS,
        COLUMNS.T,
        "\n\n".join(" ".join(map(str, frame)) for frame in COLUMNS),
        np.where(QUIET, FRAMES, np.nan),
        np.where(QUIET, FRAMES, np.nan).transpose(1, 2, 0),
    ],
    ids=["rows", "columns", "spaced rows", "first axis", "last axis"],
)
def test_many_frames_in_one_file(read, content):
    frames = read(content)
    assert_array_equal([frame.voltages for frame in frames], np.where(QUIET, FRAMES, np.nan))
    assert [frame.name for frame in frames] == ["run-1", "run-2", "run-3"]
    assert frames[1].source.endswith(", frame 2")


def test_an_empty_frame_fails_alone(read):
    frames = read(COLUMNS * [[1], [np.nan], [1]])
    assert_array_equal(frames[2].voltages[QUIET], FRAMES[2][QUIET])
    with pytest.raises(InputError, match="frame 2 holds no signal"):
        check_signal(frames[1])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (FULL[:, :15], "the pattern count is 15, not 16"),
        (COLUMN[:195], "the pattern count is 15, not 16"),
        (COLUMN[:200], "has 200 values, but the set-up expects 256 .* or 208"),
        (COLUMNS.ravel(), "If these are 3 frames"),
        (np.column_stack([[0.1, 0.2, 0.3], COLUMNS]), "column of times"),
        (np.ones((16, 16, 16)), "along the first axis or the last"),
        (COLUMN * np.nan, "every value is missing"),
    ],
)
def test_a_shape_that_does_not_fit_is_explained(read, array, cause):
    with pytest.raises(InputError, match=f"run.*{cause}"):
        read(array)


def test_an_infinite_frame_among_many_is_empty(read):
    frames = read(COLUMNS * [[1], [np.inf], [1]])
    assert [np.isfinite(frame.voltages).sum() for frame in frames] == [208, 0, 208]
    with pytest.raises(InputError, match="infinite value at line 1"):
        read(COLUMN * np.inf)


@pytest.mark.parametrize("phase", [0.1, -3])
@pytest.mark.parametrize("form", ["mat", "npy", "npz", "array", "numpy", "{}{:+}i", "{} + {}j"])
def test_complex_voltages_are_read_by_their_real_part(read, setup, tmp_path, form, phase):
    values, path = FULL * (1 + 1j * phase), tmp_path / f"run.{form[:3]}"
    if form == "array":
        frame = setup.recording(values)
    elif form in ("mat", "npy", "npz"):
        savers = {
            "mat": lambda p, v: scipy.io.savemat(p, {"v": v}),
            "npy": np.save,
            "npz": np.savez,
        }
        savers[form](path, values)
        [frame] = read_recordings(path, setup)
    elif form == "numpy":
        [frame] = read(values)
    else:
        [frame] = read("\n".join(",".join(form.format(v.real, v.imag) for v in r) for r in values))
    assert_array_equal(frame.voltages, FULL)
    assert "only their real part" in frame.notes[0]
    assert ("phase is probably off" in frame.notes[0]) == (abs(phase) > 1)


def test_no_imaginary_part_needs_no_note(setup):
    assert setup.recording(FULL + 0j).notes == ()


def test_a_table_takes_its_rate_and_magnitudes_from_the_setup(tmp_path, read):
    keys = {"protocol": "eidors", "amplitude": 1, "frame_rate": 4, "magnitudes": True}
    np.save(tmp_path / "run.npy", np.abs(COLUMNS))
    frames = read_recordings(tmp_path / "run.npy", write_setup(tmp_path, measurement=keys))
    assert [(f.time, f.magnitudes) for f in frames] == [(0, True), (0.25, True), (0.5, True)]
    assert {(f.time, f.magnitudes) for f in read(COLUMNS)} == {(None, False)}


def test_dropping_an_electrode_loses_what_uses_it(setup):
    recording = setup.recording(FULL)
    lost = np.zeros((16, 16), dtype=bool)
    lost[[15, 0]] = lost[:, [15, 0]] = True
    assert_array_equal(drop_electrodes(recording, [1]).voltages, np.where(lost, np.nan, FULL))
    for numbers, cause in (([0], "from 1 to 16"), (range(1, 17, 2), "nothing is left")):
        with pytest.raises(InputError, match=cause):
            drop_electrodes(recording, numbers)


def test_voltages_against_the_mean_survive_a_dropped_electrode(tmp_path):
    np.savetxt(tmp_path / "mean.txt", np.eye(16) - 1 / 16)
    words = {"currents": "adjacent", "voltages": "mean.txt", "amplitude": 1}
    recording = read_setup(write_setup(tmp_path, measurement=words)).recording(FULL)
    dropped = drop_electrodes(recording, [3])
    assert_array_equal(dropped.measurements, np.eye(16))
    assert np.isfinite(dropped.voltages).sum() == 15 * 14


def pyeit_setup(folder, **measurement):
    path = write_setup(
        folder,
        domain={"radius": 1},
        electrodes={"count": 16, "width": 0.01, "first_angle": 180, "clockwise": True},
        measurement={"amplitude": 1} | measurement,
    )
    return read_setup(path)


@pytest.fixture(scope="module")
def unit_disc(tmp_path_factory):
    return homogeneous_transfer(pyeit_setup(tmp_path_factory.mktemp("disc"), protocol="pyeit").tank)


@pytest.mark.parametrize("tool", ["pyeit", "eidors"])
@pytest.mark.parametrize(
    ("theirs", "ours", "count"),
    [
        ({}, {}, 208),
        ({"parser_meas": "fmmu"}, {"rotate": True}, 208),
        ({"dist_exc": 4, "step_meas": 4}, {"skip": 3}, 208),
        ({"dist_exc": 8}, {"skip": 7}, 192),
        ({"dist_exc": 3, "parser_meas": "rotate_meas"}, {"skip": 2, "rotate": True}, 192),
        ({"step_meas": 2}, {"measure_skip": 1}, 192),
    ],
)
def test_the_order_and_sign_of_pyeits_own_solver(tmp_path, unit_disc, tool, theirs, ours, count):
    """EIDORS reverses both the currents and the differences, so its voltages are the same."""
    values, positions = pyeit_voltages(**theirs)
    frame = pyeit_setup(tmp_path, protocol=tool, **ours).recording(values)
    made = np.isfinite(frame.voltages)
    assert made.sum() == count
    assert_allclose(frame.tank.boundary.point(frame.tank.centres), positions, atol=1e-3)
    predicted = frame.measurements.T @ unit_disc @ frame.currents
    assert_allclose(frame.voltages[made], predicted[made], rtol=0.03, atol=1e-3)
    check_fit(frame, unit_disc)


@pytest.mark.parametrize(
    ("names", "count", "radius", "second"),
    [
        (("Inj", "Mpat", "Uel"), 32, 0.115, 90 + 11.25),
        (("Injref", "Mpat", "Uelref"), 32, 0.115, 90 + 11.25),
        (("CurrentPattern", "MeasPattern", "Uel"), 16, 0.14, 90 - 22.5),
    ],
)
def test_known_tanks_need_no_setup(tmp_path, names, count, radius, second):
    currents, meters = pair_patterns(count, 1)[:, :5], pair_patterns(count)[:, :-1].astype("i2")
    voltages = np.random.default_rng(1).normal(size=(count - 1, 5))
    values = currents, meters, voltages.T.reshape(-1, 1)
    scipy.io.savemat(tmp_path / "data.mat", dict(zip(names, values, strict=True)))
    [frame] = read_recordings(tmp_path / "data.mat")
    assert_array_equal(frame.voltages, voltages)
    assert_allclose(frame.currents, 1e-3 * currents)
    x, y = frame.tank.boundary.point(frame.tank.centres[:2]).T
    assert_allclose(x + 1j * y, radius * np.exp(1j * np.radians([90, second])), atol=1e-6)


def test_an_unknown_tank_needs_a_setup(tmp_path):
    scipy.io.savemat(tmp_path / "data.mat", {"v": FULL})
    with pytest.raises(InputError, match=r"it holds v\).*--setup"):
        read_recordings(tmp_path / "data.mat")


@pytest.mark.parametrize(
    ("reference", "targets", "dropped"),
    [("ktc2023/ref.mat", "data?.mat", 12), ("kit4/datamat_1_0.mat", "datamat*.mat", 3)],
)
def test_real_recordings_fit_their_tanks(real_data, reference, targets, dropped):
    [water] = read_recordings(real_data / reference)
    transfer = homogeneous_transfer(water.tank)
    paths = sorted((real_data / reference).parent.glob(targets))
    assert len(paths) >= 4
    for path in paths:
        [frame] = read_recordings(path)
        for recording in (frame, drop_electrodes(frame, range(1, dropped + 1))):
            check_fit(recording, transfer)
            check_pair(recording, water)
