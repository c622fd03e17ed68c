"""The blocks that the page of every run has."""

from collections.abc import Iterator

import numpy as np

from splitmc.diagnostics.verdict import Verdict
from splitmc.reports import figures, parameters
from splitmc.reports.summary import whole
from splitmc.reports.tiles import Block, Picture, TextTable, number, picture
from splitmc.reports.view import View
from splitmc.results import quantities, scales

_MOST_FIELDS = 8
_MOST_ROWS = 40
_MOST_SCALES = 12


def field_blocks(view: View) -> Iterator[Block]:
    """The fields that the view does not show itself."""
    result = view.result
    names = [name for name in result.fields if name not in view.shown_fields()]
    sampled = scales.scale_names(result)
    drawn = [name for name in names if result.size(name) > 1 and name not in sampled]
    for name in drawn[:_MOST_FIELDS]:
        if parameters.is_picture(result, name):
            tiles = [
                picture(parameters.paint, result, name, q, height=3.6) for q in ("mean", "std")
            ]
        else:
            tiles = [picture(p, result, name) for p in (figures.plot_intervals, figures.plot_std)]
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
        rows += [(result.label(name, i) + unit, *map(number, v)) for i, v in enumerate(values)]
    if rows:
        head = (
            "Unknown",
            "Mean",
            "Standard deviation",
            "Lower quartile",
            "Median",
            "Upper quartile",
        )
        yield Block("In numbers", "", [TextTable(head, rows)])


def parameter_blocks(view: View) -> Iterator[Block]:
    """A few parameters in pairs, and the sampled scales against their priors."""
    result = view.result
    sampled, few = scales.scale_names(result), parameters.few_unknowns(result, view.unpaired)
    names = list(dict(few))
    if len(few) > 1 and {*names} - {*view.shown_fields()}:
        columns = min(12, 3 + 2 * len(few))
        yield Block(
            "Pairs",
            "A narrow or curved cloud means that the data fix a combination of two parameters "
            "better than either.",
            [picture(parameters.plot_pairs, result, names, columns=columns, height=0.85 * columns)],
        )
    each = [(name, index) for name in sampled for index in range(result.size(name))]
    if each:
        # Many noise levels must not crowd out the other scales.
        each.sort(key=lambda scale: result.size(scale[0]) > _MOST_SCALES // 2)
        text = (
            "Where the data determine a scale, its posterior is far narrower than its prior. Both "
            "are drawn to the same height."
        )
        if len(each) > _MOST_SCALES:
            text += f" These are the first {_MOST_SCALES} of {len(each):,}."
        tiles = [
            picture(parameters.plot_scale, result, *scale, columns=4, height=2.2)
            for scale in each[:_MOST_SCALES]
        ]
        many = [name for name in sampled if result.size(name) > _MOST_SCALES // 2]
        yield Block(
            "Scales",
            text,
            tiles + [picture(figures.plot_intervals, result, name, columns=12) for name in many],
        )


def fit_blocks(view: View) -> Iterator[Block]:
    result = view.result
    if result.own and result.has("fit", "predicted"):
        text = "Where the model and the noise level are right, the histogram follows the curve."
        yield Block(
            "The fit",
            f"{text} {view.fit_remark}".strip(),
            [
                picture(figures.plot_fit, result, columns=8),
                picture(figures.plot_residuals, result, columns=4),
            ],
        )


def chain_blocks(view: View, verdict: Verdict) -> Iterator[Block]:
    """The unknowns that mix worst."""
    result = view.result
    shown = [(worst["variable"], worst["index"]) for worst in verdict.worst]
    tiles: list[Picture | TextTable] = []
    if shown:
        heading = "The unknowns that mix worst"
        text = (
            "In a sound run the traces overlap in one band, the ranks are level with the dashed "
            "lines, and the autocorrelation soon falls to zero."
        )
        rows = [
            (
                view.name_of(worst["variable"], worst["index"]),
                *(number(worst[key], ".3f") for key in ("rhat", "rhat_limit")),
                *(whole(worst[key]) if worst[key] else "–" for key in ("ess_bulk", "ess_tail")),
            )
            for worst in verdict.worst
        ]
        rhat = "R-hat" if result.chains > 1 else "R-hat of the two halves"
        tiles.append(TextTable(("Unknown", rhat, "Its limit", "Bulk ESS", "Tail ESS"), rows))
    else:
        heading, text = "The most uncertain unknown", ""
        if result.draw_kind != "mcmc":
            text = "The draws are independent, so no unknown mixes worse than another."
        shown = [(result.main, int(quantities.statistic(result, result.main, "std").argmax()))]
    plots = {figures.plot_trace: 6, figures.plot_ranks: 3, figures.plot_autocorrelation: 3}
    for name, index in shown:
        tiles += [picture(p, result, name, index, columns=c, height=2.1) for p, c in plots.items()]
    yield Block(heading, text, tiles)
