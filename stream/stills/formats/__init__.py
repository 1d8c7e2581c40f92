"""One module for each picture format."""
