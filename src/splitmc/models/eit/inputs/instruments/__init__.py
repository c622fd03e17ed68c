"""The files that instruments write: one module for each, and `reading` to choose among them."""
