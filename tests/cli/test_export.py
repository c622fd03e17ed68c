import numpy as np
from click.testing import CliRunner
from made_runs import saved, tank

from splitmc.cli.export import command


def test_export_takes_a_contrast_and_warns_of_an_unconverged_run(tmp_path):
    run, file = saved(tank(rings=3, draws=20), tmp_path / "run.nc"), tmp_path / "tank.npz"
    file.write_text("old")
    done = CliRunner().invoke(command, [str(run), str(file), "--contrast", "3", "--force"])
    assert (done.exit_code, done.stdout) == (0, f"Wrote {file}\n")
    assert "has not converged" in done.stderr
    assert np.load(file)["contrast"] == 3
