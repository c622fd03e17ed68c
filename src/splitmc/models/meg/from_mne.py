"""MNE's Forward, Evoked, Epochs and Covariance objects, which are never changed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.points import transformed
from splitmc.models.meg import mne_spaces
from splitmc.models.meg.channel_names import rows_named, unmarked
from splitmc.models.meg.inputs import (
    ELECTRODES,
    MAGNETIC,
    Channels,
    Conditions,
    Covariance,
    LeadField,
    Response,
)

_ALL_EPOCHS = "all epochs"
_MEG = 1  # FIF's kind of channel


def is_mne(source: Any) -> bool:
    """Whether `source` is an object of MNE's, or a list of them. This does not import MNE."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    return any(kind.__module__.startswith("mne.") for kind in type(first).__mro__)


def lead_field(forward: Any, where: str, corrected: bool = True) -> LeadField:
    import mne

    _expect(forward, mne.Forward, where, "a Forward")
    info, spaces = forward["info"], forward["src"]
    normals = None
    gain = forward["sol"]["data"]
    gain = gain.reshape(len(gain), forward["nsource"], -1)
    if gain.shape[2] == 3:
        if forward["surf_ori"]:
            gain = np.einsum("csk,skx->csx", gain, forward["source_nn"].reshape(-1, 3, 3))
        normals = mne_spaces.normals(forward, corrected)
    return LeadField(
        _sensors(forward, where, corrected),
        gain,
        normals=normals,
        positions=np.asarray(forward["source_rr"], dtype=np.float64),
        surfaces=mne_spaces.surfaces(spaces),
        volume=spaces.kind != "surface",
        unit="A m",
        head_position=_head_position(info),
        compensation=_compensation(info),
        mesh=mne_spaces.mesh(spaces),
        grid=mne_spaces.grid(forward),
        to_mri=mne_spaces.to_mri(forward),
        to_scanner=mne_spaces.to_scanner(forward),
    )


def _sensors(forward: Any, where: str, corrected: bool) -> Channels:
    """The forward model's channels, with their types and their places among the sources."""
    import mne

    info, names = forward["info"], list(forward["sol"]["row_names"])
    described = rows_named(names, [channel["ch_name"] for channel in info["chs"]], where)
    kinds, positions = [""] * len(names), np.full((len(names), 3), np.nan)
    for row, index in enumerate(described.tolist()):
        if index >= 0:
            channel, kinds[row] = info["chs"][index], mne.channel_type(info, index)
            to_head = _head_position(info) if channel["kind"] == _MEG else np.eye(4)
            if to_head is not None and channel["loc"][:3].any():
                positions[row] = transformed(to_head, channel["loc"][:3])
    if forward["coord_frame"] != mne_spaces.HEAD_FRAME:
        positions = transformed(np.linalg.inv(forward["mri_head_t"]["trans"]), positions)
    good = unmarked(names, info["bads"], where, corrected)
    return Channels(where, good, names, kinds, positions=positions)


def recording(evoked: Any, where: str, corrected: bool = True) -> Conditions:
    import mne

    if isinstance(evoked, mne.BaseEpochs):
        return _epochs(evoked, where, corrected)
    conditions: dict[str, Callable[[], Response]] = {}
    for number, one in enumerate(evoked if isinstance(evoked, list | tuple) else [evoked], 1):
        _expect(one, mne.Evoked, where, "an Evoked, a list of them, or Epochs")
        if one.kind != "standard_error":
            name = one.comment or f"condition {number}"
            name += f" ({number})" * (name in conditions)
            conditions[name] = partial(_response, one, where, corrected)
    if not conditions:
        raise InputError(f"{where} holds standard errors but no average. Give the averages.")
    return Conditions(where, conditions)


def _epochs(epochs: Any, where: str, corrected: bool) -> Conditions:
    """A name such as auditory/left is also found by each of its tags, as in MNE."""

    def average(events: Sequence[str]) -> Response:
        codes = [epochs.event_id[event] for event in events]
        chosen = epochs[np.flatnonzero(np.isin(epochs.events[:, 2], codes))]
        chosen.drop_bad(verbose="error")
        if not len(chosen):
            raise InputError(f"{where} has no epoch left of {', '.join(events)}. Reject fewer.")
        response = _response(chosen.average(), where, corrected)
        note = f"The epochs of {', '.join(events)} were averaged. --condition picks one kind."
        return replace(response, notes=(note,)) if len(events) > 1 else response

    events = list(epochs.event_id)
    tags = {tag for event in events for tag in event.split("/")} - set(events)
    selections = {tag: [event for event in events if tag in event.split("/")] for tag in tags}
    return Conditions(
        where,
        {event: partial(average, [event]) for event in events},
        {name: partial(average, of) for name, of in (selections | {_ALL_EPOCHS: events}).items()},
        default=_ALL_EPOCHS if len(events) > 1 else None,
    )


def _response(evoked: Any, where: str, corrected: bool) -> Response:
    info, names, kinds = evoked.info, list(evoked.ch_names), evoked.get_channel_types()
    if np.iscomplexobj(evoked.data):
        raise InputError(f"{where} is complex. Give the response itself, or its real part.")
    good = np.isin(kinds, MAGNETIC + ELECTRODES) & unmarked(names, info["bads"], where, corrected)
    return Response(
        Channels(where, good, names, kinds, _projections(info["projs"], names, where, corrected)),
        np.array(evoked.data, dtype=np.float64),
        np.round(evoked.times, 7),  # In a file, the time 0 is off by single-precision rounding.
        trials=evoked.nave,
        has_baseline=evoked.baseline is not None,
        head_position=_head_position(info),
        compensation=_compensation(info),
        maxwell_filtered=any(
            step.get("max_info", {}).get("sss_info") for step in info["proc_history"]
        ),
    )


def covariance(cov: Any, where: str, corrected: bool = True) -> Covariance:
    import mne

    _expect(cov, mne.Covariance, where, "a Covariance")
    names = list(cov.ch_names)
    good = unmarked(names, cov["bads"], where, corrected)
    matrix = np.diag(cov.data) if cov["diag"] else cov.data
    projections = _projections(cov["projs"], names, where, corrected)
    channels = Channels(where, good, names, projections=projections)
    return Covariance(channels, np.array(matrix, dtype=np.float64))


def _projections(projs: Sequence[Any], names: list[str], where: str, corrected: bool) -> Array:
    """All of them, whether applied yet or not, as in MNE's own inverse solutions."""
    patterns = []
    for proj in projs:
        columns = rows_named(
            names, proj["data"]["col_names"], f"a projection of {where}", corrected
        )
        patterns += [np.append(row, 0)[columns] for row in np.atleast_2d(proj["data"]["data"])]
    return np.array(patterns, dtype=np.float64).reshape(-1, len(names)).T


def _head_position(info: Any) -> Array | None:
    transform = info.get("dev_head_t")
    return None if transform is None else transform["trans"]


def _compensation(info: Any) -> int | None:
    """FIF keeps the grade in the upper half of an MEG channel's coil type."""
    return next((int(ch["coil_type"]) >> 16 for ch in info["chs"] if ch["kind"] == _MEG), None)


def _expect(value: Any, kind: type, where: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{where} must be {wanted}, not {type(value).__name__}.")
