"""Operators and factorisations. Knows no statistics."""
