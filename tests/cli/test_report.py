import json

import pytest
from click.testing import CliRunner
from made_runs import chains, cortex, own, saved

from splitmc.cli.report import command


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("draws", "flags", "status"), [(400, ["--check"], 0), (20, ["--check"], 3), (20, [], 0)]
)
def test_json_is_one_object_and_check_sets_the_status(draws, flags, status, tmp_path):
    done = invoke(saved(cortex(draws=draws), tmp_path / "run.nc"), "--json", *flags)
    verdict = json.loads(done.stdout)
    assert done.exit_code == status
    assert verdict["converged"] is (draws == 400)
    assert {"max_rhat", "min_ess_bulk", "min_ess_tail", "seconds", "warnings"} <= set(verdict)
    assert verdict["parcels"][0] == {"name": "sure-lh", "probability": 1.0}
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


def test_a_figure_that_does_not_exist_is_null(tmp_path):
    done = invoke(saved(own(chains(), draw_kind="exact"), tmp_path / "run.nc"), "--json")
    assert '"max_rhat": null' in done.stdout


@pytest.mark.parametrize("out", [None, "other.html"])
def test_the_page_goes_beside_the_run_or_to_out(out, tmp_path):
    run = saved(own(chains()[:, :0], complete=0), tmp_path / "run.nc")
    done = invoke(run, *(["--out", tmp_path / out] if out else []))
    assert done.exit_code == 0
    assert done.stdout.startswith("NOT CONVERGED")
    assert {path.name for path in tmp_path.iterdir()} == {"run.nc", out or "run.html"}
