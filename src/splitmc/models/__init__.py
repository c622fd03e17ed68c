"""Physics and readers in, a problem out. Knows no sampler."""
