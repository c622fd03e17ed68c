"""Chains and point estimates for group-sparse problems."""
