"""From packets to pictures of one shape, with their colour."""
