"""Measuring a scene, and following it steadily through time."""
