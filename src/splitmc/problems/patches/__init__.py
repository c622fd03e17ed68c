"""A few small patches of active sources, anywhere among many."""

MOST_PATCHES = 8
