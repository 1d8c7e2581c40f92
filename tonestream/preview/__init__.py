"""The live preview's server and page."""
