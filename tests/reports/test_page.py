import base64
from html.parser import HTMLParser

import numpy as np
import pytest
from browser import needs_browser, probed
from made_runs import HOSTILE, chains, cortex, foreign, own, picture_run, saved, tank

import splitmc as sm


class Page(HTMLParser):
    """The tags and the text of a page, as a browser would read them."""

    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.text = path, [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.pictures = [attrs["alt"] for tag, attrs in self.tags if tag == "img"]
        self.sections = [attrs["id"] for tag, attrs in self.tags if tag == "section"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def page_of(run, folder):
    page = Page(sm.report(run, folder / "run.html"))
    assert page.path.stat().st_size < 10e6
    assert not {tag for tag, _ in page.tags} & {"script", "iframe", "object"}
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(source.startswith("data:") for source in sources)
    return page


def assert_shows(page, *titles):
    assert "could not be drawn" not in page.text
    missing = [t for t in titles if not any(shown.startswith(t) for shown in page.pictures)]
    assert missing == []


def test_the_page_of_a_tank_is_made_from_the_file_alone(tmp_path):
    run = tank(
        rings=4,
        command="splitmc eit a.mat",
        facts={"Noise": "0.3 mV"},
        notes=["Electrode 1 was dropped."],
        versions={"numpy": "2.1.0"},
        settings={"prior": {"length": 0.025}},
    )
    page = page_of(saved(run, tmp_path / "run.nc"), tmp_path)
    assert page.sections == ["verdict", "result", "chains", "settings"]
    assert_shows(page, "Posterior mean", "Posterior standard deviation", "Truth", "MAP estimate")
    assert_shows(page, "Resistive", "Conductive", "Posterior draw 4", "Prior draw 2")
    assert_shows(page, "Trace", "Ranks", "Autocorrelation", "Data against prediction")
    for text in ("splitmc eit a.mat --seed 7", "0.3 mV", "was dropped", "2.1.0", "prior.length"):
        assert text in page.text


@pytest.fixture(scope="module")
def hostile_page(tmp_path_factory):
    return page_of(cortex(HOSTILE), tmp_path_factory.mktemp("meg"))


def test_the_page_of_a_cortex_keeps_names_as_text(hostile_page):
    assert_shows(hostile_page, "Most probable parcels", "Variances by IAS", "Posterior quantiles")
    assert_shows(hostile_page, "Histograms", "Left hemi", "From above", "Right hemi", "Competing")
    assert all(name in hostile_page.text for name in HOSTILE)


@needs_browser
def test_a_browser_shows_every_picture_and_runs_no_name(hostile_page):
    probe = """<script>onload = () => document.body.innerText = [
        document.title,
        [...document.images].filter(image => image.naturalWidth > 100).length,
        performance.getEntriesByType("resource").length,
        document.querySelector(".verdict").getBoundingClientRect().bottom < innerHeight,
        document.documentElement.scrollWidth <= innerWidth,
    ].join("|")</script>"""
    body = probed(hostile_page.path, probe)
    assert body == f"run · splitmc|{len(hostile_page.pictures)}|0|true|true"


def test_the_page_of_a_linear_problem_shows_images(tmp_path):
    page = page_of(picture_run("grid"), tmp_path)
    assert "Exact draws" in page.text
    assert_shows(page, "Posterior mean", "Posterior standard", "Lower quartile", "Upper quartile")


def test_a_plain_arviz_file_with_broken_draws_gets_its_page(tmp_path):
    x = chains(2, draws=50)
    x[0, 3, 0], x[1, :, 1] = np.nan, 1
    page = page_of(saved(foreign(x), tmp_path / "other.nc"), tmp_path)
    assert all(words in page.text for words in ("Not converged", "NaN", "never moved"))
    assert_shows(page, "Mean and quartiles", "Trace of x[0]", "Trace of x[1]")
    first = next(attrs["src"] for tag, attrs in page.tags if tag == "img")
    assert base64.b64decode(first.partition(",")[2]).startswith(b"\x89PNG")


def unstarted():
    return own(chains()[:, :0], complete=0, command="splitmc eit a.mat")


def test_a_run_interrupted_in_its_warm_up_gets_a_page(tmp_path):
    page = page_of(unstarted(), tmp_path)
    assert page.sections == ["verdict", "settings"]
    assert "splitmc resume" in page.text


def test_only_an_earlier_report_is_replaced_without_force(tmp_path):
    path = tmp_path / "run.html"
    path.write_text("my notes")
    with pytest.raises(sm.InputError, match="--force"):
        sm.report(unstarted(), path)
    assert path.read_text() == "my notes"
    sm.report(unstarted(), path, force=True)
    assert "Not converged" in sm.report(unstarted(), path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "words"), [("run.nc", "result itself"), ("no/a.html", "not exist"), (".", "a folder")]
)
def test_a_path_that_cannot_hold_the_page_is_refused(name, words, tmp_path):
    with pytest.raises(sm.InputError, match=words):
        sm.report(saved(unstarted(), tmp_path / "run.nc"), tmp_path / name, force=True)
