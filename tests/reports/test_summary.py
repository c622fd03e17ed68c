from made_runs import HOSTILE, chains, cortex, own, saved

import splitmc as sm
from splitmc.reporting import summary_text


def summary(run):
    return summary_text(run, sm.diagnose(run))


def test_the_summary_starts_with_the_verdict_and_holds_the_facts():
    text = summary(own(chains(), facts={"Noise": "0.3 mV"}, notes=["A channel is bad."], thin=5))
    assert text.startswith("Converged.")
    assert all(w in text for w in ("R-hat", "ESS", "0.3 mV", "A channel is bad.", "one draw in 5"))
    assert summary(own(chains(), draw_kind="approximate")).startswith("Approximate draws.")


def test_a_failure_is_plain_and_its_command_stays_on_one_line(tmp_path):
    path = saved(own(chains(rho=0.95), command="splitmc eit a.mat"), tmp_path / "long run.nc")
    text = summary(path)
    assert text.startswith("NOT CONVERGED.")
    assert f"splitmc resume '{path}' --draws " in text


def test_names_cannot_steer_the_terminal():
    text = summary(cortex(HOSTILE[::-1]))
    assert 'a,"b" [2J' in text
    assert "\x1b" not in text
    assert HOSTILE[0] not in text  # It is never active.
