import time
from dataclasses import fields

import numpy as np
import pytest
from models.eit.inputs.instrument_files import (
    ADJACENT,
    GROWTH,
    NAME,
    QUIET,
    WHOLE,
    assert_tank,
    draeger,
    goemf,
    rotating,
    sciospec,
)
from numpy.testing import assert_allclose, assert_array_equal
from tanks import write_setup

from splitmc.errors import InputError
from splitmc.models.eit import read_recordings, read_setup


def test_goemf(read):
    frames = read("run.GET", goemf())
    assert_tank(frames)
    assert_allclose(np.abs(frames[0].currents), 0.004 * np.abs(ADJACENT), rtol=1e-6)
    last = frames[2]
    assert (last.name, last.time, last.notes, last.magnitudes) == ("run-3", None, (), True)
    assert last.tank.subject is None


def test_goemf_without_reciprocals(read):
    frames = goemf()
    pattern, place = np.divmod(np.arange(208), 13)
    frames[:, np.flatnonzero((pattern + place + 2) % 16 < pattern)] = 0
    frames[:, 221:224] = 0
    assert frames[0, 38] == 0
    assert_tank(read("run.get", frames), made=np.tril(QUIET))


def test_a_noisy_current_adds_no_noise(read):
    frames = goemf()
    frames[:, 208:224] *= np.random.default_rng(0).normal(1, 1e-3, (3, 16))
    for noisy, clean in zip(read("a.get", frames), read("b.get", goemf()), strict=True):
        assert_array_equal(noisy.voltages, clean.voltages)
        assert_allclose(noisy.currents, clean.currents, rtol=1e-3)
        assert len(np.unique(noisy.currents)) == 3


def test_a_current_that_truly_changes(read):
    frames = goemf()
    frames[0] *= 0.5
    frames[:, [*range(13, 26), 209]] *= 0.8
    frames = read("run.get", frames)
    assert_tank(frames)
    assert "1 of its frames are scaled to 4 mA" in frames[0].notes[0]


@pytest.mark.parametrize(
    "line", ["Framerate [Hz]:  12.5", "Scan rate [1/s] = 12,5", "Frames/s 12.5"]
)
def test_the_rate_beside_a_goemf_file(read, tmp_path, line):
    (tmp_path / "RUN.PRL").write_text(f"Name: {NAME}\nSample Rate [kHz]: 5000\nFrames: 3\n{line}\n")
    assert [frame.time for frame in read("run.get", goemf())] == [0, 0.08, 0.16]
    assert [frame.time for frame in read("run.get", frame_rate=2)] == [0, 0.5, 1]


def test_draeger(read):
    frames = read("run.EIT", draeger())
    assert_tank(frames)
    assert frames[0].currents.max() == 0.007
    assert [frame.time for frame in frames] == [0, 0.02, 0.04]
    assert (frames[0].tank.subject, frames[0].notes, frames[0].magnitudes) == ("body", (), False)
    assert read("run.EIT", domain={"subject": "tank"})[0].tank.subject == "tank"


def test_a_missing_current_is_assumed_with_a_note(read):
    for name, content in (
        ("a.eit", draeger(amplitude="")),
        ("a.get", goemf() * (np.arange(256) < 208)),
    ):
        frame = read(name, content)[0]
        assert frame.currents.max() == 0.005
        assert "5 mA is assumed" in frame.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "whole"),
    [
        ("a.get", bytes(goemf())[:-3], 2),
        ("a.eit", draeger()[:-3000], 2),
        ("a.eit", draeger()[:-99], 3),
    ],
    ids=["Goe-MF", "Dräger", "after the voltages"],
)
def test_a_truncated_file_gives_its_whole_frames(read, name, content, whole):
    frames = read(name, content)
    assert_tank(frames, GROWTH[:whole])
    assert f"truncated. Its {whole} whole frames" in frames[0].notes[0]


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0])
@pytest.mark.parametrize("place", [0, 1])
def test_a_spoilt_frame_spoils_no_other(read, bad, place):
    growth = np.where(np.arange(3) == place, bad, GROWTH)
    frames = goemf()
    frames[place] = bad
    for found in read("a.get", frames), read("a.eit", draeger(growth)):
        assert_tank(found, np.where(np.isinf(growth), np.nan, growth))


