"""Frames in and out: decoding, colour description, the pipeline and encoding."""
