"""What the page of a group-sparse run shows."""

from splitmc.reports.tiles import Block, TextTable, number, picture
from splitmc.results.reading import Result
from splitmc.views.groups import figures
from splitmc.views.groups.activity import SHARE_OF_POWER, activity_of, group_word

_TOP_GROUPS = 10


def active(result: Result) -> Block:
    activity, word = activity_of(result), group_word(result)
    top = activity.ranking[:_TOP_GROUPS]
    rows = [
        (activity.names[i], f"{activity.probability[i]:.3f}", number(activity.error[i], ".3f"))
        for i in top
    ]
    return Block(
        f"Active {word}s",
        f"A {word} is active in a draw when it gives more than {SHARE_OF_POWER:.0%} of the "
        "signal's power, and more than the noise could. Several can be active at once, so the "
        "probabilities need not add up to one.",
        [
            picture(figures.plot_parcels, result, top=_TOP_GROUPS, columns=7, height=3.3),
            TextTable((word.capitalize(), "Probability", "Monte Carlo error"), rows, columns=5),
        ],
    )


def variances(result: Result) -> Block:
    word = group_word(result)
    tiles = [
        picture(figures.plot_ias, result, marginal=method == "marginal")
        for method in ("ias", "marginal")
        if result.has("estimates", f"theta_{method}")
    ]
    text = (
        f"θ is the variance of a {word}'s unknowns. The light bars of the quantiles reach from 1% "
        "to 99% of the draws, and the dark ones between the quartiles."
    )
    if tiles:
        text += " A single estimate, such as that of IAS, says nothing of the alternatives."
    tiles.append(picture(figures.plot_histograms, result))
    tiles.append(picture(figures.plot_variances, result, columns=6 if len(tiles) % 2 else 12))
    return Block("Variances", text, tiles)


def competition(result: Result) -> Block:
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
            picture(figures.plot_competition, result),
            TextTable((word.capitalize(), "Rival", "Either", "Both"), rows, 6, text_columns=2),
        ],
    )
