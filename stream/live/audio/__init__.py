"""The audio of a live source, timed by the same clock as its pictures."""
