import errno
import io
import os
import traceback

import arviz
import numpy as np
import pytest
import toys
from threadpoolctl import threadpool_limits
from toys import assert_same_run, failing_at, sample

import splitmc as sm
from splitmc.linalg.machine import thread_count
from splitmc.problems.layout import Layout
from splitmc.run.checkpoint import saver
from splitmc.run.checkpoint.folder import Folder
from splitmc.run.checkpoint.packing import pack, unpack
from splitmc.run.driver import Driver
from splitmc.run.record.store import Store
from splitmc.run.stops import RunError
from splitmc.run.tasks import markov


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run.nc"


def interrupted(out, call=120):
    with pytest.raises(KeyboardInterrupt):
        sample(toys.curved(visit=failing_at(call, KeyboardInterrupt())), "pcn", out=out)
    return Folder(out)


@pytest.mark.parametrize("sampler", toys.PROBLEMS)
def test_a_run_that_is_broken_again_and_again_and_extended_equals_an_unbroken_one(
    sampler, out, monkeypatch
):
    problem = toys.PROBLEMS[sampler]()
    unbroken = sample(problem, sampler, draws=64, thin=3)
    append, countdown = Store.append, [0]

    def breaking(self, chain, rows):
        countdown[0] -= 1
        if countdown[0] == 0:
            raise KeyboardInterrupt
        append(self, chain, rows)

    monkeypatch.setattr(Store, "append", breaking)
    monkeypatch.setattr(markov, "_FEWEST_STEPS", 5)
    monkeypatch.setattr(markov, "_SHORTEST", 100.0)  # Steps end a segment, and never the clock.
    for segments in (1, 4) if sampler in ("exact", "laplace") else (1, 6, 6):
        countdown[0] = min(segments, 2) if sampler in ("exact", "laplace") else segments
        with pytest.raises(KeyboardInterrupt):
            sample(problem, sampler, draws=32, thin=3, out=out, resume=True)
    assert sample(problem, draws=None, out=out, resume=True).attrs["draws"] == 32
    assert_same_run(unbroken, sample(problem, draws=64, out=out, resume=True))
    assert os.listdir(out.parent) == ["run.nc"]


def test_extending_independent_draws_within_a_block_changes_no_draw(out):
    sample(toys.linear(), draws=45, out=out)
    run = sample(toys.linear(), draws=300, out=out, resume=True)
    unbroken = sample(toys.linear(), draws=300)
    np.testing.assert_array_equal(run.posterior["x"], unbroken.posterior["x"])
    np.testing.assert_allclose(run.summary["x_std"], unbroken.summary["x_std"], rtol=1e-13)


def test_a_models_exception_arrives_with_its_traceback_and_the_draws_are_kept(out):
    with pytest.raises(ZeroDivisionError, match="my bug") as caught:
        sample(toys.curved(visit=failing_at(150, ZeroDivisionError("my bug"))), "pcn", out=out)
    assert "in forward" in "".join(traceback.format_exception(caught.value))
    assert "resume=True" in caught.value.__notes__[0]
    unbroken, kept = sample(toys.curved(), "pcn"), sm.load(out)
    assert_same_run(kept, arviz.from_netcdf(out))
    draws = kept.posterior.sizes["draw"]
    assert not kept.attrs["complete"]
    assert 20 < draws < 60
    np.testing.assert_array_equal(kept.posterior["x"], unbroken.posterior["x"][:, :draws])
    np.testing.assert_allclose(kept.summary["x_mean"], kept.posterior["x"].mean(("chain", "draw")))
    assert not sm.diagnose(out).converged
    assert_same_run(unbroken, sample(toys.curved(), "pcn", out=out, resume=True))


def test_bytes_that_no_checkpoint_vouches_for_are_ignored(out):
    for file in interrupted(out).path.glob("*.rows"):
        with file.open("ab") as stream:
            stream.write(b"\xff" * 1001)
    assert_same_run(sample(toys.curved(), "pcn"), sample(toys.curved(), out=out, resume=True))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"problem": toys.curved(toys.B + 1e-4)}, "another problem"),
        ({"problem": toys.linear(), "sampler": None}, "another problem"),
        ({"sampler": "hmc"}, "sampler was pcn, not hmc"),
        ({"rng": 2}, "seed was 1, not 2"),
        ({"chains": 3}, "chains was 2"),
        ({"warmup": 31}, "warmup was 30"),
        ({"thin": 2}, "thin was 1"),
        ({"step": 0.5}, "step was automatic"),
        ({"init": np.ones(3)}, "init"),
        ({"draws": 10}, "already"),
    ],
)
@pytest.mark.parametrize("finished", [False, True])
def test_resume_refuses_what_differs_and_changes_nothing(options, words, finished, out):
    sample(toys.curved(), "pcn", out=out) if finished else interrupted(out)

    def files():
        return {
            f: f.read_bytes() for f in out.parent.rglob("*") if f.is_file() and f.name != "lock"
        }

    before = files()
    with pytest.raises(sm.InputError, match=words):
        sample(**{"problem": toys.curved(), "sampler": "pcn"} | options, out=out, resume=True)
    assert files() == before


def test_resume_refuses_another_scale_constant_or_label(out):
    def problem(scale=1.0, depth=1.0, labels="abc"):
        layout = Layout(
            fields=lambda variables: {"x": scale * variables["x"]},
            coords={"x_dim_0": list(labels)},
            constants={"depth": ((), depth)},
        )
        return toys.linear(layout=layout)

    sample(problem(), out=out)
    for other in (problem(scale=2.0), problem(depth=2.0), problem(labels="abd")):
        with pytest.raises(sm.InputError, match="another problem"):
            sample(other, out=out, resume=True)
    sample(problem(scale=1 + 1e-14), out=out, resume=True)


