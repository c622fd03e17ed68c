import csv
import tracemalloc

import numpy as np
import pytest
from made_runs import saved
from made_series import CENTRE, LEFT_LUNG, LEFT_OUT, OUTSIDE, RIGHT_LUNG, SHARES, series
from scipy.io import loadmat

import splitmc as sm
from splitmc.reports import exports

READERS = {".npz": lambda path: dict(np.load(path)), ".mat": lambda p: loadmat(p, squeeze_me=True)}


def exported(run, path):
    assert sm.export(run, path) == [path]
    return READERS[path.suffix](path)


def lines(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("suffix", READERS)
def test_every_frame_becomes_an_image_with_row_0_on_top(suffix, tmp_path):
    run = series(620)
    found = exported(saved(run, tmp_path / "run.nc"), tmp_path / f"run{suffix}")
    mean, std, stored = found["change_mean"], found["change_std"], run["constant_data"]
    assert mean.shape == std.shape == (620, 64, 64)
    assert mean.dtype == std.dtype == np.float32
    assert mean[20][RIGHT_LUNG] == pytest.approx(-0.15, abs=0.02)
    assert mean[600][LEFT_LUNG] == pytest.approx(0.1, abs=0.02)
    weights, inside = stored["frame_weights"][611], stored["inside"].values == 1
    variance = (weights**2 * stored["mode_std"] ** 2).sum("mode")
    np.testing.assert_allclose(std[611][inside], np.sqrt(variance), rtol=1e-5)
    known = ~np.isin(np.arange(620), LEFT_OUT)
    for images in (mean, std):
        assert (np.isfinite(images) == known[:, None, None] & inside).all()
    assert (found["frame_used"] == known).all()
    np.testing.assert_allclose(found["global_mean"], mean[:, inside].mean(axis=1), atol=1e-6)
    assert found["time"][[0, 100]].tolist() == [0, 5]
    assert (found["x"][0], found["y"][0]) == pytest.approx((-0.14766, 0.14766), abs=1e-5)

    assert found["tidal_mean"][RIGHT_LUNG] == pytest.approx(-0.3, abs=0.005)
    assert found["tidal_std"][RIGHT_LUNG] == pytest.approx(0.0156, rel=0.2)
    assert found["tidal_p_fall"][RIGHT_LUNG] == 1
    assert np.isnan(found["tidal_mean"][OUTSIDE])
    np.testing.assert_allclose(found["share"], SHARES[:, None] + [-0.018, 0, 0.018])
    np.testing.assert_allclose(found["centre_of_ventilation"][:, 1], CENTRE)
    assert found["region"].tolist() == ["right", "left", "front", "back"]
    assert found["breath_frame_numbers"][1].tolist() == [41, 61, 81]
    assert found["breath_share"][1, 2] == pytest.approx([0.541, 0.551, 0.571])


def test_a_tank_exports_its_peak_and_nothing_of_breathing(tmp_path):
    found = exported(series(body=False, timed=False), tmp_path / "run.npz")
    assert set(found) == {
        *("change_mean", "change_std", "x", "y", "inside", "frame_used", "global_mean"),
        *("global_std", "peak_mean", "peak_std", "peak_p_fall", "peak_frame_number"),
        *("converged", "draw_kind"),
    }
    assert found["peak_frame_number"] == 21


def test_the_table_has_all_breaths_together_and_then_each(tmp_path):
    run, path = series(), tmp_path / "pig.2.csv"
    assert sm.export(run, path) == [path, tmp_path / "pig.2-curve.csv"]
    together, *each = lines(path)
    assert [line["breath"] for line in (together, *each)] == ["all", "1", "2", "3", "4"]
    marks = [f"{a}_{b}" for b in ("frame", "time") for a in ("start", "inspired", "end")]
    assert [together[name] for name in marks] == ["1", "", "161", "0", "", "8"]
    assert [each[1][name] for name in marks] == ["41", "61", "81", "2", "3", "4"]
    fall = -run["posterior/tidal_change"].mean("pixel").median().item()
    assert float(together["size_median"]) == pytest.approx(fall, rel=1e-5)
    for line, name, points in [
        (together, "share_left", [0.382, 0.4, 0.418]),
        (together, "centre_front_to_back", [0.471, 0.48, 0.489]),
        (each[2], "size", [0.05, 0.052, 0.056]),
        (each[2], "share_back", [0.442, 0.452, 0.472]),
        (each[2], "centre_right_to_left", [0.452, 0.462, 0.482]),
    ]:
        found = [float(line[f"{name}_{point}"]) for point in ("low", "median", "high")]
        assert found == pytest.approx(points)

    curve, mean = lines(tmp_path / "pig.2-curve.csv"), run["constant_data/global_mean"].values[20]
    expected = [21, 1, 1, mean, 0.002, mean - 0.00329, mean + 0.00329]
    assert [*map(float, curve[20].values())] == pytest.approx(expected, abs=1e-6)
    assert [*curve[50].values()] == ["51", "2.5", "0", *["NaN"] * 4]


@pytest.mark.parametrize("body", [True, False])
def test_without_breaths_the_table_is_the_curve(body, tmp_path):
    path = tmp_path / "run.csv"
    assert sm.export(series(body=body, breaths=False, timed=False), path) == [path]
    head = ["frame", "used", "global_mean", "global_std", "global_low", "global_high"]
    assert [list(line) for line in lines(path)] == [head] * 200


def test_what_cannot_be_exported_leaves_no_file(tmp_path, monkeypatch):
    run, mine = series(), tmp_path / "run-curve.csv"
    mine.write_text("mine")
    with pytest.raises(sm.InputError, match=r"run-curve\.csv exists already"):
        sm.export(run, tmp_path / "run.csv")
    with pytest.raises(sm.InputError, match="takes no contrast"):
        sm.export(run, tmp_path / "run.npz", contrast=2)
    monkeypatch.setattr(exports, "_MAT_BYTES", 200 * 64 * 64 * 4 - 1)
    with pytest.raises(sm.InputError, match=r"change_mean takes .* Export to \.npz"):
        sm.export(run, tmp_path / "run.mat")
    assert list(tmp_path.iterdir()) == [mine]


def test_only_one_stack_of_frames_is_in_memory(tmp_path):
    run, stack = series(4000), 4000 * 64 * 64 * 4
    tracemalloc.start()
    try:
        sm.export(run, tmp_path / "run.npz")
        assert stack < tracemalloc.get_traced_memory()[1] < 1.6 * stack
    finally:
        tracemalloc.stop()
    assert np.load(tmp_path / "run.npz")["change_std"].shape == (4000, 64, 64)
