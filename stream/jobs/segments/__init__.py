"""Long jobs in segments: they survive a kill, and can run on many machines."""
