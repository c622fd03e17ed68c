"""A run cut into tasks: which comes next, what a worker does for it, and how it joins the record.

A task is a function of its arguments alone. Where it ends has no bearing on the draws.
"""
