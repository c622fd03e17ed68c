"""Many frames of one linear model, whose changes have a few shapes in time."""
