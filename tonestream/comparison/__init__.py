"""Every operator on one input, as a self-contained page."""
