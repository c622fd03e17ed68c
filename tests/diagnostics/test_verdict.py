import json
import re

import arviz
import numpy as np
import pytest
import xarray as xr
from made_runs import along_draws, chains, cortex, fit, foreign, own, saved, tank

import splitmc as sm
from splitmc.diagnostics import verdict
from splitmc.results import reading


def failure(run, words):
    """The one failure that holds these words. Every warning must name a flag or a command."""
    found = sm.diagnose(run)
    json.dumps(found.as_dict(), allow_nan=False)
    assert found.converged is False
    assert all(re.search(r"--[a-z]|splitmc resume", warning) for warning in found.warnings)
    (sentence,) = [text for text in found.failures if words in text]
    return sentence


def test_good_chains_pass_with_the_figures_of_arviz():
    x = chains(20, rho=0.5)
    found = sm.diagnose(own(x))
    each = np.moveaxis(x, 2, 0)
    assert found.converged is True
    assert found.warnings == []
    assert found.max_rhat == max(arviz.rhat(one) for one in each)
    assert found.min_ess_bulk == min(arviz.ess(one) for one in each)
    tails = [arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in each]
    assert found.min_ess_tail == min(tails)
    errors = [arviz.mcse(one, method="mean") / one.std(ddof=1) for one in each]
    assert found.max_mcse == pytest.approx(max(errors), rel=1e-3)
    assert found.ess_per_second == found.min_ess_bulk / 2


def test_twenty_thousand_independent_unknowns_do_not_fail_by_chance():
    found = sm.diagnose(foreign(chains(20_000, draws=250)))
    assert found.max_rhat > 1.01
    assert found.converged


