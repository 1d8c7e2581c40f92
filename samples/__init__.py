"""Small HDR files for the demo, the manual and the tests, and the renderer that makes them."""
