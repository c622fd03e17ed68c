import html
import json
import re

import numpy as np
import pytest
from browser import needs_browser, probed
from made_runs import saved
from made_series import LEFT_OUT, RIGHT_LUNG, series
from matplotlib import colormaps
from matplotlib.figure import Figure

import splitmc as sm
from splitmc import plots
from splitmc.reporting import summary_text
from splitmc.results.reading import of_object
from splitmc.views.eit.series import curves

PROBE = """<script>onload = () => {
    const find = (selector) => document.querySelector(`.player ${selector}`), seen = {};
    const cells = (panel) =>
        [...find(`${panel} .screen canvas`).getContext("2d").getImageData(0, 0, 64, 64).data];
    const look = (name) => seen[name] = {
        text: find("output").textContent, mean: cells(".mean"), std: cells(".std"),
        cursor: parseFloat(find(".cursor").style.left), gap: !find(".gap").hidden,
        ticks: [...find(".mean .ticks").children].map(t => [t.textContent, t.style.bottom]),
    };
    const slide = (value) => {
        find("input").value = value;
        find("input").dispatchEvent(new Event("input"));
    };
    slide(138); look("slid");
    document.body.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowLeft", bubbles: true}));
    look("key");
    slide(52); look("left out");
    const {left, width} = find(".track").getBoundingClientRect();
    find(".track").dispatchEvent(new MouseEvent("click", {clientX: left + width * 80 / 199}));
    look("clicked");
    find(".baseline").click(); slide(101); look("baseline");
    find(".baseline").click();
    let next;
    requestAnimationFrame = (call) => { next = call; return 1; };
    find(".play").click();
    for (let now = 0; now <= 1000; now += 100) next(now);
    look("played");
    seen.requests = performance.getEntriesByType("resource").length;
    seen.fits = document.documentElement.scrollWidth <= innerWidth;
    document.body.textContent = JSON.stringify(seen);
}</script>"""


def page_of(run, folder):
    return sm.report(run, folder / "run.html").read_text("utf-8")


def words_of(page):
    """All but the base64."""
    assert "could not be drawn" not in page
    return html.unescape(re.sub(r"[\w+/=]{100,}", "", page))


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    path = saved(series(modes=40), folder / "run.nc")
    sm.report(path, folder / "run.html")
    sm.export(path, folder / "run.npz")
    return folder


def test_the_page_of_a_body_tells_of_its_breaths(folder):
    words = words_of((folder / "run.html").read_text("utf-8"))
    for text in ("no medical device", "from the feet", "4 breaths, at 30.0 a minute", "3 frames"):
        assert text in words
    cells = re.findall(r"<td.*?>(.*?)</td>", words)
    assert cells[:3] == ["Right share", "60.0 %", "58.2 to 61.8 %"]
    assert cells[15:18] == ["Centre of ventilation, front to back", "48.0 %", "47.1 to 48.9 %"]
    pictures = set(re.findall(r'<img alt="(.*?)"', words))
    assert pictures >= {"Global curve", "Posterior mean", "Probability of a fall", "Size"}
    assert "Pairs of parameters" not in pictures


def test_the_page_of_a_tank_has_no_word_of_breathing(tmp_path):
    words = words_of(page_of(series(body=False, timed=False), tmp_path))
    assert not re.search(r"breath|tidal|spiration|ventil|\bair\b|medical|>front<", words, re.I)
    assert "This is frame 21." in words
    assert 'alt="Through the recording"' in words


@pytest.mark.parametrize("frames", [1, 30])
def test_a_body_without_breaths_says_so(frames, tmp_path):
    words = words_of(page_of(series(frames, breaths=False), tmp_path))
    assert "No breaths were found" in words
    assert "no medical device" in words


def test_a_frame_adds_only_its_weights_to_the_page(folder, tmp_path):
    added = len(page_of(series(5200, modes=40), tmp_path)) - (folder / "run.html").stat().st_size
    assert added < 5000 * 40 * 5


