"""The hot loops that follow a scene."""
