"""Volume and mixed source spaces, and their atlases, against what MNE makes of them."""

import sys
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from heads import head
from scipy.spatial.transform import Rotation

import splitmc as sm
from splitmc.models.meg import Study
from splitmc.models.meg.label_tables import read_label_table

STRUCTURES = {"Left-Putamen": 12, "Right-Hippocampus": 53, "Brain-Stem": 16}


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    """An MRI that is tilted and off centre in the scanner, and again in the head."""
    made, folder = head(), tmp_path_factory.mktemp("mri")
    mne, labels = made.mne, np.zeros((32, 32, 32), np.int32)
    labels[17:26, 10:20, 8:22], labels[6:15, 12:24, 12:25], labels[12:20, 24:28, 9:20] = 12, 53, 16
    affine, trans = np.eye(4), np.eye(4)
    tilt = Rotation.from_rotvec([0.2, 0.1, 0]).as_matrix()
    affine[:3] = np.column_stack([tilt @ [[-4, 0, 0], [0, 0, 4], [0, -4, 0]], [75, -90, 40]])
    trans[:3] = np.column_stack([tilt.T, [0.004, -0.006, 0.009]])
    nibabel.save(nibabel.MGHImage(labels, affine), aseg := folder / "aseg.mgz")
    sphere = mne.make_sphere_model((0, 0, 0), None, verbose=False)

    def space(**options):
        inside = {"sphere": (0, 0, 0, 0.06), "add_interpolator": False, "verbose": "error"}
        return mne.setup_volume_source_space(pos=13.1, **inside, **options)

    def forward(spaces):
        to_head = mne.Transform("mri", "head", trans)
        return mne.make_forward_solution(
            made.info, to_head, spaces, sphere, eeg=False, verbose=False
        )

    parts, surfaces = space(mri=aseg, volume_label=STRUCTURES), made.forward["src"].copy()
    for one in surfaces:
        one["coord_frame"], one["subject_his_id"] = parts[0]["coord_frame"], None
    forward(space(mri=aseg)).save(folder / "grid-fwd.fif", verbose=False)
    return SimpleNamespace(
        aseg=aseg,
        labels=labels,
        affine=affine,
        file=folder / "grid-fwd.fif",
        without_mri=forward(space()),
        mixed=forward(surfaces + parts),
        expected={
            tuple(point): part["seg_name"]
            for part in forward(parts)["src"]
            for point in part["rr"][part["vertno"]].round(4).tolist()
        },
    )


@pytest.fixture
def problem(study, subject):
    usual = {"forward": subject.file, "evoked": head().evokeds[0].copy().pick("meg")}
    return lambda *parcels, **changes: study(
        **usual | {"parcels": parcels, "free_orientation": True} | changes
    ).problem()


def labelled(problem):
    places, parcels = (problem.layout.constants[f"source_{n}"][1] for n in ("positions", "parcel"))
    names = problem.dictionary.labels[parcels].tolist()
    return dict(zip(map(tuple, places.round(4).tolist()), names, strict=True))


def test_sources_get_the_labels_that_mne_gives_them(problem, subject, tmp_path):
    assert len(subject.expected) > 60
    assert labelled(problem(subject.aseg)) == subject.expected
    assert labelled(problem(subject.aseg, forward=subject.without_mri)) == subject.expected
    image = nibabel.Nifti1Image(subject.labels[..., None].astype("f4"), subject.affine)
    nibabel.save(nibabel.as_closest_canonical(image), turned := tmp_path / "ASEG.nii.gz")
    nibabel.save(nibabel.load(subject.aseg).slicer[5:, 9:, 2:], cropped := tmp_path / "aseg.mgh")
    for file in (turned, cropped):
        assert labelled(problem(file)) == subject.expected
    assert (
        "taken for surface RAS" in problem(turned, forward=subject.without_mri).layout.warnings[0]
    )


def test_the_grid_lies_where_mne_puts_it(problem, subject):
    mne, built = head().mne, problem(subject.aseg)
    spaces = mne.read_forward_solution(subject.file, verbose=False)["src"]
    numbers = np.arange(spaces[0]["nuse"])[:, None] + 1.0
    image = mne.VolSourceEstimate(numbers, [spaces[0]["vertno"]], 0, 1).as_volume(spaces)
    shape, affine, voxels = (
        built.layout.scenery[name][1] for name in ("grid_shape", "grid_affine", "source_voxel")
    )
    assert tuple(shape) == image.shape[:3]
    np.testing.assert_allclose(affine, image.affine, atol=1e-4)
    found = image.get_fdata()[..., 0][tuple(voxels.T)]
    np.testing.assert_array_equal(found, built.layout.coords["source"] + 1)


def test_a_grid_without_an_mri_has_no_normals(problem, subject):
    with pytest.raises(sm.InputError, match="Use --free-orientation"):
        problem(subject.aseg, forward=subject.without_mri, free_orientation=False)
    chosen = subject.without_mri.copy()
    chosen["src"][0]["nn"][:] = [1, 0, 0]
    assert problem(subject.aseg, forward=chosen, free_orientation=False).layout.dims["sources"] == (
        "source",
    )


