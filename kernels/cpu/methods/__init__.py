"""The hot loops of single operators."""
