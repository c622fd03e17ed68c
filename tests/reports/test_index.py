from made_runs import HOSTILE, chains, cortex, own

import splitmc as sm
from splitmc.reports.index import Entry, write_index


def test_the_index_lists_every_job_and_links_its_page(tmp_path):
    (tmp_path / "a #1.html").touch()
    entries = [
        Entry("a #1", tmp_path / "a #1.nc", sm.diagnose(cortex(HOSTILE))),
        Entry("short", tmp_path / "short.nc", sm.diagnose(own(chains(draws=20)))),
        Entry(HOSTILE[0], error="<b>.mat is empty."),
        Entry("broken", error="It is cut short."),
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
