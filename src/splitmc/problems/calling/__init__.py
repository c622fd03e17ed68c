"""Calling a function of the user: its arguments, its failures and its differences."""
