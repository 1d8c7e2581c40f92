"""Reading and writing single pictures."""