def test_one_shifted_unknown_among_many_is_found_in_any_block(monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_VALUES", 100_000)
    x = chains(300)
    x[0, :, 277] += 0.5
    assert "1 of 300 unknowns" in failure(own(x), "R-hat is too high")
    assert sm.diagnose(own(x)).worst[0]["name"] == "x[277]"


@pytest.mark.parametrize(
    ("where", "words"),
    [(np.s_[:], "Chains 0, 1, 2, 3"), (np.s_[2], "Chain 2"), (np.s_[:, :, 1], "being x[1]")],
)
def test_chains_that_never_moved(where, words):
    x = chains()
    x[where] = 0.1
    assert words in failure(foreign(x), "never moved")


def test_frozen_chains_claim_no_effective_draws():
    found = sm.diagnose(foreign(np.ones((4, 500, 2))))
    assert (found.max_rhat, found.min_ess_bulk, found.min_ess_tail) == (None, None, None)


def test_chains_in_different_modes():
    x = chains()
    x[:2, :, 1] += 8
    assert "x[1]" in failure(own(x), "different modes")


def test_chains_of_different_width():
    x = chains()
    x[0] *= 3
    failure(own(x), "R-hat is too high")


@pytest.mark.parametrize("count", [1, 4])
def test_drift(count):
    x = chains(count=count) + np.linspace(0, 1.5, 1000)[:, None]
    assert "--warmup" in failure(own(x), "drift")


@pytest.mark.parametrize("kind", ["mcmc", "exact"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_no_numbers(kind, value):
    x = chains()
    x[3, 17, 2] = value
    assert "x[2]" in failure(own(x, draw_kind=kind), "NaN or infinite")


def test_nothing_but_nan():
    failure(foreign(np.full((2, 50, 3), np.nan)), "3 of 3 unknowns")


@pytest.mark.parametrize("draws", [1, 3, 4, 5, 40])
def test_too_few_draws(draws):
    assert "--draws" in failure(own(chains(draws=draws)), "Too few")


def test_the_draws_that_a_warning_asks_for_are_enough():
    sentence = failure(own(chains(rho=0.9), command="splitmc eit a.mat"), "Too few effective")
    draws = int(re.search(r"splitmc resume RUN.nc --draws (\d+)", sentence)[1])
    assert draws < 5000
    assert sm.diagnose(own(chains(rho=0.9, draws=draws))).converged


def test_the_required_ess_can_be_raised():
    assert not sm.diagnose(own(chains()), min_ess=5000).converged
    assert not sm.diagnose(own(chains(), until_ess=5000)).converged
    with pytest.raises(sm.InputError, match="min_ess"):
        sm.diagnose(own(chains()), min_ess=0)


def test_one_chain_gets_a_warning():
    found = sm.diagnose(own(chains(count=1)))
    assert found.converged
    assert found.max_rhat is None
    assert "--chains" in found.warnings[0]


@pytest.mark.parametrize("kind", ["exact", "approximate"])
def test_independent_draws_are_not_screened(kind, monkeypatch):
    monkeypatch.delattr(verdict, "screen")
    found = sm.diagnose(own(chains(count=1), draw_kind=kind))
    assert found.converged
    assert (found.max_rhat, found.min_ess_bulk, found.min_ess_tail) == (None, None, None)
    assert ["approximate" in text for text in found.warnings] == [True] * (kind == "approximate")


@pytest.mark.parametrize(("count", "converged"), [(3, True), (80, False)])
def test_divergences(count, converged):
    stats = {
        "diverging": along_draws(np.arange(4000).reshape(4, -1) < count),
        "acceptance_rate": along_draws(np.full((4, 1000), 0.75)),
    }
    found = sm.diagnose(own(chains(), {"sample_stats": stats}))
    assert (found.converged, found.divergences, found.acceptance_rate) == (converged, count, 0.75)
    assert "Divergent" in found.warnings[0]


@pytest.mark.parametrize(
    ("model", "scale", "words"),
    [
        ("linear", 1, []),
        ("linear", 1.5, ["poor"]),
        ("linear", 0.6, ["closer"]),
        ("eit", 1.5, ["poor"]),
        ("eit", 0.6, []),
        ("eit", 0.2, ["closer"]),
    ],
)
def test_the_fit_is_held_against_the_noise(model, scale, words):
    found = sm.diagnose(own(chains(), {"fit": fit(scale)}, model=model))
    assert found.residual_rms == pytest.approx(scale, rel=0.05)
    assert [text.split()[3].strip(":") for text in found.warnings] == words


@pytest.mark.parametrize("draws", [0, 1000])
def test_an_unfinished_run_fails_and_names_the_resume_command(draws, tmp_path):
    path = saved(own(chains()[:, :draws], complete=0, command="splitmc"), tmp_path / "my run.nc")
    assert "resume=True" in sm.diagnose(own(chains()[:, :draws], complete=0)).failures[0]
    assert f"splitmc resume '{path}'" in failure(path, "interrupted")


@pytest.mark.parametrize("kind", ["exact", "approximate", "mcmc"])
def test_a_solver_that_missed_its_tolerance_fails_independent_draws(kind):
    found = sm.diagnose(own(chains(), draw_kind=kind, solver_warnings=["It missed."]))
    assert found.converged == (kind == "mcmc")
    assert found.warnings[0] == "It missed."


def test_divergences_that_thinning_dropped_still_count():
    run = own(chains(), {"sample_stats": {"diverging": along_draws(np.zeros((4, 1000)))}}, thin=2)
    run["sample_stats"].attrs["diverging_total"] = 160
    assert "160, or 2.00%" in failure(run, "Divergent")


def test_every_variable_is_covered():
    run = tank(rings=3)
    assert sm.diagnose(run, min_ess=200).converged
    contact = chains(16, draws=150)
    contact[1, :, 5] += 5
    run["posterior/contact_impedance"] = xr.Variable(*along_draws(contact, "electrode"))
    assert "contact_impedance[5]" in failure(run, "R-hat is too high")


def test_a_piecewise_constant_tank_passes_but_not_in_silence():
    found = sm.diagnose(tank(known=True, sharp=True, draws=300))
    assert found.converged
    assert found.min_ess_bulk < 1200
    assert "One value fills all draws" in found.warnings[0]


@pytest.mark.parametrize("known", [True, False])
def test_an_inclusion_that_one_chain_alone_has_fails(known):
    run = tank(known=known, sharp=True)
    run["posterior/conductivity"][2, :, 0] /= 4
    assert "conductivity[0]" in failure(run, "different modes")


def test_a_frozen_chain_in_a_tank_fails():
    run = tank(known=True, sharp=True)
    conductivity = run["posterior/conductivity"].values
    conductivity[1] = conductivity[1, 0]
    assert "Chain 1 " in failure(run, "never moved")


def test_parcels_are_ranked_by_their_probability():
    parcels = sm.diagnose(cortex()).parcels
    assert [parcel["name"] for parcel in parcels] == ["sure-lh", "twin-lh", "rival-rh", "idle-rh"]
    assert [p["probability"] for p in parcels] == pytest.approx([1, 0.7, 0.3, 0], abs=0.05)
    assert "parcels" not in sm.diagnose(own(chains())).as_dict()
