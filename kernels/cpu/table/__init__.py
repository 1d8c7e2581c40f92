"""The quick way to 8-bit video: a table of the colours that a frame holds."""
