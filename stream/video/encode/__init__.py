"""From mapped pictures to packets."""
