"""The operators exactly as their papers have them, in NumPy on every pixel, for `--as-published`."""
