import nibabel
import numpy as np
import pytest
from click.testing import CliRunner
from heads import head, write_annot
from made_runs import cortex, saved, tank
from views.meg.scenes import AFFINE, COUNT, mixed, patches

import splitmc as sm
from splitmc.cli.main import main
from splitmc.models import meg
from splitmc.views.meg.view import HeadView

pytestmark = pytest.mark.filterwarnings("ignore::splitmc.ConvergenceWarning")


@pytest.fixture
def any_prior(monkeypatch):
    """The part of the view that does not depend on the prior."""
    monkeypatch.setattr("splitmc.reporting.view_of", HeadView)


def short_run(problem):
    return sm.sample(problem, chains=1, warmup=2, draws=4, workers=1, rng=0, check=False)


def test_a_source_estimate_holds_every_source_of_the_forward_model(tmp_path):
    made = head()
    atlas = [write_annot(tmp_path / f"{side}.atlas.annot") for side in ("lh", "rh")]
    run = short_run(meg.Study(made.forward, made.evokeds[0], made.cov, atlas).problem())
    sm.export(run, tmp_path / "run.stc")
    estimate = made.mne.read_source_estimate(tmp_path / "run")
    np.testing.assert_array_equal(estimate.vertices, [s["vertno"] for s in made.forward["src"]])
    mean, expected = run["summary"]["sources_mean"], np.zeros(made.forward["nsource"])
    assert len(mean) < len(expected)
    expected[mean["source"]] = np.abs(mean)
    np.testing.assert_allclose(estimate.data[:, 0], expected, rtol=1e-6)
    for suffix in (".npz", ".mat"):
        sm.export(run, tmp_path / f"run{suffix}")


def test_a_volume_equals_that_of_mne(tmp_path):
    made, mne = head(), head().mne
    affine = np.array([[-8.0, 0, 0, 70], [0, 0, 8, -50], [0, -8, 0, 85], [0, 0, 0, 1]])
    nibabel.MGHImage(np.zeros((16, 16, 16), np.uint8), affine).to_filename(tmp_path / "T1.mgz")
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(
            pos=15, mri=tmp_path / "T1.mgz", sphere=(0.01, 0, 0.02, 0.04), add_interpolator=False
        )
        sphere = mne.make_sphere_model((0, 0, 0), None)
        forward = mne.make_forward_solution(made.info, None, space, sphere, eeg=False)
    evoked = made.evokeds[0].copy().pick("meg")
    labels = np.arange(forward["nsource"]) % 3
    study = meg.Study(forward, evoked, made.cov, labels, free_orientation=True)
    run = short_run(study.problem(window=(0.056, 0.06)))
    ours = nibabel.load(*sm.export(run, tmp_path / "run.nii.gz"))
    lengths = np.linalg.norm(run["summary"]["sources_mean"], axis=1)
    estimate = mne.VolSourceEstimate(lengths, [forward["src"][0]["vertno"]], 0.056, 0.002)
    theirs = estimate.as_volume(forward["src"])
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-4)
    np.testing.assert_allclose(ours.get_fdata(), theirs.get_fdata(), rtol=1e-6)
    assert (ours.header["toffset"], ours.header.get_zooms()[3]) == pytest.approx((56, 2))


@pytest.mark.parametrize(("quantity", "peak"), [(None, 0.1), ("nearby", 1), ("amplitude", 1e-9)])
def test_a_mixed_space_is_split_between_the_formats(quantity, peak, tmp_path, any_prior):
    constants = mixed()
    on_cortex = 1000 * constants["source_positions"][1][COUNT + 7]
    run = patches(constants, (on_cortex, 0.5), ((-10, 5, 60), 1), width=0.001)
    image = nibabel.load(*sm.export(run, tmp_path / "run.nii", quantity=quantity))
    values = image.get_fdata() / peak
    np.testing.assert_array_equal(image.affine, AFFINE)
    assert (values[8, 15, 8], values.sum()) == pytest.approx((1, 1))
    sm.export(run, tmp_path / "run.stc", quantity=quantity)
    estimate = pytest.importorskip("mne").read_source_estimate(tmp_path / "run")
    assert estimate.data.shape == (2 * COUNT, 1)
    assert estimate.rh_data[7, 0] / peak == pytest.approx(0.5)


def test_gifti_holds_all_maps(tmp_path, any_prior):
    constants = mixed()
    run = patches(constants, (1000 * constants["source_positions"][1][7], 1))
    maps = nibabel.load(*sm.export(run, tmp_path / "lh.run.func.gii")).darrays
    assert [each.meta["Name"] for each in maps] == ["probability", "nearby", "amplitude"]
    np.testing.assert_allclose([each.data[7] for each in maps], [0.1, 1, 1e-9], rtol=1e-6)


def test_the_command_exports_the_probability_of_parcels(tmp_path):
    files = [str(saved(cortex(), tmp_path / "run.nc")), str(tmp_path / "run.stc")]
    assert CliRunner().invoke(main, ["export", *files, "--quantity", "probability"]).exit_code == 0
    estimate = pytest.importorskip("mne").read_source_estimate(tmp_path / "run")
    np.testing.assert_allclose(estimate.data[::10, 0], [0.7, 1, 0, 0.3], atol=0.05)


@pytest.mark.parametrize(
    ("run", "words"), [(cortex, "one of probability, amplitude"), (tank, "takes no quantity")]
)
def test_a_map_that_the_run_lacks_is_refused(run, words, tmp_path):
    with pytest.raises(sm.InputError, match=words):
        sm.export(run(), tmp_path / "run.stc", quantity="nearby")
