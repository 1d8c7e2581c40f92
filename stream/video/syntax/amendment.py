"""What is added to a finished file's header, since FFmpeg's muxers cannot be told it."""

from dataclasses import dataclass, field

from ...colour.hdr_metadata import LightLevels, Mastering

VIDEO_TRACK = 1  # Tracks are numbered from 1, in the order in which they were added.
_SLACK_BYTES = 128  # For each thing added: its framing, and that of what holds it.
_HDR_BYTES = 256


@dataclass
class Amendment:
    title: str = ""  # The video track's own.
    layout: bytes = b""  # 360° and stereo layout, as boxes or elements of the output's kind.
    languages: dict[int, str] = field(default_factory=dict)  # BCP 47, by track.
    # The next four are for MP4 and MOV alone.
    disabled: set[int] = field(default_factory=set)
    keys: dict[bytes, bytes] = field(default_factory=dict)  # Each name's `data` boxes.
    user_data: list[tuple[bytes, bytes]] = field(default_factory=list)
    ambient: bytes = b""  # The body of an `amve` box.
    mastering: Mastering | None = None
    light_levels: LightLevels | None = None
    dolby_record: bytes = b""
    # Units in the key frames, and their final forms.
    overwritten: dict[bytes, bytes] = field(default_factory=dict)

    @property
    def states_hdr(self) -> bool:
        return bool(self.mastering or self.dolby_record or self.ambient)

    @property
    def is_empty(self) -> bool:
        return not (
            self.states_hdr or self.layout or self.languages or self.disabled or self.keys or self.user_data
        )

    def padded_title(self) -> str:
        """The muxer writes this as the video's title, which keeps room: nothing after the header need move."""
        parts = [
            self.layout,
            *[bytes(_HDR_BYTES)] * self.states_hdr,
            *(language.encode() for language in self.languages.values()),
            *(name + value for name, value in (*self.keys.items(), *self.user_data)),
        ]
        return self.title + " " * sum(len(part) + _SLACK_BYTES for part in parts)
