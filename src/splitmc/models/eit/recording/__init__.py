"""A whole recording as one problem."""
