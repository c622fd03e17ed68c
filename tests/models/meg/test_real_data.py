"""Short chains on the MNE sample recording."""

import numpy as np
import pytest

import splitmc as sm
from splitmc.models.meg import Study
from splitmc.models.meg.example import patch

pytest.importorskip("mne")


def probabilities(problem, sampler="collapsed", draws=40, warmup=20):
    run = sm.sample(
        problem, sampler, draws=draws, warmup=warmup, chains=1, rng=0, workers=1, check=False
    )
    return {parcel["name"]: parcel["probability"] for parcel in sm.diagnose(run).parcels}


def test_the_sample_recording(real_data):
    """One test, so that the files are read and the lead field is decomposed once."""
    folder = real_data / "meg"
    study = Study(
        *(folder / f"sample-{kind}.fif" for kind in ("fwd", "ave", "cov")),
        [folder / f"{side}.aparc.a2009s.annot" for side in ("lh", "rh")],
    )
    visual = study.problem("right visual")
    dictionary = visual.dictionary
    assert (*dictionary.matrix.shape, len(dictionary.labels)) == (302, 18_143, 148)
    assert visual.layout.settings["times"][0] == pytest.approx(0.09, abs=0.003)
    found = probabilities(visual)
    assert found["G_oc-temp_med-Lingual-lh"] + found["Pole_occipital-lh"] > 0.9

    found = probabilities(study.problem("right auditory", time=0.09))
    for side in ("lh", "rh"):
        assert sum(p for name, p in found.items() if "_temp" in name and name.endswith(side)) > 0.6
    assert max(probabilities(study.problem("right auditory", time=-0.1)).values()) <= 0.2

    name, rng = "S_circular_insula_ant-rh", np.random.default_rng(0)
    members = dictionary.columns[list(dictionary.labels).index(name)]
    chosen, moments = patch(visual.layout.constants["source_positions"][1], members, rng)
    clean = dictionary.matrix[:, chosen] @ moments
    b = clean / (0.005 * np.abs(clean).max()) + rng.standard_normal(len(clean))
    simulated = sm.GroupSparseProblem._from_whitened(dictionary, b)
    assert dictionary.labels[np.argmax(sm.ias(simulated).theta * simulated.group_power)] == name
    for sampler in ("collapsed", "gibbs"):
        assert probabilities(simulated, sampler, draws=20)[name] > 0.9

    patches = study.problem("right visual", prior="patches")
    found = probabilities(patches, "patches")
    assert found["G_oc-temp_med-Lingual-lh"] + found["Pole_occipital-lh"] > 0.9
    found = probabilities(study.problem("right auditory", time=0.09, prior="patches"), "patches")
    for side in ("lh", "rh"):
        assert sum(p for name, p in found.items() if "_temp" in name and name.endswith(side)) > 0.5
