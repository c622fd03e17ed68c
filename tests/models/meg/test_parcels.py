import numpy as np
import pytest
from heads import NAMES, VERTICES, head, vertex_labels, write_annot, write_gifti
from nibabel import gifti

import splitmc as sm
from splitmc.models.meg.cortex import folded_cortex
from splitmc.models.meg.inputs import Channels, LeadField, Surfaces
from splitmc.models.meg.parcels import Atlas


def membership(study):
    """The parcel of each (hemisphere, vertex)."""
    problem = study.problem()
    hemisphere, vertex, parcel = (
        problem.layout.constants[f"source_{name}"][1] for name in ("hemisphere", "vertex", "parcel")
    )
    return dict(
        zip(zip(hemisphere, vertex, strict=True), problem.dictionary.labels[parcel], strict=True)
    )


def test_labels_follow_the_vertex_numbers_of_a_decimated_space(study):
    labels = vertex_labels()
    assert membership(study()) == {
        (side, vertex): f"{NAMES[labels[vertex]]}-{suffix}"
        for side, suffix in enumerate(["lh", "rh"])
        for vertex in head().forward["src"][side]["vertno"]
        if 1 <= labels[vertex] <= 4
    }


def test_gifti_and_mne_labels_give_the_same(study, files, tmp_path):
    expected = membership(study())
    right = write_gifti(tmp_path / "a.label.gii", "CortexRight")
    left = write_gifti(tmp_path / "b.label.gii", "CortexLeft")
    assert membership(study(parcels=[right, left])) == expected
    labels = [
        head().mne.Label(np.flatnonzero(vertex_labels() == i), hemi=side, name=f"{name}-{side}")
        for side in ("lh", "rh")
        for i, name in enumerate(NAMES)
    ]
    assert membership(study(parcels=labels)) == expected
    twice = study(parcels=[*labels, labels[1] + labels[7]]).problem()
    assert "overlap" in twice.layout.notes[1]


def test_the_files_names_tell_the_hemispheres(study, files, tmp_path):
    right = write_annot(tmp_path / "rh.x.annot", names=[name.upper() for name in NAMES])
    found = set(membership(study(parcels=[right, files["parcels"][0]])).values())
    assert {"FRONT-rh", "front-lh"} <= found


def test_a_parcel_that_lost_its_sources_is_reported(study):
    made = head()
    kept = [
        made.mne.Label(np.flatnonzero(vertex_labels() != lost), hemi=side)
        for side, lost in (("lh", 1), ("rh", 99))
    ]
    problem = study(
        forward=made.mne.forward.restrict_forward_to_label(made.forward, kept)
    ).problem()
    assert len(problem.dictionary.labels) == 7
    assert problem.layout.notes == ("Empty parcels, with no source, are left out: front-lh.",)


def test_refusals(study, files, tmp_path):
    left, right = files["parcels"]
    other = write_annot(tmp_path / "lh.other.annot", np.ones(VERTICES + 1, int))
    cases = [
        ([other, right], "another surface: it has 301 vertices.*has 300"),
        ([left, left], "both for the left"),
        (left, "Give two files"),
        ([left, files["cov"]], "must both be"),
        ([head().mne.Label([5000], hemi="lh", name="far")], "far was made for another surface"),
    ]
    for size in (3, 1000, 2450, left.stat().st_size - 5):
        (cut := tmp_path / f"lh.{size}.annot").write_bytes(left.read_bytes()[:size])
        cases.append(([cut, right], "truncated"))
    (text := tmp_path / "lh.label.gii").write_text("<GIFTI")
    for parcels, words in [*cases, ([text, right], "truncated")]:
        with pytest.raises(sm.InputError, match=words):
            study(parcels=parcels)


def test_a_volume_takes_no_annotation_but_a_label_for_each_source(study):
    made = head()
    with made.mne.use_log_level("error"):
        space = made.mne.setup_volume_source_space(pos=30.0, sphere=(0, 0, 0, 0.07))
        sphere = made.mne.make_sphere_model((0, 0, 0), None)
        forward = made.mne.make_forward_solution(made.info, None, space, sphere, eeg=False)
    with pytest.raises(sm.InputError, match="volume source space"):
        study(forward=forward)
    sides = np.where(forward["source_rr"][:, 0] < 0, "left", "right")
    problem = study(forward=forward, parcels=sides, free_orientation=True).problem()
    assert list(problem.dictionary.labels) == ["left", "right"]


def test_an_atlas_in_another_order_of_vertices_is_refused(tmp_path):
    cortex = folded_cortex(2000, 40)
    surfaces = Surfaces(np.repeat([0, 1], 1000), np.tile(np.arange(1000), 2), (1000, 1000))
    channels, gain = Channels("forward", np.full(1, True)), np.ones((1, 2000, 1))
    lead = LeadField(channels, gain, positions=cortex.positions, surfaces=surfaces)
    labels = np.unique(cortex.parcels[:1000], return_inverse=True)[1]

    def atlas(labels):
        names = [f"parcel {i}" for i in range(20)]
        return Atlas([write_annot(tmp_path / f"{h}.annot", labels, names) for h in ("lh", "rh")])

    assert len(atlas(labels).on(lead).sources) == 2000
    with pytest.raises(sm.InputError, match="scattered"):
        atlas(np.random.default_rng(0).permutation(labels)).on(lead)


def test_labels_of_one_name_stay_on_their_sides(study):
    labels = [head().mne.Label(np.arange(100), hemi=side, name="top") for side in ("rh", "lh")]
    found = {(side, name) for (side, _), name in membership(study(parcels=labels)).items()}
    assert found == {(0, "top-lh"), (1, "top-rh")}


@pytest.mark.parametrize(
    ("table", "names", "words"),
    [
        ({0: "???"}, ["3", "7"], "no names for 3, 7"),
        ({3: "front", 7: ""}, ["7", "front"], "no names for 7"),
        ({3: "front"}, ["front"], "lacks the keys 7"),
    ],
)
def test_gifti_keys_without_a_name(study, tmp_path, table, names, words):
    keys = np.repeat([0, 3, 7], VERTICES // 3).astype(np.int32)
    image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(keys)])
    for key, name in table.items():
        image.labeltable.labels.append(gifti.GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    for file in (files := [tmp_path / f"{side}.label.gii" for side in ("lh", "rh")]):
        image.to_filename(file)
    problem = study(parcels=files).problem()
    assert problem.dictionary.labels[::2].tolist() == [f"{name}-lh" for name in names]
    assert words in problem.layout.notes[0]
