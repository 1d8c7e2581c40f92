"""Tone-mapping operators: one module for each method, one registry, temporal adaptation."""