def test_a_mixed_space(problem, study, subject, files):
    both = problem(subject.aseg, *files["parcels"], forward=subject.mixed)
    names, cortex = labelled(both), study().problem()
    assert {at: name for at, name in names.items() if name in STRUCTURES} == subject.expected
    assert set(names.values()) == {*cortex.dictionary.labels, *STRUCTURES}
    deep = both.layout.scenery["source_hemisphere"][1] == -1
    assert deep.sum() == len(subject.expected)
    np.testing.assert_array_equal(both.layout.scenery["source_voxel"][1][:, 0] >= 0, deep)
    assert subject.expected.items() < labelled(problem(subject.aseg, forward=subject.mixed)).items()
    with pytest.raises(sm.InputError, match="Add an atlas volume"):
        problem(*files["parcels"], forward=subject.mixed)
    with pytest.raises(sm.InputError, match="Use --free-orientation"):
        problem(subject.aseg, forward=subject.mixed, free_orientation=False)
    with pytest.raises(sm.InputError, match="only on the cortical surfaces"):
        study(parcels=subject.aseg)


def plain_names(*parcels):
    """For three sources, at x = 1, 2 and 3 mm."""
    forward = {"G": np.eye(3), "positions": np.outer([1, 2, 3], [1e-3, 0, 0])}
    problem = Study(forward, np.ones(3), parcels=parcels, noise_std=1).problem()
    return problem.dictionary.labels[problem.dictionary.group_of].tolist()


def write(path, values=(0, 10, 17, 53), shift=0):
    affine = np.eye(4) + shift * np.eye(4, k=3)
    nibabel.save(nibabel.Nifti1Image(np.array(values, "f4").reshape(4, 1, 1, -1), affine), path)
    return path


def test_where_names_come_from(tmp_path, monkeypatch):
    atlas = write(tmp_path / "sub-1_dseg.nii")
    assert plain_names(atlas) == ["10", "17", "53"]
    (tmp_path / "sub-1_dseg.tsv").write_text("name\tindex\tside\nCA 1\t17\tL\nCA 1\t53\tR\n")
    assert plain_names(atlas) == ["10", "CA 1 (17)", "CA 1 (53)"]
    (table := tmp_path / "colours.txt").write_text("# No. Name R G B A\n10 Area 4 1 2 3 0\n")
    assert plain_names(table, atlas)[0] == "Area 4"
    table.write_text("1 other\n")
    with pytest.raises(sm.InputError, match="names none of the parcels"):
        plain_names(atlas, table)
    monkeypatch.setitem(sys.modules, "mne", None)
    assert plain_names(write(tmp_path / "aseg.nii")) == ["10", "17", "53"]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffIndex;Name\r\n1;Left pole\r\n2;V1\r\n;\r\n",
        'My atlas\n"index","name"\n1,"Left pole"\n2.0,V1',
        "1\tLeft pole\t9\t9\t9\t0\n2\tV1   9 9 9 0\n",
        '1 255 0 0 1 1 1 "Left pole"\n2 0 255 0 1 1 1 "V1"\n',
        "color\tindex\tname\n#ff0000\t1\tLeft\xa0pole\n#00ff00\t2\tV1\n",
        "index name\n1 Left pole\n2 V1  # striate\n",
        "1E+00,Left pole\n+2,V1\n",
        "1,00E+00;Left pole\n2,0;V1\n",
        ",name\n1,Left pole\n2,V1\n",
        "AAL3,\nNr,Gebiet\n1,Left pole\n2,V1\n",
        "Atlas 2018, 2 parcels\n\n1,Left pole\n2,V1\n",
        "AAL3 atlas\n1 Left pole\n2 V1\n",
    ],
)
def test_tables_of_names(tmp_path, text):
    (file := tmp_path / "names.txt").write_bytes(text.encode())
    assert read_label_table(file) == {1: "Left pole", 2: "V1"}


@pytest.mark.parametrize("key", ["about 1", "1x", "(1)", "NaN", "inf", "#N/A", "l", "#DIV/0!", ""])
@pytest.mark.parametrize("row", ["{},{}\n", "{}\t{}\n", '"{}";"{}"\n'])
def test_a_spoilt_first_number_is_no_title(tmp_path, key, row):
    (file := tmp_path / "names.txt").write_text(row.format(key, "Left pole") + row.format(2, "V1"))
    with pytest.raises(sm.InputError, match=r"line 1: .* is no parcel's number"):
        read_label_table(file)


@pytest.mark.parametrize("line", ["about 1 Left pole", "1x Left pole", "one Left 9 9 9 0"])
def test_a_spoilt_first_number_between_blanks(tmp_path, line):
    (file := tmp_path / "names.txt").write_text(f"My atlas\n{line}\n2 V1\n")
    with pytest.raises(sm.InputError, match=r"line 2: .* is no parcel's number"):
        read_label_table(file)


def test_bad_atlases(tmp_path):
    good = write(tmp_path / "good.nii")
    (cut := tmp_path / "cut.nii").write_bytes(good.read_bytes()[:-6])
    (text := tmp_path / "text.mgz").write_text("1 a\n1 b")
    (twice := tmp_path / "twice.txt").write_text("1 a\n1 b")
    grainy = np.random.default_rng(0).integers(200, size=(9, 9, 9), dtype=np.uint8)
    nibabel.save(nibabel.MGHImage(grainy, np.eye(4)), tmp_path / "T1.mgz")
    for files, words in [
        ([write(tmp_path / "far.nii", shift=50)], "hardly overlaps.*0 of 3"),
        ([write(tmp_path / "four.nii", range(8))], "4 x 1 x 1 x 2.*single volume"),
        ([write(tmp_path / "soft.nii", [0, 0.5, 1, 1])], "fractions"),
        ([write(tmp_path / "blank.nii", [0] * 4)], "no parcel"),
        ([tmp_path / "T1.mgz"], "looks like an image"),
        ([cut], "truncated"),
        ([text], "truncated"),
        ([good, cut], "both atlas volumes"),
        ([good, twice], "line 2: 1 has a second name"),
    ]:
        with pytest.raises(sm.InputError, match=words):
            plain_names(*files)
