"""Tone mapping as frames arrive: feeds, the latest-frame-wins session, and recording."""
