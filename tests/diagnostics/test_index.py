from made_runs import HOSTILE, chains, cortex, own, saved

import splitmc as sm
from splitmc.diagnostics.index import Entry, write_index


def test_the_index_lists_every_job_and_links_its_page(tmp_path):
    (tmp_path / "a #1.html").touch()
    (tmp_path / "broken.nc").write_text("no result")
    entries = [
        Entry("a #1", tmp_path / "a #1.nc", sm.diagnose(cortex(HOSTILE))),
        Entry("short", saved(own(chains(draws=20)), tmp_path / "short.nc")),
        Entry(HOSTILE[0], error="<b>.mat is empty."),
        Entry("broken", tmp_path / "broken.nc"),
        Entry("later"),
    ]
    text = write_index(tmp_path, entries).read_text(encoding="utf-8")
    assert "5 runs: 1 converged, 1 not converged, 2 failed, 1 not run" in text
    assert text.count("<a href") == text.count('<a href="a%20%231.html">') == 1
    assert "&lt;b&gt;.mat is empty." in text
    assert "<script" not in text


def test_an_index_of_the_user_s_own_is_kept(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    for _ in range(2):
        assert write_index(tmp_path, []).name == "splitmc-index.html"
    assert (tmp_path / "index.html").read_text() == "mine"