@needs_browser
def test_the_player_shows_what_the_export_holds(folder):
    page, export = (folder / "run.html").read_text("utf-8"), np.load(folder / "run.npz")
    seen = json.loads(probed(folder / "run.html", PROBE))
    spread, usual, _, wide = json.loads(re.search('json">(.*?)</script>', page)[1])["scales"]
    mean, std, inside = export["change_mean"], export["change_std"], export["inside"]

    def matches(cells, image, cmap, scale):
        """Whether every pixel has the colour of a value within a twentieth of a step."""
        levels = 256 * (image[inside] - scale["low"]) / (scale["high"] - scale["low"])
        near = np.floor(levels + np.array([[-0.05], [0.05]])).clip(0, 255).astype(int)
        same = colormaps[cmap](near, bytes=True) == np.reshape(cells, (64, 64, 4))[inside]
        return same.all(axis=2).any(axis=0).all()

    for name, frame in {"slid": 137, "key": 136, "clicked": 80, "played": 120}.items():
        assert seen[name]["text"] == f"Frame {frame + 1} of 200, {frame / 20:.2f} s"
        assert seen[name]["cursor"] == pytest.approx(100 * frame / 199, abs=1e-3)
        assert matches(seen[name]["mean"], mean[frame], "coolwarm", usual)
        assert matches(seen[name]["std"], std[frame], "cividis", spread)
    assert not matches(seen["slid"]["mean"], mean[136], "coolwarm", usual)
    assert matches(seen["baseline"]["mean"], mean[100] - mean[80], "coolwarm", wide)
    assert usual["high"] == pytest.approx(np.nanmax(np.abs(mean)), rel=0.1)
    height = float(dict(seen["slid"]["ticks"])["−10"].rstrip("%"))
    assert height == pytest.approx(50 + 50 * np.log(0.9) / usual["high"], abs=1e-3)
    assert seen["left out"]["text"].endswith("left out")
    assert (seen["left out"]["gap"], seen["slid"]["gap"]) == (True, False)
    assert not any(seen["left out"]["mean"] + seen["left out"]["std"])
    assert (seen["requests"], seen["fits"]) == (0, True)


@pytest.mark.parametrize("body", [True, False])
def test_air_in_goes_up_and_frames_left_out_are_a_gap(body, ax):
    run = series(body=body)
    curves.plot_global(of_object(run), ax=ax)
    time, change = ax.lines[1].get_data()
    assert (time[20], ax.get_xlim()) == (1, (0, 9.95))
    assert change[20] == pytest.approx(100 * np.expm1(run["constant_data/global_mean"].values[20]))
    assert ax.yaxis_inverted() == body
    assert np.flatnonzero(np.isnan(change)).tolist() == LEFT_OUT
    marked = ax.collections[-1].get_paths()[0].vertices[:, 0]
    assert (marked.min(), marked.max()) == pytest.approx((2.475, 2.625))


def test_the_summary_lists_the_shares_and_the_centre():
    body, tank = (summary_text(run, sm.diagnose(run)) for run in (series(), series(body=False)))
    assert re.search(r"Back share +45\.0 % \(43\.2 to 46\.8\)", body)
    assert re.search(r"right to left +46\.0 % \(45\.1 to 46\.9\)", body)
    assert "share" not in tank


@pytest.mark.parametrize(
    ("quantity", "index", "value"),
    [("mean", 0, -0.3), ("p_fall", 0, 1), ("frame", 20, -0.15), ("frame", 40, 0.15)],
)
def test_the_right_lung_is_drawn_on_the_left(quantity, index, value, ax):
    image = plots.plot_image(series(), quantity, index=index, ax=ax).images[0]
    assert image.get_array()[RIGHT_LUNG] == pytest.approx(value, abs=0.02)
    places = {text.get_text(): text.get_position() for text in ax.texts}
    assert places["R"][0] < -0.15 < 0.15 < places["L"][0]
    assert places["back"][1] < 0 < places["front"][1]


@pytest.mark.parametrize(
    ("quantity", "index", "words"),
    [("frame", 200, "0 and 199"), ("frame_std", 50, "left out"), ("segmentation", 0, "p_fall")],
)
def test_a_picture_that_a_series_lacks_is_refused(quantity, index, words, ax):
    with pytest.raises(sm.InputError, match=words):
        plots.plot_image(series(), quantity, index=index, ax=ax)
