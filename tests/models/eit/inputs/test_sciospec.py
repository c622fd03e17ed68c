import re

import numpy as np
import pytest
from models.eit.inputs.instrument_files import ADJACENT, GROWTH, WHOLE, assert_tank, sciospec
from numpy.testing import assert_array_equal
from tanks import pair_patterns

from splitmc.errors import InputError


@pytest.mark.parametrize(
    "options",
    [{}, {"skip": 4}, {"skip": 7}, {"length": 11}, {"length": 9}, {"first": 17}, {"listed": 32}],
    ids=str,
)
def test_a_sciospec_file(read, options):
    frames = read("run.eit", sciospec(**options))
    assert_tank(frames, [1], True)
    assert_array_equal(frames[0].currents, 0.002 * pair_patterns(16, options.get("skip", 0)))
    assert_array_equal(frames[0].measurements, np.eye(16))
    assert (frames[0].name, frames[0].notes) == ("run", ())


@pytest.mark.parametrize(("mode", "skip", "sign"), [(2, 0, 1), (2, 0, -1), (3, 2, 1), (4, 4, 1)])
def test_sciospec_differences(read, mode, skip, sign):
    frames = read("run.eit", sciospec(mode=mode, meters=sign * pair_patterns(16, skip)))
    assert_tank(frames, [1], True)
    assert_array_equal(frames[0].measurements, pair_patterns(16, skip))


def test_the_mode_of_an_old_header_is_in_the_settings(read):
    files = {
        "a_1.eit": sciospec(length=11, meters=ADJACENT),
        "a.setUp": "Name: a\nMeasureMode: 2\n",
    }
    assert_array_equal(read("run", files)[0].measurements, ADJACENT)


def test_sciospec_frequencies_and_phase(read):
    frames = read("run.eit", sciospec(1 + 0.1j, count=3))
    assert_tank(frames, [1], True)
    assert "of which 1000 Hz is used" in frames[0].notes[0]
    assert frames[0].notes[1].endswith("only their real part is used.")
    assert_tank(read("run.eit", frequency=1e4), [2], True)
    with pytest.raises(InputError, match="not measured at 5000 Hz, but at 1000, 10000, 100000 Hz"):
        read("run.eit", frequency=5000)


@pytest.mark.parametrize("inner", ["", "setup/"])
def test_a_sciospec_folder(read, inner):
    seconds = {9: 1.0, 10: 1.051, 11: 1.1}
    files = {
        f"{inner}Frame_{k}.eit": sciospec(factor, second=seconds[k])
        for k, factor in zip(seconds, GROWTH, strict=True)
    }
    frames = read(
        "13.19.50", files | {f"{inner}a.setUp": "Version: 2", f"{inner}._Frame_9.eit": "x"}
    )
    assert_tank(frames, made=True)
    assert [frame.time for frame in frames] == [0, 0.051, 0.1]
    assert (frames[1].name, frames[1].notes) == ("13.19.50-2", ())


def test_a_gap_in_a_folder_keeps_the_times(read):
    frames = read("run", {f"a_{k:05}.eit": sciospec() for k in (1, 2, 4)})
    assert [frame.time for frame in frames] == [0, 0.05, 0.15]
    assert "it lacks 1" in frames[0].notes[0]
    assert [frame.time for frame in read("run", frame_rate=1)] == [0, 1, 3]


ONE_SHORT = "".join(WHOLE.splitlines(keepends=True)[:-2])


@pytest.mark.parametrize(
    "bad",
    ["", WHOLE[:40], WHOLE[:-300], ONE_SHORT, WHOLE.replace("E-", "x", 1), sciospec(skip=1)],
    ids=["empty", "header", "line", "injection", "number", "protocol"],
)
@pytest.mark.parametrize("place", [0, 1])
def test_a_damaged_file_in_a_folder_is_an_empty_frame(read, bad, place):
    files = {f"a{k}.eit": bad if k == place else sciospec(second=k / 10) for k in range(3)}
    frames = read("run", files)
    assert_tank(frames, np.where(np.arange(3) == place, np.nan, 1), True)
    assert [frame.time for frame in frames] == [0, 0.1, 0.2]
    assert frames[0].notes[0].endswith(f"than the rest: {place + 1}.")


def test_a_file_that_ends_after_an_injection_is_doubted(read):
    assert "only 15 injections" in read("a.eit", ONE_SHORT)[0].notes[0]


@pytest.mark.parametrize("line", ["  MeasureMode: 2", "\tmeasuremode :\t2 ", "MeasureMode=2.0"])
def test_forms_of_the_mode_in_the_settings(read, line):
    files = {"a_1.eit": sciospec(length=11, meters=ADJACENT), "a.setUp": f"Name: a\n{line}\n"}
    assert_array_equal(read("run", files)[0].measurements, ADJACENT)


@pytest.mark.parametrize("text", ["MeasureMode: two", "MeasureMode:\n2", "Boundary: 1.5", "\1\2"])
def test_damaged_settings_are_not_taken_for_mode_1(read, text):
    with pytest.raises(InputError, match=r"The \.setUp file of"):
        read("run", {"a_1.eit": sciospec(length=11), "a.setUp": text})


def with_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d+(E|\r))", ",", text)


def test_sciospec_decimal_commas(read):
    files = {f"a_{k}.eit": with_commas(sciospec(f, second=k / 8)) for k, f in enumerate(GROWTH)}
    frames = read("run", files)
    assert_tank(frames, made=True)
    assert_array_equal(frames[0].currents, 0.002 * ADJACENT)
    assert [frame.time for frame in frames] == [0, 0.125, 0.25]
    with pytest.raises(InputError, match="header has decimal commas"):
        read("mixed.eit", WHOLE.replace("\n0.002", "\n0,002"))
