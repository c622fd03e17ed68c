"""Forward models as EIDORS saves them."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat
from solids import SimulatedBox, cube_mesh, two_rings
from tanks import disc, pair_patterns, triangulate, undriven, write_setup

from splitmc.errors import InputError
from splitmc.models.eit import read_setup
from splitmc.models.eit.geometry.solid.meshing import solid_mesh
from splitmc.models.eit.likelihood.tank_models import homogeneous_transfer

PAIRS = pair_patterns(16)
APART = undriven(PAIRS, PAIRS)
NODES, CELLS = cube_mesh((0.12, 0.12, 0.12), (12, 12, 12))
PLATES = [np.flatnonzero(np.abs(NODES - place).max(axis=1) < 0.0101) for place in two_rings()]
PLATES = [own[(np.abs(NODES[own] - 0.06) > 0.059).any(axis=1)] for own in PLATES]


def structs(**fields):
    """A struct array of one row."""
    rows = list(zip(*fields.values(), strict=True))
    array = np.empty((1, len(rows)), [(name, object) for name in fields])
    for k, row in enumerate(rows):
        array[0, k] = row
    return array


def model(nodes=NODES, cells=CELLS, electrodes=PLATES, **changes):
    drives = [sp.csc_matrix(-0.002 * column[:, None]) for column in PAIRS.T]
    meters = [sp.csc_matrix(PAIRS.T[apart]) for apart in APART.T]
    return {
        "type": "fwd_model",
        "nodes": nodes,
        "elems": np.sort(cells, axis=1) + 1.0,
        "electrode": structs(nodes=[own + 1.0 for own in electrodes], z_contact=[0.01] * 16),
        "stimulation": structs(stimulation=["Amp"] * 16, stim_pattern=drives, meas_pattern=meters),
        "meas_select": APART.reshape(-1, 1),
    } | changes


def read(folder, variables, name=""):
    savemat(folder / "model.mat", variables)
    return read_setup(f"{folder / 'model.mat'}{name}")


def test_a_solid_model_is_a_whole_set_up(tmp_path):
    setup = read(tmp_path, {"fmdl": model()})
    assert setup.tank.places == pytest.approx(two_rings())
    assert setup.tank.pads.areas == pytest.approx(0.02**2)
    other = SimulatedBox((0.12, 0.12, 0.12), two_rings(), 0.02, 0.01, 1.0, 0.001)
    whole = PAIRS.T @ other.transfer() @ PAIRS * -0.002
    for values in (whole.T[APART.T], whole.T.ravel()):
        frame = setup.recording(values)
        found = frame.measurements.T @ homogeneous_transfer(setup.tank) @ frame.currents
        assert np.isfinite(frame.voltages).sum() == 208
        assert np.nanmax(np.abs(found - frame.voltages)) < 0.1 * np.abs(whole[APART]).max()


@pytest.mark.parametrize("count", [1, 3], ids=["points", "plates"])
def test_a_plane_model_within_an_inverse_model(tmp_path, count):
    nodes, triangles = triangulate(disc(1.0, 96), 14)
    electrodes = [(6 * k + np.arange(count) - count // 2) % 96 for k in range(16)]
    image = {"nodes": nodes, "elems": triangles + 1}
    inverse = {"fwd_model": model(nodes, triangles, electrodes), "rec_model": image}
    tank = read(tmp_path, {"imdl": inverse}).tank
    assert tank.places == pytest.approx(disc(1.0, 16), abs=1e-6)
    assert tank.widths == pytest.approx(2 * np.pi / 96 * max(count - 1, 0.3), rel=0.01)


def test_a_set_up_file_adds_units_or_takes_the_place_of_parts(tmp_path):
    savemat(tmp_path / "model.mat", {"a": model(1000 * NODES), "b": model()})
    domain = {"mesh": "model.mat:a", "length_unit": "mm"}
    strength = {"amplitude": 5, "current_unit": "mA"}
    path = write_setup(tmp_path, domain=domain, electrodes={}, measurement=strength)
    setup = read_setup(path)
    assert setup.tank.places == pytest.approx(two_rings())
    assert setup.protocols[0].currents.max() == pytest.approx(0.005)
    with pytest.raises(InputError, match="count"):
        read_setup(write_setup(tmp_path, domain=domain, electrodes={"z": 50}))
    belt = {"count": 8, "z": 50, "width": 10, "first_angle": 22.5}
    setup = read_setup(write_setup(tmp_path, domain=domain, electrodes=belt))
    assert setup.protocols[0].currents.shape == (8, 8)
    assert setup.tank.places[:, 2] == pytest.approx(0.05)


@pytest.mark.parametrize("count", [1, 9], ids=["points", "plates"])
def test_the_fine_mesh_is_refined_and_keeps_the_electrodes(tmp_path, count):
    electrodes = [own[4 - count // 2 :][:count] for own in PLATES]
    tank = read(tmp_path, {"fmdl": model(electrodes=electrodes)}).tank
    fine = solid_mesh(tank, 50_000)
    assert len(fine.cells) > 2 * len(CELLS)
    assert fine.contacts.sum(axis=1) == pytest.approx(tank.pads.areas)
    assert fine.contacts @ fine.nodes / tank.pads.areas[:, None] == pytest.approx(two_rings())


def test_a_repeated_measurement_is_averaged(tmp_path):
    patterns = structs(stim_pattern=list(PAIRS.T[[0, 0]]), meas_pattern=[PAIRS.T[4:9]] * 2)
    frame = read(tmp_path, {"fmdl": model(stimulation=patterns)}).recording(np.arange(10.0) ** 2)
    assert frame.voltages[:, 0] == pytest.approx((np.arange(5) ** 2 + np.arange(5, 10) ** 2) / 2)


def with_electrode(nodes):
    return {"fmdl": model(electrodes=[*PLATES[:3], np.array(nodes), *PLATES[4:]])}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"v": np.ones(208)}, "holds no EIDORS model"),
        ({"a": model(), "b": model()}, "several models: a, b"),
        ({"fmdl": model(elems=CELLS)}, "elems names a node that is not there"),
        ({"fmdl": model(nodes=NODES.T)}, "nodes is 3 x 2"),
        ({"fmdl": model(electrode=np.empty(0))}, "brings no electrodes"),
        ({"fmdl": model(electrode=np.ones(16))}, "not an array of structs"),
        (with_electrode([]), r"electrode\(4\) has no nodes"),
        (with_electrode([len(NODES) // 2]), r"electrode\(4\) lies off the surface"),
        (with_electrode(PLATES[0][:2]), "electrodes 1 and 4 overlap"),
        (
            {"fmdl": model(stimulation=structs(stim_pattern=[PAIRS[:8, 0]], meas_pattern=[PAIRS]))},
            r"stimulation\(1\) has 8 currents",
        ),
    ],
)
def test_a_bad_model_is_refused(tmp_path, variables, cause):
    with pytest.raises(InputError, match=f"model.mat.*{cause}"):
        read(tmp_path, variables)
