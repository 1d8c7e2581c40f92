"""Encoding the live picture with its audio, and sending it to another program."""
