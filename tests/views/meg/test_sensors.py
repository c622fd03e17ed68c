import numpy as np
import pytest
from heads import spiral
from made_runs import HOSTILE
from matplotlib.figure import Figure
from views.meg.scenes import patches, volume

from splitmc import plots
from splitmc.results.reading import of_object
from splitmc.views.meg import blocks
from splitmc.views.meg.sensors import rows_of

PLACES = 0.1 * spiral(30, 0)
BUMP = np.exp(PLACES @ [-20, 20, 0] - 2.8)  # over the left forehead


def recorded(kinds, data, positions=None, names=None):
    """A window whose second sample holds `data`. The mean fit is three quarters of the data."""
    patterns = np.roll(np.diag(np.abs(data).max() * (1.0 + np.arange(len(data)))), 1, axis=1)
    b = np.outer(np.linalg.solve(patterns, data), [0.5, 0.25])
    constants = volume(shape=(12, 16, 10)) | {
        "times": ("time", [0.08, 0.09, 0.1]),
        "mode_courses": (("mode", "time"), [[1.0, 1, 0], [-1, 2, 1]]),
        "sensor_names": ("sensor", names or [f"channel {i}" for i in range(len(data))]),
        "sensor_kinds": ("sensor", kinds),
        "sensor_patterns": (("sensor", "whitened"), patterns),
    }
    if positions is not None:
        constants["sensor_positions"] = ("sensor", "xyz"), positions + np.array([0, 0.01, 0.04])
    fit = {
        "observed": ("measurement", b.ravel()),
        "predicted": (("sample", "measurement"), np.outer([0.5, 1], b.ravel())),
    }
    return patches(constants, fit=fit)


def test_each_type_is_mapped_in_its_unit_with_the_nose_up():
    data = np.concatenate([1e-6 * BUMP, 1e-13 * BUMP, 1e-13 * BUMP, -7e-13 * BUMP])
    run = recorded(np.repeat(["eeg", "mag", "grad", "grad"], 30), data, np.tile(PLACES, (4, 1)))
    rows = rows_of(of_object(run))
    assert [row.unit for row in rows] == ["fT", "fT/cm", "µV"]
    for row, size in zip(rows, [100, 5, 1], strict=True):
        np.testing.assert_allclose(row.values, size * np.outer([1, 0.75, 0.25], BUMP))
        x, y = row.places[row.values[0].argmax()]
        assert x < -0.3 < 0.3 < y
    title = plots.plot_sensors(run, ax=Figure().add_subplot()).get_title()
    assert title == "At 90 ms. The fit explains 94% of the window's whitened power"


@pytest.mark.parametrize(
    ("kind", "positions"),
    [("seeg", PLACES), ("eeg", None), ("eeg", PLACES * [1, 1, 0]), ("eeg", PLACES * np.nan)],
)
def test_sensors_that_do_not_surround_a_head_are_drawn_by_channel(kind, positions):
    ax = plots.plot_sensors(recorded([kind] * 30, 1e-6 * BUMP, positions), ax=Figure().gca())
    lines = {line.get_label(): line.get_ydata() for line in ax.child_axes[0].lines}
    np.testing.assert_allclose([lines["Data"], lines["Fit"]], [BUMP, 0.75 * BUMP])


def test_the_names_of_channels_stay_text():
    (block,) = blocks.at_sensors(of_object(recorded([HOSTILE[2]] * 4, BUMP[:4], names=HOSTILE)))
    assert block.tiles[0].png
