"""Carrying what a source has beside its picture into an output, or naming what is lost."""
