"""The MNE sample recording, and patches simulated on its lead field."""

from functools import cache

import numpy as np
from common import data_folder

from splitmc.models.meg import Study
from splitmc.models.meg.example import patch

PAPERS_NOISE = 0.005


def files():
    """The sample's files as a Study's arguments, or None where there are no real data."""
    if (folder := data_folder()) is None:
        return None
    kinds = {"forward": "fwd", "evoked": "ave", "cov": "cov"}
    found = {role: folder / "meg" / f"sample-{kind}.fif" for role, kind in kinds.items()}
    return found | {"parcels": [folder / "meg" / f"{h}.aparc.a2009s.annot" for h in ("lh", "rh")]}


@cache
def study():
    return Study(**files())


@cache
def template():
    """A problem on the real lead field, for its parcels and positions."""
    return study().problem("right visual")


@cache
def mne_model():
    """MNE's fixed forward solution on the parcels' sources and good channels, its info, the cov."""
    import mne

    mne.set_log_level("error")
    evoked = mne.read_evokeds(files()["evoked"], 0).pick("meg", exclude="bads")
    constants = template().layout.constants
    hemisphere, vertex = constants["source_hemisphere"][1], constants["source_vertex"][1]
    vertices = [vertex[hemisphere == side] for side in (0, 1)]
    kept = mne.SourceEstimate(np.zeros((len(vertex), 1)), vertices, 0, 1)
    forward = mne.read_forward_solution(files()["forward"], include=evoked.ch_names)
    forward = mne.forward.restrict_forward_to_stc(forward, kept)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    return forward, fixed, evoked.info, mne.read_cov(files()["cov"])


def patch_fields(gain, parcels, rng):
    """The field of one of the paper's patches in each of these parcels."""
    positions = template().layout.constants["source_positions"][1]
    chosen = [patch(positions, template().dictionary.columns[parcel], rng) for parcel in parcels]
    return sum(gain[:, sources] @ moments for sources, moments in chosen)