NOISE = np.random.default_rng(0).bytes(20_000)
REFUSED = [
    ("a.get", bytes(goemf())[:1000], "no whole frame"),
    ("a.get", NOISE, "no frame of Goe-MF voltages"),
    ("a.get", bytes(2048), "no frame of Goe-MF voltages"),
    ("a.get", goemf().astype(float), "no frame of Goe-MF voltages"),
    ("a.get", f"---Draeger EIT-Software---\r\n{NAME}".encode() + NOISE, "early Dräger"),
    ("a.get", f"1 2 3\n4 {NAME}\n" * 200, "neither a table"),
    ("a.eit", NOISE, "neither Dräger nor Sciospec"),
    ("a.eit", b"\4\0\0\0" + NOISE, "Swisstom .* version 4"),
    ("a.eit", f"<EIT_File>{NAME}".encode("utf-16") + NOISE, "CareFusion"),
    ("a.eit", draeger(version=32), "version 32, and only version 51"),
    ("a.eit", draeger()[:3000], "no whole frame"),
    ("a.eit", draeger()[:70], "no whole frame"),
    ("a.eit", draeger()[:150] + NOISE, "no frame of voltages"),
    ("a.eit", b"3\0\0\0\xff\xff\xff\xff" + draeger()[8:], "declares 4,294,967,311 bytes"),
    ("a.eit", WHOLE[:-300], "differ in length"),
    ("a.eit", WHOLE[:22], "length of a header"),
    ("a.eit", WHOLE[4:], "no whole Sciospec frame"),
    ("a.eit", "999999999" + WHOLE[2:], "length of a header"),
    ("a.eit", WHOLE.replace("\n2\r", "\n7\r", 1), "version 7"),
    ("a.eit", WHOLE.replace("\n2\r", f"\n{NAME}\r", 1), "header lacks"),
    ("a.eit", WHOLE.replace("\n1\r\n0.002", "\n1e12\r\n0.002"), "whole injections"),
    ("a.eit", WHOLE.replace("\n0.002", f"\n{NAME}"), "header lacks"),
    ("a.eit", WHOLE.replace("\n3 4", "\n3 99"), "no voltages for some"),
    ("a.eit", WHOLE.replace("\n3 4", f"\n{NAME}"), "line 23 does not name"),
    ("a.eit", sciospec(mode=9), "measure mode 9"),
    ("a.setUp", f"Setup type: EITsystem\nName: {NAME}\n", "Name its folder"),
    ("run", {"notes.txt": "x"}, "folder without Sciospec"),
    ("run", {f"{NAME}_1.eit": WHOLE[:99]}, "frame 1 holds no whole"),
    ("run", {f"{NAME}/a_1.eit": WHOLE, "b/a_1.eit": WHOLE}, "2 recordings"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[c[2] for c in REFUSED])
def test_a_refusal_names_the_cause_and_no_patient(read, name, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(name, content)
    assert "Muster" not in str(refusal.value)
    assert "03.17" not in str(refusal.value)


def test_a_huge_file_is_refused_unread(read, tmp_path):
    with (tmp_path / "a.get").open("wb") as stream:
        stream.truncate(2**31)
    with pytest.raises(InputError, match="2,097,152 frames, above the limit"):
        read("a.get")


FILES = pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.get", bytes(goemf())[:-1]),
        ("a.eit", draeger()[:-999]),
        ("a.eit", sciospec(1j + 0.1, count=2)),
        ("run", {f"{NAME}/{NAME}_1.eit": WHOLE, f"{NAME}/{NAME}_3.eit": WHOLE[:50]}),
    ],
    ids=["Goe-MF", "Dräger", "Sciospec", "folder"],
)


