"""Which figures and tables a page shows, for each kind of run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from splitmc.diagnostics import geometry, quantities
from splitmc.diagnostics.activity import SHARE_OF_POWER, activity_of, group_word, has_groups
from splitmc.diagnostics.figures import groups, unknowns
from splitmc.diagnostics.figures.images import image_quantities, plot_image
from splitmc.diagnostics.reading import Result
from splitmc.diagnostics.summary import whole
from splitmc.diagnostics.tiles import Block, Picture, Table, picture
from splitmc.diagnostics.verdict import Verdict

_DRAWS_SHOWN = 4
_TOP_GROUPS = 10
_MOST_FIELDS = 8
_MOST_ROWS = 40


def result_blocks(result: Result) -> Iterator[Block]:
    """What was found."""
    rest = list(result.fields)
    if has_groups(result):
        rest.remove("theta")
        yield from _group_blocks(result)
    if geometry.layout_of(result):
        rest.remove(result.main)
        yield from _tank_blocks(result) if result.model == "eit" else _image_blocks(result)
    yield from _plain_blocks(result, rest)


def _images(result: Result, wanted: list[str], columns: int, height: float) -> list[Picture]:
    known = image_quantities(result)
    return [
        picture(plot_image, result, quantity, columns=columns, height=height)
        for quantity in wanted
        if quantity in known
    ]


def _draws(result: Result, quantity: str, available: int, height: float) -> list[Picture]:
    return [
        picture(plot_image, result, quantity, index=index, columns=3, height=height)
        for index in range(min(_DRAWS_SHOWN, available))
    ]


def _tank_blocks(result: Result) -> Iterator[Block]:
    left, right, *_ = result.constant("bounds")
    beside = ["truth", "true_segmentation", *quantities.estimates(result, "conductivity")]
    beside = [quantity for quantity in beside if quantity in image_quantities(result)]
    dropped = "" if result.constant("electrode_used").all() else " Grey electrodes were left out."
    yield Block(
        "Conductivity",
        f"The domain from above, {100 * (right - left):.3g} cm across, with its electrodes "
        "numbered. The colours of a conductivity are logarithmic about the background: blue "
        f"conducts less, and red more.{dropped}",
        _images(result, ["mean", "std", *beside[:1]], 4, 3.2),
    )
    factor = quantities.chosen_contrast(result, None)
    yield Block(
        "Inclusions",
        "The probability that the conductivity lies below or above the background by more than a "
        f"factor of {factor:.3g}. An export takes another with --contrast if you need it.",
        _images(result, ["p_resistive", "p_conductive", "segmentation"], 4, 3.2),
    )
    if beside[1:]:
        yield Block("For comparison", "", _images(result, beside[1:], 4, 3.2))
    yield Block(
        "Posterior draws",
        "Each of these explains the data. What they share is certain, and what differs is not.",
        _draws(result, "draw", result.chains * result.draws, 2.4),
    )
    if count := len(quantities.prior_draws(result, "conductivity")):
        yield Block(
            "Prior draws",
            "What was thought possible before the data were seen, on a colour scale of its own.",
            _draws(result, "prior", count, 2.4),
        )


def _image_blocks(result: Result) -> Iterator[Block]:
    known = image_quantities(result)
    first: list[str] = [quantity for quantity in ("mean", "std", "truth") if quantity in known]
    yield Block(
        "Mean and standard deviation",
        "The mean, the quartiles and any truth share one colour scale.",
        _images(result, first, 12 // len(first), 3.1),
    )
    yield Block(
        "Quartiles",
        "Each unknown lies between its lower and upper quartile with a probability of one half.",
        _images(result, list(quantities.QUARTILES), 4, 3.1),
    )
    yield Block(
        "Single draws",
        "Two from the posterior, which both explain the data, and for comparison the prior.",
        [picture(plot_image, result, "draw", index=i, columns=4, height=3.1) for i in range(2)]
        + _images(result, ["prior"], 4, 3.1),
    )


def _group_blocks(result: Result) -> Iterator[Block]:
    activity, word = activity_of(result), group_word(result)
    top = activity.ranking[:_TOP_GROUPS]
    rows = [
        (activity.names[i], f"{activity.probability[i]:.3f}", _number(activity.error[i], ".3f"))
        for i in top
    ]
    yield Block(
        f"Active {word}s",
        f"A {word} is active in a draw when it gives more than {SHARE_OF_POWER:.0%} of the "
        "signal's power, and more than the noise could. Several can be active at once, so the "
        "probabilities need not add up to one.",
        [
            picture(groups.plot_parcels, result, top=_TOP_GROUPS, columns=7, height=3.3),
            Table((word.capitalize(), "Probability", "Monte Carlo error"), rows, columns=5),
        ],
    )
    if result.has("constant_data", "source_positions"):
        stars = " Stars mark the true dipoles." * result.has("constant_data", "true_sources")
        yield Block(
            "The cortex",
            "Each source has the colour of its parcel's probability, or grey below 0.05. Sources "
            f"in folds and on the inner face show through.{stars}",
            [picture(groups.plot_cortex, result, view, columns=4) for view in groups.VIEWS],
        )
    if result.has("source_draws", "time_course"):
        yield Block(
            "Through the time window",
            "The posterior mean of the most probable parcels, each with its 90% interval.",
            [picture(groups.plot_time_courses, result, columns=12)],
        )
    yield _competition(result)
    tiles = [
        picture(groups.plot_ias, result, marginal=method == "marginal")
        for method in ("ias", "marginal")
        if result.has("estimates", f"theta_{method}")
    ]
    text = (
        f"θ is the variance of a {word}'s unknowns. The light bars of the quantiles reach from 1% "
        "to 99% of the draws, and the dark ones between the quartiles."
    )
    if tiles:
        text += " A single estimate, such as that of IAS, says nothing of the alternatives."
    tiles.append(picture(groups.plot_histograms, result))
    tiles.append(picture(groups.plot_variances, result, columns=6 if len(tiles) % 2 else 12))
    yield Block("Variances", text, tiles)


def _competition(result: Result) -> Block:
    activity, word = activity_of(result), group_word(result)
    heading = f"Which {word}s compete"
    rows = [
        (activity.names[r.first], activity.names[r.second], f"{r.either:.2f}", f"{r.both:.2f}")
        for r in activity.rivals()[:8]
    ]
    if not rows:
        return Block(heading, f"No two probable {word}s stand in for each other.", [])
    return Block(
        heading,
        f"Where one {word} is active when the other is not, both can explain the same signal, and "
        "the data hardly tell them apart. Such a pair shares one probability between them.",
        [
            picture(groups.plot_competition, result),
            Table((word.capitalize(), "Rival", "Either", "Both"), rows, 6, text_columns=2),
        ],
    )


def _plain_blocks(result: Result, names: list[str]) -> Iterator[Block]:
    drawn = [name for name in names if result.size(name) > 1]
    for name in drawn[:_MOST_FIELDS]:
        tiles = [picture(p, result, name) for p in (unknowns.plot_intervals, unknowns.plot_std)]
        yield Block(name, "", tiles)
    if left_out := drawn[_MOST_FIELDS:]:
        yield Block("Not drawn", f"The verdict also covers {', '.join(left_out)}.", [])
    rows: list[tuple[str, ...]] = []
    for name in sorted(names, key=result.size):
        if len(rows) + result.size(name) > _MOST_ROWS:
            break
        unit = f" ({result.unit(name)})" if result.unit(name) else ""
        values = np.transpose(
            [quantities.statistic(result, name, q) for q in quantities.STATISTICS]
        )
        rows += [(result.label(name, i) + unit, *map(_number, v)) for i, v in enumerate(values)]
    if rows:
        head = (
            "Unknown",
            "Mean",
            "Standard deviation",
            "Lower quartile",
            "Median",
            "Upper quartile",
        )
        yield Block("In numbers", "", [Table(head, rows)])


def fit_blocks(result: Result) -> Iterator[Block]:
    if result.own and result.has("fit", "predicted"):
        text = "Where the model and the noise level are right, the histogram follows the curve."
        if result.model == "eit":
            text += " It is narrower where the noise includes an allowance for the model's error."
        yield Block(
            "The fit",
            text,
            [
                picture(unknowns.plot_fit, result, columns=8),
                picture(unknowns.plot_residuals, result, columns=4),
            ],
        )


def chain_blocks(result: Result, verdict: Verdict) -> Iterator[Block]:
    """The unknowns that mix worst."""
    shown = [(worst["variable"], worst["index"]) for worst in verdict.worst]
    tiles: list[Picture | Table] = []
    if shown:
        heading = "The unknowns that mix worst"
        text = (
            "In a sound run the traces overlap in one band, the ranks are level with the dashed "
            "lines, and the autocorrelation soon falls to zero."
        )
        rows = [
            (
                _placed_name(result, worst),
                *(_number(worst[key], ".3f") for key in ("rhat", "rhat_limit")),
                *(whole(worst[key]) if worst[key] else "–" for key in ("ess_bulk", "ess_tail")),
            )
            for worst in verdict.worst
        ]
        rhat = "R-hat" if result.chains > 1 else "R-hat of the two halves"
        tiles.append(Table(("Unknown", rhat, "Its limit", "Bulk ESS", "Tail ESS"), rows))
    else:
        heading, text = "The most uncertain unknown", ""
        if result.draw_kind != "mcmc":
            text = "The draws are independent, so no unknown mixes worse than another."
        shown = [(result.main, int(quantities.statistic(result, result.main, "std").argmax()))]
    plots = {unknowns.plot_trace: 6, unknowns.plot_ranks: 3, unknowns.plot_autocorrelation: 3}
    for name, index in shown:
        tiles += [picture(p, result, name, index, columns=c, height=2.1) for p, c in plots.items()]
    yield Block(heading, text, tiles)


def _placed_name(result: Result, worst: dict[str, Any]) -> str:
    if result.model == "eit" and worst["variable"] == "conductivity":
        return f"{worst['name']}, {geometry.place_in_tank(result, worst['index'])}"
    return worst["name"]


def _number(value: float | None, form: str = ".4g") -> str:
    return "–" if value is None or np.isnan(value) else format(value, form)
