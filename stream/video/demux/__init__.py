"""From a file to packets: opening it, choosing its picture stream, seeking, and repairing times."""
