"""Bracketed exposures to one radiance map (Debevec and Malik 1997)."""
