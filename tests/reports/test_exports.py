import csv

import meshio
import nibabel
import numpy as np
import pytest
from made_runs import HOSTILE, chains, cortex, foreign, picture_run, tank
from scipy.io import loadmat

import splitmc as sm

TOP, RIGHT, BOTTOM, LEFT, OUTSIDE = (64, 128), (128, 192), (192, 128), (128, 64), (0, 0)
READERS = {".npz": lambda path: dict(np.load(path)), ".mat": lambda p: loadmat(p, squeeze_me=True)}


def exported(run, path, **options):
    assert sm.export(run, path, **options) == [path]
    return READERS[path.suffix](path)


@pytest.mark.parametrize(("suffix", "known"), [(".npz", True), (".mat", False)])
def test_a_tank_becomes_images_with_row_0_on_top(suffix, known, tmp_path):
    images = exported(tank(known=known, draws=400), tmp_path / f"tank{suffix}")
    places = tuple(np.transpose([TOP, RIGHT, BOTTOM, LEFT, OUTSIDE]))
    for name in ("mean", "std", "p_resistive", "p_conductive", "segmentation"):
        assert images[name].shape == (256, 256)
        assert np.isfinite(images[name]).all()
    assert images["mean"][places] == pytest.approx([0.5, 8, 2, 2, 2], rel=0.03)
    assert images["std"][places] == pytest.approx([0.05, 0.8, 0.2, 0.2, 0], rel=0.1)
    assert images["segmentation"][places].tolist() == [1, 2, 0, 0, 0]
    assert images["p_resistive"][places].tolist() == [1, 0, 0, 0, 0]
    assert images["p_conductive"][places].tolist() == [0, 1, 0, 0, 0]
    assert images["inside"].mean() == pytest.approx(np.pi / 4, abs=0.01)
    assert images["contrast"] == 2
    assert (images["std"][128, 2] == 0) == known


def test_the_contrast_sets_the_probabilities(tmp_path):
    images = exported(tank(draws=400), tmp_path / "tank.npz", contrast=4 * np.exp(0.1))
    one_sigma = pytest.approx(0.159, abs=0.03)
    assert (images["p_resistive"][TOP], images["p_conductive"][RIGHT]) == (one_sigma, one_sigma)
    assert not images["segmentation"].any()


def test_each_draw_is_held_against_its_own_background(tmp_path):
    run = tank(rings=4, draws=400)
    drift = np.exp(chains(1, draws=400, seed=5))
    run["posterior/conductivity"].values[:] *= drift
    run["posterior/background"].values[:] *= drift[..., 0]
    images = exported(run, tmp_path / "tank.npz")
    assert (images["p_resistive"][TOP], images["p_resistive"][BOTTOM]) == (1, 0)


def test_paraview_gets_the_triangles_with_the_collar(tmp_path):
    mesh = meshio.read(*sm.export(tank(known=True, draws=400), tmp_path / "tank.vtu"))
    centres = mesh.points[mesh.cells_dict["triangle"]].mean(axis=1)
    classes = mesh.cell_data["segmentation"][0]
    assert len(centres) == 6 * 8**2
    assert centres[classes == 1].mean(axis=0) == pytest.approx([0, 0.05, 0], abs=0.004)
    assert centres[classes == 2].mean(axis=0) == pytest.approx([0.05, 0, 0], abs=0.004)


def test_paraview_gets_the_nodes_of_a_linear_problem(tmp_path):
    mean = meshio.read(*sm.export(picture_run("mesh"), tmp_path / "x.vtu")).point_data["mean"]
    assert mean == pytest.approx([*range(7), *[0] * 12], abs=0.2)


@pytest.mark.parametrize("suffix", READERS)
def test_a_linear_result_gives_its_statistics(suffix, tmp_path):
    run = picture_run("grid")
    x = run["posterior/x"].values
    arrays = exported(run, tmp_path / f"x{suffix}")
    np.testing.assert_allclose(arrays["mean"], x.mean(axis=(0, 1)))
    np.testing.assert_allclose(arrays["q75"], np.quantile(x, 0.75, axis=(0, 1)))
    np.testing.assert_array_equal(arrays["std_image"], arrays["std"].reshape(3, 4, order="F"))


@pytest.mark.parametrize("suffix", READERS)
def test_parcel_names_are_stored_without_pickles(suffix, tmp_path):
    assert list(exported(cortex(HOSTILE), tmp_path / f"x{suffix}")["names"]) == HOSTILE


def test_the_table_of_parcels_keeps_names_as_text(tmp_path):
    names = [HOSTILE[3], HOSTILE[1], "@SUM(A1)", "-2+3 é"]
    run = cortex(names)
    with sm.export(run, tmp_path / "parcels.csv")[0].open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == [names[0], *(f"'{name}" for name in names[1:])]
    probabilities = [parcel["probability"] for parcel in sm.diagnose(run).parcels]
    assert [float(row["probability"]) for row in rows] == probabilities
    assert float(rows[1]["probability_mcse"]) == pytest.approx((0.21 / 800) ** 0.5, rel=0.2)


def test_mne_reads_the_source_estimate(tmp_path):
    mne = pytest.importorskip("mne")
    written = sm.export(cortex(), tmp_path / "visual.stc")
    assert [path.name for path in written] == ["visual-lh.stc", "visual-rh.stc"]
    estimate = mne.read_source_estimate(tmp_path / "visual")
    np.testing.assert_array_equal(estimate.vertices, [2 * np.arange(20)] * 2)
    expected = 1e-9 * np.arange(40).reshape(2, 20)[:, ::-1].ravel()
    np.testing.assert_allclose(estimate.data[:, 0], expected, rtol=1e-6)


def test_gifti_maps_cover_the_whole_surface(tmp_path):
    both = nibabel.load(*sm.export(cortex(), tmp_path / "visual.func.gii"))
    assert [len(array.data) for array in both.darrays] == [50, 60, 50, 60]
    left = nibabel.load(*sm.export(cortex(), tmp_path / "lh.visual.func.gii"))
    assert left.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    assert left.darrays[0].data[[38, 0, 1]] == pytest.approx([1, 0.7, 0], abs=0.05)


def test_an_unconverged_run_is_exported_with_a_warning(tmp_path):
    with pytest.warns(sm.ConvergenceWarning, match="has not converged"):
        assert not exported(foreign(chains(draws=20)), tmp_path / "x.npz")["converged"]


@pytest.mark.parametrize(
    ("run", "name", "options", "words"),
    [
        (cortex, "x.vtu", {}, r"Use one of \.npz, \.mat, \.csv, \.stc"),
        (cortex, "x.npz", {"contrast": 2}, "takes no contrast"),
        (cortex, "mine.stc", {}, "mine-rh.stc exists already"),
        (tank, "x.npz", {"contrast": 0.5}, "at least 1"),
        (tank, "x.npz", {"contrast": np.nan}, "NaN"),
    ],
)
def test_a_refused_export_writes_nothing(run, name, options, words, tmp_path):
    (tmp_path / "mine-rh.stc").write_text("mine")
    with pytest.raises(sm.InputError, match=words):
        sm.export(run(), tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
