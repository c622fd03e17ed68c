from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tanks import chest, pair_patterns, waves, write_setup

from splitmc.errors import InputError
from splitmc.models.eit.inputs.setup_file import read_setup

TEXT = """\
[domain]  # cuve à 20 °C
radius = 0.15
depth = 0.016

[electrodes]
count = 8
width = 0.025
first_angle = 90
clockwise = true
contact_impedance = 1e-3

[measurement]
currents = "adjacent"
voltages = "electrodes"
amplitude = 2
current_unit = "mA"
voltage_unit = "µV"
"""


def centres(setup):
    return setup.tank.boundary.point(setup.tank.centres)


def degrees(setup):
    return np.degrees(np.arctan2(*(centres(setup) - setup.tank.boundary.centroid).T[::-1]))


def assert_same_directions(found, expected):
    assert_allclose((found - expected + 180) % 360, 180, atol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_value_arrives_in_si_units(tmp_path, encoding, newline):
    (tmp_path / "tank.toml").write_text(TEXT, encoding=encoding, newline=newline)
    setup = read_setup(tmp_path / "tank.toml")
    assert_same_directions(degrees(setup), 90 - 45 * np.arange(8))
    assert_allclose(np.hypot(*centres(setup).T), 0.15, rtol=1e-6)
    assert_array_equal(setup.tank.widths, [0.025] * 8)
    assert_array_equal(setup.tank.contact_impedance, [1e-3] * 8)
    assert (setup.tank.depth, setup.voltage_unit) == (0.016, 1e-6)
    assert_allclose(setup.protocols[0].currents, 2e-3 * pair_patterns(8))
    assert_array_equal(setup.protocols[0].measurements, np.eye(8))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius", "raduis", "'raduis' is unknown. Did you mean 'radius'"),
        ("[electrodes]", "[electrode]", "Did you mean 'electrodes'"),
        ('"adjacent"', '"adjacant"', "Did you mean 'adjacent'"),
        ('"mA"', '"mAmp"', "The choices are: A, mA"),
        ("count = 8", "count = 8\ndepth = 1", r"depth belongs under \[domain\]"),
        ("radius = 0.15", "", "no shape"),
        ("radius = 0.15", "radius = 0,15", "decimal point"),
        ("radius = 0.15", "radius = 15 cm", "without a unit"),
        ("radius = 0.15", "radius = 150", "length_unit"),
        ("radius = 0.15", "radius = -1", "must be positive"),
        ("radius = 0.15", "radius = nan", "must be positive"),
        ("radius = 0.15", 'radius = 0.15\nmesh = "a.msh"', "exclude each other"),
        ("radius = 0.15", 'outline = "a.csv"', r"a.csv \(outline\) does not exist"),
        ('"adjacent"', "adjacent", "Put text in quotes"),
        ('"adjacent"', "“adjacent”", "plain quotes"),
        ("true", "True", "small letters"),
        ("radius = 0.15", "radius = 0.15\nperimeter = 1", "only the built-in"),
        ("radius = 0.15", 'outline = "chest"\nperimeter = 90', "length_unit"),
        ("radius = 0.15", 'radius = 0.15\nsubject = "pig"', "The choices are: body, tank"),
        ("amplitude = 2", "amplitude = 2\nframe_rate = 0", "must be positive"),
        ("count = 8", "count = 8.5", "whole number from 4 to 256"),
        ("count = 8", "count = 1000000000", "whole number from 4 to 256"),
        ("width = 0.025", "width = 0.12", r"Electrodes \d and \d overlap"),
        ("width = 0.025", "width = [0.02, 0.03]", "2 entries where 8 are needed"),
        ("first_angle = 90\nclockwise = true", "angles = [0, 90, 180, 270]", "count is 8, but"),
        ("first_angle = 90\nclockwise = true", "angles = [0,1,2,3,4,5,5.5,6]", "radians"),
        ("amplitude = 2", "", "amplitude is missing"),
        ("amplitude = 2", 'amplitude = 2\nprotocol = "pyeit"', "exclude each other"),
        ('"adjacent"', '"skip-7"', "at most 6"),
        ('"adjacent"', '"trigonometric"\nrotate = true', "rotate needs"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, cause):
    (tmp_path / "tank.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=cause) as refusal:
        read_setup(tmp_path / "tank.toml")
    assert str(tmp_path) in str(refusal.value)


@pytest.mark.parametrize("direction", [1, -1])
def test_electrodes_on_an_outline(tmp_path, direction):
    np.savetxt(tmp_path / "chest.csv", 1000 * chest(90)[::direction] + [500, 200])
    domain = {"outline": "chest.csv", "length_unit": "mm", "depth": 40}

    def placed(**electrodes):
        path = write_setup(tmp_path, domain=domain, electrodes={"width": 10} | electrodes)
        return read_setup(path)

    even = placed(count=8, first_angle=20)
    assert_allclose([even.tank.depth, even.tank.widths[0]], [0.04, 0.01])
    assert_same_directions(degrees(even)[0], 20)
    length = even.tank.boundary.length
    assert_allclose(np.diff(even.tank.centres) % length, length / 8)
    assert_same_directions(degrees(placed(count=8, spacing="angle")), 45 * np.arange(8))
    angles = [100, 10, -50, 200, 170]
    assert_same_directions(degrees(placed(angles=angles)), angles)
    np.savetxt(tmp_path / "electrodes.txt", 1000 * centres(even))
    for positions in (1000 * centres(even), "electrodes.txt"):
        assert_allclose(centres(placed(positions=positions)), centres(even))
    with pytest.raises(InputError, match="from the wall"):
        placed(positions=centres(even))


def test_a_setup_lists_the_files_that_it_names(tmp_path):
    np.save(tmp_path / "wall.npy", chest(40))
    np.savez(tmp_path / "patterns.npz", drive=waves(16), other=np.eye(16))
    words = {"currents": "patterns.npz:drive", "voltages": "adjacent"}
    setup = read_setup(write_setup(tmp_path, domain={"outline": "wall.npy"}, measurement=words))
    assert setup.files == (str(tmp_path / "patterns.npz"), str(tmp_path / "wall.npy"))


def protocol(folder, **measurement):
    path = write_setup(folder, measurement={"voltages": "adjacent"} | measurement)
    return read_setup(path).protocols[0]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ({"currents": "Adjacent"}, pair_patterns(16)),
        ({"currents": "adjacent", "skip": 2}, pair_patterns(16, 2)),
        ({"currents": "skip-4"}, pair_patterns(16, 4)),
        ({"currents": "opposite"}, pair_patterns(16, 7)),
        ({"currents": "trigonometric"}, waves(16)),
    ],
)
def test_named_currents(tmp_path, words, expected):
    assert_allclose(protocol(tmp_path, amplitude=3, **words).currents, 3 * expected, atol=1e-12)


