"""The default samplers against the paper's chains, which get the same time for a whole command."""

import eit_tanks
import meg_speed
from common import judged_command, markdown_table


def rows():
    tanks = {
        name: words for name, words in eit_tanks.cases().items() if name in ("example", "data1")
    }
    for cases, sampler in ((tanks, "pcn"), (meg_speed.cases(), "gibbs")):
        for name, words in cases.items():
            seconds, _, verdict = judged_command(words)
            limited = [*words, "--sampler", sampler, "--max-time", seconds, "--draws", 10**6]
            their_seconds, _, theirs = judged_command(limited)
            ours, theirs = verdict["min_ess_bulk"], theirs["min_ess_bulk"]
            yield name, seconds, ours, sampler, theirs, ours / seconds / (theirs / their_seconds)


if __name__ == "__main__":
    header = ["Case", "Seconds", "ESS", "The paper's chain", "Its ESS", "Ratio of ESS/s"]
    print(markdown_table(header, rows()))
