"""Something that a file holds and an output does not."""

from typing import NamedTuple


class Loss(NamedTuple):
    what: str  # As a warning words it.
    is_content: bool = False  # It is pixels or a clip, and no metadata.
    is_routine: bool = False  # A healthy camera's files have it.
