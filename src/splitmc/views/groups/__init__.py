"""Group-sparse results."""