def test_a_problem_is_rebuilt_on_the_threads_of_its_first_sitting(out, monkeypatch):
    set_up, seen = Driver.set_up, []

    def watched(self, build, *rest):
        return set_up(self, lambda end: seen.append(thread_count()) or build(end), *rest)

    monkeypatch.setattr(Driver, "set_up", watched)
    for threads, draws in ((1, 10), (2, 20)):
        with threadpool_limits(threads):
            sample(toys.curved(), "pcn", draws=draws, out=out, resume=True)
    assert seen == [1, 1]


def test_nothing_is_replaced_without_force(out):
    out.write_text("precious")
    for options, words in (({}, "exists already"), ({"resume": True}, "cannot be resumed")):
        with pytest.raises(sm.InputError, match=words):
            sample(toys.linear(), out=out, **options)
    with pytest.raises(sm.InputError, match="no option"):
        sample(toys.linear(), out=out, force=True, nonsense=1)
    assert out.read_text() == "precious"
    assert sample(toys.linear(), out=out, force=True).attrs["complete"]


def test_an_unfinished_run_is_not_started_over_without_force(out):
    interrupted(out, call=20)
    with pytest.raises(sm.InputError, match="splitmc resume"):
        sample(toys.linear(), out=out)
    assert_same_run(sample(toys.linear(), out=out, force=True), sample(toys.linear()))


def test_two_writers_cannot_share_a_run_under_any_name(out):
    link = out.with_name("link.nc")
    link.symlink_to(out)
    with Folder(out).claimed():
        for path, options in ((out, {"force": True}), (link, {"resume": True})):
            with pytest.raises(sm.InputError, match="another process"):
                sample(toys.linear(), out=path, **options)


@pytest.mark.parametrize(("name", "words"), [(".", "is a folder"), ("no/a.nc", "does not exist")])
def test_a_path_that_cannot_be_written_is_refused(name, words, tmp_path):
    with pytest.raises(sm.InputError, match=words):
        sample(toys.linear(), out=tmp_path / name)


@pytest.mark.parametrize("name", ["state.npz", "frame.npz", "posterior-1.rows"])
def test_a_damaged_checkpoint_is_refused(name, out):
    file = interrupted(out).path / name
    file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(sm.InputError, match="damaged"):
        sample(toys.curved(), out=out, resume=True)


def test_a_result_without_its_checkpoint_folder_says_so(out):
    interrupted(out).clear()
    with pytest.raises(sm.InputError, match=r"run\.nc\.checkpoint"):
        sample(toys.curved(), out=out, resume=True)


def test_a_checkpoint_has_a_version_and_is_never_unpickled(out):
    state = interrupted(out).state
    with np.load(state, allow_pickle=False) as archive:
        arrays = dict(archive)
    tree = unpack(io.BytesIO(state.read_bytes()))
    assert tree["format"] == 1
    with state.open("wb") as stream:
        pack(tree | {"format": 2}, stream)
    with pytest.raises(sm.InputError, match="Upgrade"):
        sample(toys.curved(), out=out, resume=True)
    np.savez(state, **arrays | {"a0": np.array([{}], dtype=object)})
    with pytest.raises(sm.InputError, match="damaged"):
        sample(toys.curved(), out=out, resume=True)


def test_packing_keeps_types_bits_and_memory_order():
    matrix = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    plain = [0.1 + 0.2, 2**100, True, None, -np.inf, "é", {"array": 1}]
    stream = io.BytesIO()
    pack({"matrix": matrix, "scalar": np.float64(1 / 3), "plain": plain}, stream)
    tree = unpack(io.BytesIO(stream.getvalue()))
    assert tree["plain"] == plain
    assert type(tree["scalar"]) is np.float64
    assert tree["matrix"].flags.f_contiguous
    np.testing.assert_array_equal(tree["matrix"], matrix)


def test_checkpoints_come_during_the_warm_up_and_can_be_read_meanwhile(out, monkeypatch):
    monkeypatch.setattr(saver, "_LONGEST", 0.0)
    save, seen = saver.Checkpoint.save_if_due, []

    def watched(self):
        save(self)
        self._wait()
        seen.append(sm.load(out).attrs)

    monkeypatch.setattr(saver.Checkpoint, "save_if_due", watched)
    sample(toys.curved(), "pcn", chains=1, out=out)
    assert any(0 < attrs["warmup"] < 30 for attrs in seen)
    assert any(0 < attrs["draws"] < 60 for attrs in seen)


@pytest.mark.parametrize("limit", [20_000, 60_000], ids=["while sampling", "in the result"])
def test_a_full_disk_loses_nothing(limit, out):
    resource = pytest.importorskip("resource")
    unbroken = sample(toys.curved(), "pcn", draws=900)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(RunError, match="Make room") as caught:
            sample(toys.curved(), "pcn", draws=900, out=out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert caught.value.__cause__.errno == errno.EFBIG
    assert not out.exists()
    assert sm.load(out).attrs["draws"] > 200
    assert_same_run(unbroken, sample(toys.curved(), draws=None, out=out, resume=True))


def test_a_failed_extension_leaves_the_finished_result(out, monkeypatch):
    first = sample(toys.curved(), "pcn", out=out)

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(saver, "write", full)
    with pytest.raises(RunError, match="No space"):
        sample(toys.curved(), draws=90, out=out, resume=True)
    assert_same_run(first, arviz.from_netcdf(out))
