"""Whether voltages fit their set-up, and what may be wrong if they do not."""