@FILES
def test_no_patient_reaches_a_recording(read, name, content):
    frames = read(name, content)
    text = repr([getattr(frame, key.name) for frame in frames for key in fields(frame)[4:]])
    assert frames[0].notes
    assert not any(detail in text for detail in ("Muster", "03.17", "17.03", "23:59"))
    assert frames[0].time in (0, None)


@FILES
def test_the_setup_must_be_there_and_fit(read, tmp_path, name, content):
    for count in (8, 32):
        with pytest.raises(InputError, match=f"16 electrodes, but the set-up has {count}"):
            read(name, content, count=count)
    with pytest.raises(InputError, match="--setup") as refusal:
        read_recordings(tmp_path / name)
    (tmp_path / "copied.toml").write_text(str(refusal.value).partition("\n")[2])
    assert read_recordings(tmp_path / name, tmp_path / "copied.toml")[0].tank.subject == "body"


@pytest.mark.parametrize(
    ("keys", "differs"),
    [
        ({}, False),
        ({"protocol": "pyeit"}, False),
        ({"skip": 2}, True),
        ({"amplitude": 1}, True),
        ({"voltage_unit": "mV"}, True),
    ],
)
def test_the_files_protocol_wins(read, keys, differs):
    frames = read("a.get", goemf(), **{"protocol": "eidors", "amplitude": 0.004} | keys)
    assert_tank(frames)
    assert ["own protocol" in note for note in frames[0].notes] == [True] * differs


@pytest.mark.parametrize("name", ["a.eit", "a.get"])
def test_a_table_is_one_under_any_suffix(read, name):
    text = "volts\n" + "\n".join(map(str, rotating(0.001)))
    assert_tank(read(name, text, protocol="eidors", amplitude=0.001, rotate=True), [1])
    with pytest.raises(InputError, match=r"neither does the set-up. Under \[measurement\]"):
        read(name)


def test_a_long_recording_is_read_quickly(read, tmp_path):
    frames = goemf(growth=np.ones(15_000))
    np.save(tmp_path / "a.npy", frames[:, :208])
    start = time.process_time()
    assert len(read("a.get", frames)) == 15_000
    assert len(read("a.npy", protocol="eidors", amplitude=0.004, rotate=True)) == 15_000
    assert time.process_time() - start < 4


@pytest.mark.parametrize(
    ("name", "count", "values"),
    [
        ("chest/adult", 750, 208),
        ("chest/pig", 1500, 208),
        ("chest/pig_half", 1320, 104),
        ("pail/circling", 750, 208),
    ],
)
def test_real_goemf_files(real_data, tmp_path, name, count, values):
    frames = read_recordings(real_data / f"{name}.get", write_setup(tmp_path, measurement={}))
    voltages = np.array([frame.voltages for frame in frames])
    assert (len(frames), frames[0].notes) == (count, ())
    assert np.all((voltages > 0).sum(axis=(1, 2)) == values)
    assert 0.0045 < frames[0].currents.max() < 0.005
    mean = voltages.mean(axis=0)
    if values == 208:  # Reciprocity holds only in the right order.
        assert np.nanmedian(np.abs(np.log(mean / mean.T))) < 0.03
    assert np.isnan(mean + mean.T).all() == (values == 104)


def test_a_real_variable_in_eidors_order(real_data, tmp_path):
    setup = read_setup(write_setup(tmp_path, measurement={"protocol": "eidors", "amplitude": 3e-3}))
    [frame] = read_recordings(f"{real_data}/pail/one_ring.mat:vvAvg2", setup)
    assert frame.name == "one_ring-vvAvg2"
    assert_array_equal(frame.voltages > 0, QUIET)
    assert_array_equal(np.isnan(frame.voltages), ~QUIET)
    assert np.nanmedian(np.abs(np.log(frame.voltages / frame.voltages.T))) < 0.05
