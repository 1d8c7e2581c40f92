"""Solvers over a whole frame, for either back end."""
