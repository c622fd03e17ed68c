"""The list of objects, for a user's own model."""

import numpy as np
import pytest
from plates import Plate

import splitmc as sm
from splitmc import plots
from splitmc.samplers.objects.kernel import Jumps


def test_a_hidden_object_gets_a_probability_between_0_and_1(tmp_path):
    """Eight windows see the left half well, and one sees the right half faintly."""
    plate = Plate(20, 4, count=1.0)
    left = np.vstack([plate.windows[::4], plate.windows[1::4]]) * (plate.points[:, 0] < 0.5)
    plate.windows = np.vstack([left, 0.1 * plate.windows[11]])
    data = plate.forward(plate.discs((0.22, 0.3, 0.14, 5), (0.75, 0.6, 0.15, -5)))
    problem = plate.problem(data, np.append(np.full(8, 0.01), 0.02))
    run = sm.sample(problem, draws=200, chains=2, rng=1, workers=1, progress=False, check=False)
    assert "object_outline_mean" not in run.summary

    sm.export(run, tmp_path / "run.npz")
    found = np.load(tmp_path / "run.npz")
    sure, *doubtful = found["object_probability"]
    assert sure > 0.97
    assert (found["object_x"][0, 1], found["object_y"][0, 1]) == pytest.approx(
        (0.22, 0.3), abs=0.03
    )
    assert 0.1 < doubtful[0] < 0.9
    assert found["object_x"][1, 1] > 0.5
    assert found["object_contrast"][1, 1] < 1 < found["object_contrast"][0, 1]
    chances = found["object_count_probability"]
    assert chances @ np.arange(len(chances)) == pytest.approx(run.posterior["object_count"].mean())

    page = sm.report(run, tmp_path / "run.html").read_text()
    assert "Outlines of many draws" in page
    assert "could not be drawn" not in page
    assert plots.plot_image(run, "outlines").collections


def test_a_start_is_refused():
    problem = Plate().problem(np.zeros(4), 0.1)
    with pytest.raises(sm.InputError, match="init"):
        sm.sample(problem, init=np.zeros(196), draws=5, workers=1, progress=False)


def short(problem):
    return sm.sample(problem, draws=40, chains=1, rng=1, workers=1, progress=False, check=False)


def test_a_run_that_is_stopped_before_its_first_draw_resumes(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    problem, out = Plate().problem(np.zeros(4), 0.1), tmp_path / "run.nc"
    options = {"draws": 8, "chains": 1, "rng": 1, "workers": 1, "progress": False, "check": False}
    with monkeypatch.context() as patch:
        patch.setattr(Jumps, "variables", stop)
        with pytest.raises(KeyboardInterrupt):
            sm.sample(problem, out=out, **options)
    assert "before its first draw" in sm.report(out, tmp_path / "run.html").read_text()
    resumed = sm.sample(problem, out=out, resume=True, **options)
    assert np.array_equal(resumed.posterior["x"], sm.sample(problem, **options).posterior["x"])


def test_map_coordinates_keep_an_objects_area(tmp_path):
    plate = Plate(20, 5)
    data = plate.forward(plate.discs((0.5, 0.5, 0.2, 5)))
    plate.prior = sm.ObjectPrior(plate.points + np.array([5e5, 5e6]))
    with pytest.warns(sm.ConvergenceWarning):
        sm.export(short(plate.problem(data, 0.02)), tmp_path / "run.npz")
    assert np.load(tmp_path / "run.npz")["object_area"][0, 1] == pytest.approx(0.126, rel=0.3)


def test_a_background_far_from_its_prior_is_found():
    plate = Plate()
    problem = plate.prior.problem(
        lambda x: x, np.full(196, 2.3), vjp=lambda x, v: v, noise_std=0.01
    )
    assert short(problem).posterior["background"].mean() == pytest.approx(2.3, abs=0.01)


def test_a_model_that_is_not_finite_is_named():
    problem = Plate().prior.problem(lambda x: np.full(3, np.nan), np.zeros(3), noise_std=0.1)
    with pytest.raises(sm.InputError, match="not finite"):
        short(problem)
