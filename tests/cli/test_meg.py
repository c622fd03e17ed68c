import json

import pytest
from click.testing import CliRunner
from heads import ACTIVE, head, write_files

import splitmc as sm
from splitmc.cli.main import main

SHORT = ["--chains", "1", "--draws", "30", "--warmup", "20", "--seed", "1", "--workers", "1"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_files(tmp_path_factory.mktemp("head"), ".fif.gz")


@pytest.fixture
def meg(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*flags, **changes):
        inputs = files | changes
        words = [
            word for role in ("forward", "evoked", "cov") for word in (f"--{role}", inputs[role])
        ]
        words += ["--parcels", *inputs["parcels"], *SHORT, "--quiet", *flags]
        return CliRunner().invoke(main, ["meg", *map(str, words)])

    return invoke


def test_a_window_gives_a_result_a_page_and_exports_that_mne_reads(meg, tmp_path):
    result = meg("--condition", "LEFT TOUCH", "--window", 0.04, 0.08, "--free-orientation")
    assert result.exit_code == 0, result.output
    assert f"{ACTIVE}  1.00" in result.stdout
    assert "40 to 80 ms" in result.stdout
    assert ACTIVE in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert sm.load("run.nc").posterior["theta"].dims == ("chain", "draw", "parcel")
    with pytest.warns(sm.ConvergenceWarning):
        sm.export("run.nc", "run.stc")
    vertex, time = head().mne.read_source_estimate("run").get_peak("lh")
    assert time == pytest.approx(0.06, abs=0.005)
    assert vertex in head().forward["src"][0]["vertno"]


def test_patches_give_sources_a_page_and_a_map_that_mne_reads(meg, tmp_path):
    result = meg("--condition", "left touch", "--window", 0.04, 0.08, "--prior", "patches")
    assert result.exit_code == 0, result.output
    assert "with probability 1.00" in result.stdout
    assert f"{ACTIVE}  1.00" in result.stdout
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert "mm (95 %)" in " ".join(page.split())
    assert "could not be drawn" not in page
    with pytest.warns(sm.ConvergenceWarning):
        sm.export("run.nc", "run.stc")
    total = float(sm.load("run.nc")["summary"]["source_probability"].sum())
    assert head().mne.read_source_estimate("run").data.sum() == pytest.approx(total)


def test_a_run_resumes_though_its_files_are_now_refused(meg, files, no_pages, monkeypatch):
    """The covariance lacks the EEG, which the first release left out."""
    made = head()
    made.cov.copy().pick_channels(made.cov.ch_names[:60], verbose=False).save("meg-cov.fif")
    flags = "--condition", "left touch", "--time", 0.05, 0.06, "--out-dir", "runs"
    assert meg(*flags, cov="meg-cov.fif").exit_code == 2
    with monkeypatch.context() as released:
        released.setattr("splitmc.models.meg.Study._corrected", False)
        assert meg(*flags, cov="meg-cov.fif").exit_code == 0
    before = sm.load("runs/Left_Touch_60ms.nc").posterior["theta"].values
    again = ["resume", "runs/Left_Touch_60ms.nc", "--draws", "40", "--workers", "1"]
    result = CliRunner().invoke(main, again)
    assert "An earlier release began this run" in " ".join(result.output.split())
    assert (sm.load("runs/Left_Touch_60ms.nc").posterior["theta"].values[:, :30] == before).all()


def test_a_batch_goes_on_past_a_bad_value_and_skips_what_is_done(meg, tmp_path, no_pages):
    flags = ["--condition", "left touch", "--time", -0.1, 0.06, "--time=7", "--out-dir", "runs"]
    result = meg(*flags)
    assert result.exit_code == 1
    assert "time 7 lies outside" in result.stderr
    runs = {path.name: path for path in (tmp_path / "runs").glob("*.nc")}
    assert set(runs) == {"Left_Touch_-100ms.nc", "Left_Touch_60ms.nc"}
    assert sm.diagnose(runs["Left_Touch_60ms.nc"]).parcels[0]["name"] == ACTIVE
    assert sm.diagnose(runs["Left_Touch_-100ms.nc"]).parcels[0]["probability"] <= 0.2
    assert meg(*flags).stdout.count("skipped") == 2


def test_all_conditions_without_a_baseline_and_resumed(meg, no_pages):
    result = meg("--condition", "all", "--baseline", "none", "--out-dir", ".")
    assert result.exit_code == 0, result.output
    result = CliRunner().invoke(main, ["resume", "Rest_peak.nc", "--draws", "35", "--workers", "1"])
    assert result.exit_code == 0, result.output
    settings = json.loads(sm.load("Rest_peak.nc").attrs["settings"])
    assert (settings["draws"], settings["model"]["baseline"]) == (35, None)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Name one with --condition: 'Left Touch', 'Rest'"),
        (["--condition", "smell"], "Choose from: 'Left Touch', 'Rest'"),
        (["--condition", "rest", "--time", 0, 0.1], "--out-dir"),
        (["--condition", "rest", "--time", 0, "--window", 0, 0.1], "not both"),
        (["--condition", "rest", "--rank", 0], "rank must be"),
        (["--condition", "rest", "--noise-std", 1], "exactly one"),
    ],
)
def test_bad_flags_give_one_message_and_write_nothing(meg, flags, words, tmp_path):
    result = meg(*flags)
    assert result.exit_code == 2
    assert words in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_bad_files_give_one_message(meg, files, tmp_path):
    cov = head().cov.copy()
    cov.data[:] *= -1
    cov.save(tmp_path / "negative-cov.fif", verbose="error")
    (tmp_path / "cut.fif.gz").write_bytes(files["forward"].read_bytes()[:5000])
    for changes, words in [
        ({"cov": "negative-cov.fif"}, "negative-cov.fif (cov) is not positive definite"),
        ({"forward": "cut.fif.gz"}, "cut.fif.gz cannot be read"),
        ({"evoked": files["cov"]}, "holds a covariance"),
    ]:
        for place in ([], ["--time", 0, 0.1, "--out-dir", "runs"]):
            result = meg("--condition", "rest", *place, **changes)
            assert (result.exit_code, len(result.stderr.splitlines())) == (2, 1)
            assert words in result.stderr


def test_the_papers_chain(tmp_path, no_pages):
    flags = ["--sampler", "gibbs", "--start", "scale", "--out", str(tmp_path / "run.nc")]
    result = CliRunner().invoke(main, ["example", "meg", *flags, *SHORT])
    assert result.exit_code == 0, result.output
    run = sm.load(tmp_path / "run.nc")
    assert run["summary"]["sources_std"].shape == (15_002,)
    assert run["estimates"]["theta_ias"].idxmax() == "insula_01-rh"
