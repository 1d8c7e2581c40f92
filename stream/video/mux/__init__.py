"""Passing the side streams and tags of a source into an output, or dropping them with a warning."""
