"""The rows of the benchmark table for the Markov chains."""

import eit_tanks
import meg_speed


def rows():
    """(case, sampler, seconds, worst bulk ESS), of whole commands."""
    yield from eit_tanks.rows()
    yield from meg_speed.rows()