@pytest.mark.parametrize("table", [waves(16), waves(16).T, waves(16).round(3)])
def test_a_table_of_currents_may_be_transposed_or_rounded(tmp_path, table):
    np.savetxt(tmp_path / "currents.csv", table, delimiter=",")
    currents = protocol(tmp_path, currents="currents.csv", current_unit="mA").currents
    assert_allclose(currents, 1e-3 * waves(16), atol=1e-6)
    assert_allclose(currents.sum(axis=0), 0, atol=1e-17)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (np.eye(16)[:, :5], "pattern 1 sum to 1, not to zero"),
        (pair_patterns(16) + 0.05 * np.eye(16), "not to zero"),
        (pair_patterns(16)[:, :3] * [1, 0, 1], "pattern 2 drives no current"),
        (pair_patterns(12), "12 x 12, but it must be electrodes x patterns"),
    ],
)
def test_a_bad_table_of_currents_is_refused(tmp_path, table, cause):
    np.savetxt(tmp_path / "currents.csv", table, delimiter=",")
    with pytest.raises(InputError, match=f"currents.csv.*{cause}"):
        protocol(tmp_path, currents="currents.csv")


@pytest.mark.parametrize(
    ("keys", "length"),
    [({}, 0.9), ({"length_unit": "cm"}, 0.9), ({"length_unit": "cm", "perimeter": 35}, 0.35)],
)
def test_the_built_in_chest(tmp_path, keys, length):
    (tmp_path / "chest").mkdir()
    setup = read_setup(write_setup(tmp_path, domain={"outline": "chest"} | keys))
    wall = setup.tank.boundary
    assert (setup.tank.subject, setup.files) == ("body", ())
    assert_allclose([wall.length, *wall.centroid], [length, 0, 0], atol=1e-12)
    width, depth = np.ptp(wall.corners, axis=0)
    assert 1.35 < width / depth < 1.45
    places = wall.point(setup.tank.centres)
    assert_allclose(places[1:] * [-1, 1], places[:0:-1], atol=1e-9)
    assert_allclose(places[0], [0, wall.corners[:, 1].max()], atol=1e-9)
    assert places[4, 0] > 0.49 * width
    assert wall.corners[:, 1].min() < places[8, 1] - 0.01 * depth  # the dip at the spine


def test_the_chests_defaults_give_way(tmp_path):
    domain = {"outline": "chest", "subject": "tank"}
    electrodes = {"count": 16, "width": 0.01, "first_angle": 270, "clockwise": False}
    tank = read_setup(write_setup(tmp_path, domain=domain, electrodes=electrodes)).tank
    first, fifth = tank.boundary.point(tank.centres[[0, 4]])
    assert (tank.subject, first[1] < -0.08, fifth[0] > 0.1) == ("tank", True, True)
    (tmp_path / "chest").write_text("0 0\n2 0\n2 1\n0 1\n")
    tank = read_setup(write_setup(tmp_path, domain={"outline": "chest"})).tank
    assert (tank.subject, tank.boundary.length) == (None, 6)


def test_the_example_needs_no_measurement():
    setup = read_setup(Path(__file__).parents[4] / "examples" / "chest.toml")
    assert (setup.protocols, setup.tank.count) == ((), 16)
