"""A few small patches of active sources, anywhere among many."""
