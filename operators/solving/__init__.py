"""What the methods that solve a system over the whole frame share."""
