"""What a file's frames need beyond decoding: their true rate and tags, their fields and their alpha."""
