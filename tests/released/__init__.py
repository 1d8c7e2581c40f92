"""What a release promised: its interface, and the files that its users stored."""
