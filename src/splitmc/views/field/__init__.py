"""Results whose unknowns lie on a grid or a mesh."""
