"""Subtitles drawn into the mapped picture."""
