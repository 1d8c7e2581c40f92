"""Streaming HDR tone mapping."""
