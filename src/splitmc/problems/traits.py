"""What sets a problem apart, as far as the choice of a sampler goes."""

from collections.abc import Collection
from enum import Enum

FEW_UNKNOWNS = 16


class Trait(Enum):
    """Each value completes the words "cannot take"."""

    SCALES = "unknown scales"
    GROUPS = "a noise level for each group"
    LENGTH = "an unknown correlation length"
    STUDENT = "Student's t noise"
    SPARSE = "a SparsePrior"
    GAPS = "data that are masked in some of their columns"
    MANY = f"more than {FEW_UNKNOWNS} unknowns"
    AFFINE = "a model that is affine"
    VAST = "unknown scales among so many data and unknowns"


def listed(traits: Collection[Trait]) -> str:
    return " or ".join(trait.value for trait in Trait if trait in traits)
