"""Whole jobs: converting, probing, batches, segments and clusters."""
