"""One file per algorithm. Knows problems, but no physics and no files."""
