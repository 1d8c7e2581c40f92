"""What the metadata of video and of stills have in common: ISO boxes, and telling a location."""
