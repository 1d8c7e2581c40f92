"""A picture's metadata: finding it, and passing it through or dropping it with a warning."""
